"""Tracks to rotations. Everywhere, x_host = R x_target + t, and the host is the earlier frame."""
