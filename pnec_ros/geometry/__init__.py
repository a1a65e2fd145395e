"""Rotations, cameras and the unscented transform. Imports nothing else of ours."""
