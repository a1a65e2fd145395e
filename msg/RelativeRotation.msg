# How the camera turned from one image (the host) to the next (the target), in its optical axes:
# x_host = rotation * x_target + t. Every frame gets one. Only OK and ROTATION_ONLY are measurements.

uint8 OK=0
uint8 ROTATION_ONLY=1  # Without parallax, the direction of travel is unobservable.
uint8 INITIALIZING=2   # The first frame, or the first after a reset.
uint8 LOST=3           # The orientation is held.
uint8 GYRO_ONLY=4      # Only with a gyro: vision is lost, and the gyro carries the orientation on.

std_msgs/Header header                # The target's stamp, and the optical frame.
builtin_interfaces/Time host_stamp
uint8 status

geometry_msgs/Quaternion rotation     # The identity while initializing or lost.
float64[9] covariance                 # rad^2, of d in true rotation = rotation * exp(d).
geometry_msgs/Vector3 direction       # t at unit length; zero unless the status is OK.
geometry_msgs/Quaternion orientation  # Of the target in the first frame's camera.

uint32 tracks
uint32 inliers
float32 tracker_ms
float32 estimator_ms
