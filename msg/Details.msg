# The pose's covariance, the map's orientation and the gyro's state: one for each RelativeRotation,
# in the same optical axes.
std_msgs/Header header

float64[9] pose_covariance                # rad^2, of d in true orientation = orientation * exp(d).
string reason                             # Why the frame is lost.

geometry_msgs/Quaternion map_orientation  # As loop closures have corrected it.
float64[9] map_covariance
int64[<=1] recognised_stamp_ns            # Of the keyframe with which a loop has just been closed.
int64[] keyframe_stamps_ns                # All keyframes, when they have changed; else empty.
float64[] keyframe_orientations           # N x 4: x, y, z, w in the map.

float64[] gyro                            # With a gyro: the bias (3, rad/s), the clocks' offset (s),
                                          # the scale, and the mount's uncertainty (rad).
