"""The newest step's marginal covariance, and the motion prior's variance as the data show it."""

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.rotations import log_between
from pnec_ros.geometry.vectors import (
    IDENTITY,
    Matrix,
    Vector,
    add_scaled,
    as_array,
    as_matrix,
    cross,
    dot,
    product,
    times,
    transposed,
    vector,
)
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

    def in_turn(self, window: Window, R_newest_next: Floats, step_s: float) -> float:
        """A camera that travels where it looks accelerates by w x v, however straight it went."""
        return self.variance + _centripetal2(window, as_matrix(R_newest_next), step_s)

    def learn(self, squared_residual: float, posterior_variance: float) -> None:
        """Both are summed over the three axes."""
        self._degrees = MEMORY * self._degrees + max(3.0 - posterior_variance / self.variance, 0.1)
        self._squares = MEMORY * self._squares + squared_residual
        self.variance = self._squares / self._degrees + LEAST_ACCELERATION**2


@kernel
def _centripetal2(window: Window, R_newest_next: Matrix, step_s: float) -> float:
    if len(window.frames) < 2:
        return 0.0
    before, newest = window.frames[-2], window.frames[-1]
    turn = times(rotation_of(newest), log_between(IDENTITY, R_newest_next))
    swerve = cross(turn, add_scaled(vector(newest["position"]), -1.0, vector(before["position"])))
    return float(dot(swerve, swerve) / (step_s * (newest["time_s"] - before["time_s"])) ** 2)


@kernel
def marginals(
    window: Window, model: Model, factor: Floats
) -> tuple[Floats, Vector, Vector, Floats, float, float]:
    """The newest step's rotation, its logarithm, its translation, and the rotation's covariance.
    Then the newest acceleration, squared, and its variance."""
    last = len(window.frames) - 1
    frames = window.frames
    squared = 0.0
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
    move = add_scaled(vector(frames[-1]["position"]), -1.0, vector(frames[-2]["position"]))
    return (
        as_array(transposed(R_target_host)),
        log_between(R_target_host, IDENTITY),
        times(transposed(rotation_of(frames[-2])), move),
        as_array((vector(covariance[0]), vector(covariance[1]), vector(covariance[2]))),
        squared,
        covariance[3, 3] + covariance[4, 4] + covariance[5, 5],
    )
