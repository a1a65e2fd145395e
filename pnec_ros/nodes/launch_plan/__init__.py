"""Turns launch arguments into nodes and parameters. It loads neither OpenCV nor Numba."""
