"""Image to tracks with covariances."""
