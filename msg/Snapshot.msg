# A small picture that may become a keyframe, with the camera that took it. It goes out just before
# the Tracks of the same stamp: with the first of an epoch, and then every few frames.
std_msgs/Header header
uint64 epoch

uint32 width             # Of the camera's images.
uint32 height
float64[5] intrinsics    # fx, fy, cx, cy, skew
string distortion_model
float64[] distortion
float64 readout_s        # Of a rolling shutter. 0 for a global one, and NaN if unknown.
float64 focal_sigma      # The focal length's relative uncertainty; 0 if it is not stated.

uint8[] picture          # Gray, shrunk by a power of two: a JPEG, or a PGM in lossless playback.
                         # Empty if loop closure is off.
