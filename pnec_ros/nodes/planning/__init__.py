"""From launch arguments to nodes. It loads neither OpenCV nor Numba."""
