# The latest frame that the recorder has scored. Both poses are of the camera's optical frame, in
# the camera of the first frame that the recorder heard.
std_msgs/Header header

geometry_msgs/Pose estimate  # Its position adds up the true steps along the estimated orientation.
geometry_msgs/Pose truth
float64 rpe_1_deg            # Over all frames so far; NaN before the first pair.
