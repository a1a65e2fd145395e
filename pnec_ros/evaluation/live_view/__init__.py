"""What the viewer node shows in RViz, without ROS: the scene, and its panel of figures."""
