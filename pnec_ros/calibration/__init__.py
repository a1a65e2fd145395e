"""A camera's calibration, from files and from CameraInfo."""
