"""Two views to a relative pose, with no state. x_host = R x_target + t everywhere."""
