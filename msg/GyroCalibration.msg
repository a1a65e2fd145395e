# The gyro as the estimator has calibrated it, so that the tracker can predict a sudden turn.
# The camera's angular velocity is matrix * (the gyro's - bias). It is latched.

string topic       # Of the gyro's sensor_msgs/Imu.
float64[9] matrix  # The extrinsic rotation times the scale, row by row.
float64[3] bias
float64 offset_s   # An image's stamp plus this is its time on the gyro's clock.
