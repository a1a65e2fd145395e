"""The preintegrated gyro factor: the rotation between two neighbouring frames, against the gyro's.

    r = log((G_host^T G_target)^T R_host^T R_target) - J (c - c_applied)

G is the gyro's integral, and c holds the corrections of its calibration. The loss is
Geman-McClure's, so a gyro that is plainly wrong has no say.
"""

import math
from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, subroutine
from pnec_ros.geometry import rotations
from pnec_ros.geometry.rotations import log_between
from pnec_ros.geometry.vectors import (
    Matrix,
    Vector,
    add_scaled,
    dot,
    product,
    times,
    transposed,
    vector,
)
from pnec_ros.inertial.calibration import SIZE, Prediction
from pnec_ros.smoother.factors.frames import add_row, column
from pnec_ros.smoother.state import GYRO, Frames, Model, Window, rotation_of
from pnec_ros.two_view.refinement import geman_mcclure

LOSS_SIGMAS, MODEL_ERROR_SIGMAS = 3.0, 10.0
START_RAD = math.radians(0.04)
"""How far off a new frame may start."""


def loss_scale2(model_error: float) -> float:
    """Images overrule the gyro only by much more than a crowd has lately misled them."""
    return START_RAD**2 + MODEL_ERROR_SIGMAS**2 * model_error


def preintegrate(frames: Frames, prediction: Prediction, corrections: Floats, chain: int) -> None:
    """Give the newest frame the sums of the one before, and its own step. If that frame has none,
    they begin there under the name `chain`."""
    host, target = frames["gyro"][-2:]
    if not host["chain"]:
        host["chain"] = chain
        host["R"] = np.eye(3)
        host["jitter"] = prediction.jitter
    half = rotations.exp(prediction.turn / 2)
    R_middle = host["R"] @ half
    J = R_middle @ prediction.jacobian
    target["chain"] = host["chain"]
    target["R"] = R_middle @ half
    target["J"] = host["J"] + J
    target["applied"] = host["applied"] + J @ corrections
    target["variance"] = host["variance"] + prediction.variance
    target["jitter"] = prediction.jitter


@inlined
def _residual(host: Any, target: Any, corrections: Floats, J: Floats) -> Vector:
    """It fills J: by the host's rotation, the target's, and the corrections."""
    before, after = host["gyro"], target["gyro"]
    to_target: Matrix = transposed(rotation_of(after))
    R_target_host = product(transposed(rotation_of(target)), rotation_of(host))
    r = log_between(transposed(product(to_target, rotation_of(before))), transposed(R_target_host))
    applied = add_scaled(vector(after["applied"]), -1.0, vector(before["applied"]))
    r = add_scaled(r, 1.0, times(to_target, applied))
    for i in range(3):
        for j in range(3):
            J[i, j], J[i, 3 + j] = -R_target_host[i][j], i == j
    for entry in range(SIZE):
        change = add_scaled(vector(before["J"][:, entry]), -1.0, vector(after["J"][:, entry]))
        J[0, 6 + entry], J[1, 6 + entry], J[2, 6 + entry] = own = times(to_target, change)
        r = add_scaled(r, corrections[entry], own)
    return r


@subroutine
def gyro_factor(system: Floats, window: Window, model: Model) -> float:
    """Returns its cost, and adds to the lower triangle of [J r]^T [J r] unless that is empty."""
    frames, cost = window.frames, 0.0
    J, columns = np.empty((3, 6 + SIZE)), np.empty(6 + SIZE, np.int64)
    for entry in range(SIZE):
        columns[6 + entry] = column(model, len(frames), GYRO + entry)
    for k in range(max(model.first_free, 1), len(frames)):
        before, after = frames[k - 1]["gyro"], frames[k]["gyro"]
        if not after["chain"] or before["chain"] != after["chain"]:
            continue
        r = _residual(frames[k - 1], frames[k], window.calibration[GYRO:], J)
        variance = model.gyro_noise * (
            after["variance"] - before["variance"] + before["jitter"] + after["jitter"]
        )
        softness = 1.0 / (LOSS_SIGMAS**2 * variance + model.gyro_loss_scale2)
        loss, weight = geman_mcclure(dot(r, r), softness)
        for axis in range(3):
            columns[axis], columns[3 + axis] = column(model, k - 1, axis), column(model, k, axis)
        for axis in range(3):
            add_row(system, columns, J[axis], r[axis], weight / variance)
        cost += loss / variance
    return cost
