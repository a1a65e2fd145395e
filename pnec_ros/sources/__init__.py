"""Reads data sets, bags, videos and rendered scenes as frames, gyro samples and ground truth."""
