"""Turns each image into KLT tracks with covariances."""
