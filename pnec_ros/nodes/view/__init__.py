"""What the viewer node draws for RViz: the 3D markers, and the panel of figures."""
