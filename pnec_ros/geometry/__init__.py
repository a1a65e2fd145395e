"""Rotations, lenses, cameras and the unscented transform."""
