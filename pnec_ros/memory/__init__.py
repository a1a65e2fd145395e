"""A memory of views, which stops the drift and finds the way back after a loss."""
