"""The factors on frames alone: the shutter, constant velocity, the gauge, and the marginal prior.

Each returns its cost, and adds to the lower triangle of [J r]^T [J r] unless `system` is empty.
"""

import math
from typing import Any

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined
from pnec_ros.geometry.rotations import log_between
from pnec_ros.geometry.vectors import ZERO, Vector, add_scaled, dot, vector
from pnec_ros.smoother.state import (
    FOCAL,
    GYRO,
    POSE_SIZE,
    READOUT,
    Frames,
    Model,
    Prior,
    Window,
    frame_size,
    rotation_of,
    set_vector,
)

HELD = 1e14
"""The information that keeps an unknown where it is."""
SCALE_INFORMATION = 1e4
"""One step changes the path's length by about a hundredth at most."""
CENTRED_SHARE = 0.3
"""A rate that is centred on its frame leaves this share of the linear term's variance."""
STUDENT_DEGREES = 4.0


@inlined
def column(model: Model, k: int, entry: int) -> int:
    """Of a frame's unknown in the system. It is negative if the frame is held."""
    return (k - model.first_free) * frame_size(model) + entry


@inlined
def add_row(system: Floats, columns: Any, J: Any, residual: float, information: float) -> None:
    """One scalar residual, with the Jacobian J in these ascending columns."""
    for i in range(len(columns) if len(system) else 0):
        if columns[i] >= 0:
            system[-1, columns[i]] += information * J[i] * residual
            for j in range(i + 1):
                if columns[j] >= 0:
                    system[columns[i], columns[j]] += information * J[i] * J[j]


@inlined
def shutter_residual(window: Window, k: int, term: int, axis: int) -> tuple[float, float]:
    """s1 - readout w for the linear term, and s2 - readout^2 dw/dt / 2 for the quadratic one.
    With it comes its derivative by the readout."""
    frame, readout_s = window.frames[k], window.calibration[READOUT]
    J_readout = (
        -readout_s * frame["angular_acceleration"][axis]
        if term
        else -frame["angular_velocity"][axis]
    )
    return frame["shutter"][term, axis] + J_readout * readout_s / (1 + term), J_readout


@inlined
def shutter_factor(system: Floats, window: Window, model: Model) -> float:
    """The turn during a readout follows the angular velocity, but for the camera's shaking."""
    cost = 0.0
    readout = column(model, len(window.frames), READOUT)
    for k in range(model.first_free, len(window.frames) if model.readout_axis else 0):
        for term in range(2):
            centred = window.frames[k]["rate_is_centred"] and not term
            information = 1.0 / (
                model.shutter_variances[term] * (CENTRED_SHARE if centred else 1.0)
            )
            for axis in range(3):
                residual, J_readout = shutter_residual(window, k, term, axis)
                columns = column(model, k, POSE_SIZE + 3 * term + axis), readout
                add_row(system, columns, (1.0, J_readout), residual, information)
                cost += information * residual**2
    return cost


@inlined
def acceleration(frames: Frames, k: int) -> tuple[Vector, Vector]:
    """Over frames k - 2 to k, by divided differences and without what steering explains; and its
    Jacobian by their positions."""
    early = frames[k - 1]["time_s"] - frames[k - 2]["time_s"]
    late = frames[k]["time_s"] - frames[k - 1]["time_s"]
    J = 2.0 / (early * (early + late)), -2.0 / (early * late), 2.0 / (late * (early + late))
    residual = ZERO
    for i in range(3):
        frame = frames[k - 2 + i]
        unsteered = add_scaled(vector(frame["position"]), -1.0, vector(frame["steered"]))
        residual = add_scaled(residual, J[i], unsteered)
    return residual, J


@inlined
def motion_factor(system: Floats, window: Window, model: Model) -> float:
    """Constant velocity but for the steering, under Student's t to allow for a jolt. Hands and
    wheels turn much more abruptly than they move, so the rotation has no such prior."""
    cost = 0.0
    scale = STUDENT_DEGREES * model.acceleration_variance
    for k in range(max(model.first_free, 2), len(window.frames)):
        residual, J = acceleration(window.frames, k)
        information = (STUDENT_DEGREES + 3.0) / (scale + dot(residual, residual))
        for axis in range(3):
            columns = (
                column(model, k - 2, 3 + axis),
                column(model, k - 1, 3 + axis),
                column(model, k, 3 + axis),
            )
            add_row(system, columns, J, residual[axis], information)
        cost += (STUDENT_DEGREES + 3.0) * math.log1p(dot(residual, residual) / scale)
    return cost


@inlined
def _offset(frames: Frames, i: int) -> float:
    return float(frames[i // 3]["position"][i % 3] - frames[0]["position"][i % 3])


@inlined
def hold_gauge(system: Floats, window: Window, model: Model) -> None:
    """The oldest frame defines the axes and the origin. The path keeps its length, which images
    cannot tell."""
    frames, length2 = window.frames, 1e-4
    for k in range(0 if model.first_free else len(frames)):
        offset = add_scaled(vector(frames[k]["position"]), -1.0, vector(frames[0]["position"]))
        length2 += dot(offset, offset)
    for i in range(0 if model.first_free else 3 * len(frames)):
        for j in range(i + 1):
            system[column(model, i // 3, 3 + i % 3), column(model, j // 3, 3 + j % 3)] += (
                SCALE_INFORMATION / length2**2 * _offset(frames, i) * _offset(frames, j)
            )
    for k in range(model.first_free, len(window.frames)):
        for entry in range(POSE_SIZE):
            held = not k or (model.pure_rotation and entry >= 3)
            i = column(model, k, entry)
            system[i, i] += HELD if held else 1e-2
    for entry in range(len(window.calibration)):
        held = model.first_free > 0 or (FOCAL <= entry < GYRO and not model.lens_free)
        i = column(model, len(window.frames), entry)
        system[i, i] += HELD if held else 0.0


@inlined
def prior_factor(
    system: Floats, window: Window, model: Model, prior: Prior, d: Floats, columns: Any
) -> float:
    """What marginalised keyframes have left behind. `d` and `columns` are room to work in."""
    if model.first_free:
        return 0.0
    size, count = frame_size(model), 0
    for k, frame in enumerate(window.frames):
        if frame["is_keyframe"] and count < size * len(prior.frames):
            then = prior.frames[count // size]
            set_vector(d, log_between(rotation_of(then), rotation_of(frame)), count)
            for entry in range(size):
                columns[count + entry] = column(model, k, entry)
                if entry >= POSE_SIZE:
                    term, axis = divmod(entry - POSE_SIZE, 3)
                    d[count + entry] = frame["shutter"][term, axis] - then["shutter"][term, axis]
                elif entry >= 3:
                    d[count + entry] = frame["position"][entry - 3] - then["position"][entry - 3]
            count += size
    for entry in range(len(window.calibration)):
        columns[count + entry] = column(model, len(window.frames), entry)
        d[count + entry] = window.calibration[entry] - prior.calibration[entry]
    cost = 0.0
    for i in range(len(d)):
        gradient = prior.gradient[i]
        for j in range(len(d)):
            gradient += prior.H[i, j] * d[j]
        cost += d[i] * (gradient + prior.gradient[i])
        if len(system):
            system[-1, columns[i]] += gradient
            for j in range(i + 1):
                system[columns[i], columns[j]] += prior.H[i, j]
    return cost
