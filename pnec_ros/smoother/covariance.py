"""The newest step, and its marginal covariance."""

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.rotations import log_between
from pnec_ros.geometry.vectors import (
    IDENTITY,
    ZERO,
    Vector,
    add_scaled,
    as_array,
    product,
    times,
    transposed,
    vector,
)
from pnec_ros.smoother.cholesky import covariance_of
from pnec_ros.smoother.factors.frames import acceleration, column
from pnec_ros.smoother.state import Model, Window, rotation_of


@kernel
def marginals(
    window: Window, model: Model, factor: Floats
) -> tuple[Floats, Vector, Vector, Floats, Vector, float]:
    """The newest step's rotation, its logarithm, its translation, and the rotation's covariance.
    Then the newest acceleration, and its variance."""
    last = len(window.frames) - 1
    frames = window.frames
    residual = ZERO
    J = np.zeros((6, len(factor) - 1))
    R_target_host = product(transposed(rotation_of(frames[-1])), rotation_of(frames[-2]))
    for axis in range(3):
        J[axis, column(model, last, axis)] = 1.0
        for other in range(3):
            J[axis, column(model, last - 1, other)] = -R_target_host[axis][other]
    if last > 1:
        residual, J_position = acceleration(frames, last)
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
        residual,
        covariance[3, 3] + covariance[4, 4] + covariance[5, 5],
    )
