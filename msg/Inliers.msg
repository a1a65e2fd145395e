# The tracks of one frame that agree with the camera's motion. It is sent while someone subscribes.
std_msgs/Header header

uint64[] ids  # As in the Tracks message of the same stamp. Empty if the frame is lost.
