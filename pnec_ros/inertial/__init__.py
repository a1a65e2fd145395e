"""A gyro beside the camera, calibrated from the motion."""
