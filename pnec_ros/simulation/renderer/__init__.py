"""Synthetic scenes, generated from a seed, with exact ground truth."""
