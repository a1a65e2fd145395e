"""The newest step's marginal covariance, and the motion prior's variance as the data show it."""

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.vectors import dot, product, transposed
from pnec_ros.smoother.cholesky import covariance_of
from pnec_ros.smoother.factors.frames import acceleration, column
from pnec_ros.smoother.state import Model, Window, rotation_of

MEMORY = 0.95
FIRST_ACCELERATION, LEAST_ACCELERATION = 3.0, 1e-3
"""Standard deviations, in the scene's distance per second squared."""


class AccelerationVariance:
    """MacKay's evidence rule: the squared residuals over the well-determined degrees of freedom."""

    def __init__(self) -> None:
        self.variance = FIRST_ACCELERATION**2
        self._squares, self._degrees = 0.1 * self.variance, 0.1

    def learn(self, squared_residual: float, posterior_variance: float) -> None:
        """Both are summed over the three axes."""
        self._degrees = MEMORY * self._degrees + max(3.0 - posterior_variance / self.variance, 0.1)
        self._squares = MEMORY * self._squares + squared_residual
        self.variance = self._squares / self._degrees + LEAST_ACCELERATION**2


@kernel
def marginals(window: Window, model: Model, factor: Floats) -> tuple[Floats, float, float]:
    """The newest step's covariance; the newest acceleration, squared; and its variance."""
    last, frames, squared = len(window.frames) - 1, window.frames, 0.0
    J = np.zeros((6, len(factor) - 1))
    R_target_host = product(transposed(rotation_of(frames[-1])), rotation_of(frames[-2]))
    for axis in range(3):
        J[axis, column(model, last, axis)] = 1.0
        for other in range(3):
            J[axis, column(model, last - 1, other)] = -R_target_host[axis][other]
    if last > 1:
        residual, J_position = acceleration(frames, last)
        squared = dot(residual, residual)
        for k in range(max(last - 2, model.first_free), last + 1):
            for axis in range(3):
                J[3 + axis, column(model, k, 3 + axis)] = J_position[k - last + 2]
    covariance = covariance_of(factor, J)
    return (
        covariance[:3, :3].copy(),
        squared,
        covariance[3, 3] + covariance[4, 4] + covariance[5, 5],
    )
