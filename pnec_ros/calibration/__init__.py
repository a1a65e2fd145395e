"""A camera's calibration: read from files and CameraInfo, found from footage, and checked."""
