"""The terms of the smoother's cost: each is a residual, its Jacobians and a noise model."""
