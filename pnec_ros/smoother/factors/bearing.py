"""The bearing factor: where a frame should see a landmark, against where its track is.

    y = m - rho (p + tau sweep)                      the landmark from the camera
    z = exp(-tau s1 - tau^2 s2) R^T y / |y|          in the axes of the row read at tau
    r = (a . lens(z), b . lens(z))                   across the measured bearing, whitened

tau runs from -1/2 to 1/2 over the readout. For two frames and a free rho, this is the PNEC. The
cost is w^2 |r|^2 / (1 + |r|^2 / c^2): Geman-McClure's loss, with the track's weight w.
"""

import math
from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.base.lanes import Lanes, root, zero_batch
from pnec_ros.geometry.vectors import (
    add,
    add_scaled,
    cross,
    dot,
    scaled,
    tangent_basis,
    times,
    vector,
)
from pnec_ros.smoother.lens_terms import lens_gradient, through_lens
from pnec_ros.smoother.state import (
    COLUMN_TIME,
    DIRECTION,
    FIRST_AXIS,
    FOCAL,
    INVERSE_DEPTH,
    OBSERVATION_ROWS,
    POSE_SIZE,
    ROW_TIME,
    SECOND_AXIS,
    TRACK_WEIGHT,
    WEIGHT,
    Model,
    Window,
    frame_size,
    get,
    get3,
    put,
    put3,
    rotation_of,
    set_column,
)
from pnec_ros.two_view.matches import bearing, covariance


@kernel
def make_observations(
    view: Floats, pixels: Floats, last_pixel: tuple[float, float], regularisation: float
) -> Floats:
    """(OBSERVATION_ROWS, N) from a view of `two_view.matches`, and the pixels, which give tau."""
    rows = np.empty((OBSERVATION_ROWS, view.shape[1]), np.float32)
    for i in range(view.shape[1]):
        a, b = tangent_basis(bearing(view, 0, i))
        C = covariance(view, 0, i)
        aa = abs(dot(a, times(C, a))) + regularisation
        ab = dot(b, times(C, a))
        rest = abs(dot(b, times(C, b)) - ab * ab / aa) + regularisation
        set_column(rows, FIRST_AXIS, i, scaled(1.0 / math.sqrt(aa), a))
        set_column(rows, SECOND_AXIS, i, scaled(1.0 / math.sqrt(rest), add_scaled(b, -ab / aa, a)))
        rows[WEIGHT, i] = 1.0
        rows[COLUMN_TIME, i] = pixels[i, 0] / last_pixel[0] - 0.5
        rows[ROW_TIME, i] = pixels[i, 1] / last_pixel[1] - 0.5
    return rows


@inlined
def shutter_turn(frame: Any, z: Any, tau: Any, sign: float) -> Any:
    """From the middle row's axes to those of the row at tau, or back for a sign of -1."""
    turn = scaled(
        sign * tau, add_scaled(vector(frame["shutter"][0]), tau, vector(frame["shutter"][1]))
    )
    moved = cross(z, turn)
    return add_scaled(add(z, moved), 0.5, cross(moved, turn))


@inlined
def predict(window: Window, model: Model, k: int, batch: int) -> tuple[Any, Any, Lanes]:
    """z, the camera's position at tau, and 1 / |y|, for a batch of landmarks in frame k."""
    frame, landmarks = window.frames[k], window.landmarks
    tau = get(window.observations[k], model.readout_axis, batch) * (
        1.0 if model.readout_axis else 0.0
    )
    p = add_scaled(vector(frame["position"]), tau, vector(frame["sweep"]))
    y = add_scaled(get3(landmarks, DIRECTION, batch), 0.0 - get(landmarks, INVERSE_DEPTH, batch), p)
    per_length = 1.0 / root(dot(y, y) + 1e-12)
    R = rotation_of(frame)
    z = scaled(per_length, add_scaled(add_scaled(scaled(y[0], R[0]), y[1], R[1]), y[2], R[2]))
    return (shutter_turn(frame, z, tau, 1.0) if model.readout_axis else z), p, per_length


@inlined
def residuals(window: Window, k: int, batch: int, seen: Any) -> tuple[Lanes, Lanes]:
    rows = window.observations[k]
    return dot(get3(rows, FIRST_AXIS, batch), seen), dot(get3(rows, SECOND_AXIS, batch), seen)


@inlined
def tangent_axes(m: Any) -> tuple[Any, Any]:
    """Two orthonormal axes across m, along which a landmark's direction is updated."""
    first = m[2] + 1e-4, 0.0 * m[1], 0.0 - m[0]
    first = scaled(1.0 / root(dot(first, first) + 1e-12), first)
    return first, cross(m, first)


@inlined
def linearise_bearings(
    window: Window, model: Model, k: int, batch: int, J_frame: Floats, J_landmark: Floats
) -> Lanes:
    """Fill in the two reweighted residuals of each observation, and return their cost.

    `J_frame` has a row for each of the frame's unknowns, then for the lens's, and last for the
    residual. The residuals go to its batches 2 * batch and the next, and to those of `J_landmark`.
    """
    rows = window.observations[k]
    landmarks = window.landmarks
    size = frame_size(model)
    z, p, per_length = predict(window, model, k, batch)
    seen = through_lens(window.calibration[FOCAL:], z)
    r = residuals(window, k, batch, seen)
    weight = get(rows, WEIGHT, batch) * get(landmarks, TRACK_WEIGHT, batch)
    squared = r[0] * r[0] + r[1] * r[1]
    robust = 1.0 / (1.0 + squared * (1.0 / (model.loss_scale2 * model.noise)))
    u, v = tangent_axes(get3(landmarks, DIRECTION, batch))
    for axis in range(2):
        # The bearing stays at unit length, so only the part of an axis across it counts.
        a = scaled(weight * robust, add_scaled(get3(rows, 3 * axis, batch), 0.0 - r[axis], seen))
        out = 2 * batch + axis
        put(J_frame, len(J_frame) - 1, out, weight * robust * r[axis])
        J_y = scaled(per_length, times(rotation_of(window.frames[k]), a))
        put3(J_landmark, 0, axis, (dot(J_y, u), dot(J_y, v), 0.0 - dot(J_y, p)))
        if k < model.first_free:
            continue
        J_rotation = cross(a, z)
        put3(J_frame, 0, out, J_rotation)
        put3(J_frame, 3, out, scaled(0.0 - get(landmarks, INVERSE_DEPTH, batch), J_y))
        for row in range(POSE_SIZE, size, 3):
            J_rotation = scaled(get(rows, model.readout_axis, batch), J_rotation)
            put3(J_frame, row, out, J_rotation)
        if model.lens_free:
            for row, J_term in enumerate(lens_gradient(a, z)):
                put(J_frame, size + row, out, J_term)
        else:
            put(J_frame, size, out, zero_batch())
            put(J_frame, size + 1, out, zero_batch())
    return weight * weight * squared * robust
