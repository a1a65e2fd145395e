"""The gyro: its samples and their integral, its alignment with the camera, and its faults."""
