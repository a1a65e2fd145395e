"""Finds a new frame's pose against the window's landmarks, which stay fixed.

Each observation counts along its epipolar line only as far as its landmark's depth is known. So
this is the PNEC for new tracks, and resectioning for old ones. Unlike a pair alone, it cannot trade
a turn for a move by giving the scene another relief.
"""

from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.base.lanes import BATCH, Lanes, maximum, minimum, root
from pnec_ros.geometry.rotations import log_between
from pnec_ros.geometry.vectors import (
    Matrix,
    Vector,
    add_scaled,
    dot,
    product,
    scaled,
    times,
    vector,
)
from pnec_ros.smoother.factors.bearing import predict
from pnec_ros.smoother.lens_terms import through_lens
from pnec_ros.smoother.solver import optimise
from pnec_ros.smoother.state import (
    DEPTH_VARIANCE,
    FIRST_AXIS,
    FOCAL,
    INVERSE_DEPTH,
    READOUT,
    SECOND_AXIS,
    WEIGHT,
    Model,
    Prior,
    Window,
    get,
    get3,
    put,
    put3,
    rotation_of,
    set_rotation,
    set_vector,
)
from pnec_ros.smoother.track_noise import weigh_by_age
from pnec_ros.two_view.inliers import quantile, whitened_errors
from pnec_ros.two_view.matches import Matches

NEAREST_INVERSE_DEPTH = 20.0
ITERATIONS, TOLERANCE = 5, 0.5
"""Behind a rolling shutter, the pair's pose can be degrees off. The tolerance is for each track."""
ROUNDS, SETTLED = 6, 4.0
"""Another round follows unless the median squared residual was below this many noise variances."""
JOLT = 3.0
"""A new frame may accelerate by this many times the usual variance."""


@kernel
def start_from_pair(
    window: Window,
    step_s: float,
    matches: Matches,
    columns: Integers,
    inliers: Floats,
    R: Matrix,
    t: Vector,
    moved: bool,
) -> None:
    """Put the newest frame at the pair's pose. The median parallax gives the step's length.

    A pair that has not `moved` may have heeded only a distant background, so then the camera keeps
    its velocity.
    """
    host, frame = window.frames[-2], window.frames[-1]
    frame["time_s"] = host["time_s"] + step_s
    frame["is_keyframe"] = frame["from_gyro"] = frame["rate_is_centred"] = False
    frame["gyro"]["chain"] = 0
    set_vector(frame["angular_acceleration"], (0.0, 0.0, 0.0))
    weigh_by_age(window.landmarks)
    parallaxes = whitened_errors(matches, R, t, 1e-13)[2]
    rhos = np.empty(len(columns))
    for i, column in enumerate(columns):
        rhos[i] = window.landmarks[INVERSE_DEPTH, column]
    length = quantile(parallaxes, inliers, 0.5) / max(quantile(rhos, inliers, 0.5), 0.05)
    move = scaled(length * moved, times(rotation_of(host), t))
    if not moved and len(window.frames) > 2:
        before = window.frames[-3]  # The host is at the origin.
        move = scaled(step_s / (before["time_s"] - host["time_s"]), vector(before["position"]))
    set_rotation(frame, product(rotation_of(host), R))
    set_vector(frame["position"], move)


@kernel
def update_rates(window: Window, rolling: bool, is_start: bool) -> None:
    """Set the two newest frames' angular velocities by finite differences, unless a gyro gave them.
    The newest frame's shutter starts from its rate, and its sweep follows once it is located."""
    host = window.frames[-2]
    frame = window.frames[-1]
    readout_s = window.calibration[READOUT] * rolling
    late_s = frame["time_s"] - host["time_s"]
    late = scaled(1.0 / late_s, log_between(rotation_of(host), rotation_of(frame)))
    if not frame["from_gyro"]:
        set_vector(frame["angular_velocity"], late)
    if not host["from_gyro"]:
        early, early_s = late, late_s
        if len(window.frames) > 2:
            early_s = host["time_s"] - window.frames[-3]["time_s"]
            early = scaled(
                1.0 / early_s, log_between(rotation_of(window.frames[-3]), rotation_of(host))
            )
        change = scaled(2.0 / (early_s + late_s), add_scaled(late, -1.0, early))
        set_vector(host["angular_velocity"], add_scaled(late, -0.5 * late_s, change))
        set_vector(host["angular_acceleration"], change)
        host["rate_is_centred"] = True
    move = add_scaled(vector(frame["position"]), -1.0, vector(host["position"]))
    if is_start:
        set_vector(frame["shutter"][0], scaled(readout_s, vector(frame["angular_velocity"])))
        set_vector(frame["shutter"][1], (0.0, 0.0, 0.0))
    else:
        set_vector(frame["sweep"], scaled(readout_s / late_s, move))
        if len(window.frames) == 2:
            set_vector(host["sweep"], vector(frame["sweep"]))


def locate(window: Window, model: Model, prior: Prior, inlier_columns: Integers) -> None:
    """Move the newest frame from its start, and then update the depths by it."""
    frames, landmarks, calibration, observations = window
    recent = Window(frames[-3:], landmarks, calibration, observations[-3:])
    model = model._replace(
        first_free=len(recent.frames) - 1,
        landmarks_free=False,
        lens_free=False,
        acceleration_variance=JOLT * model.acceleration_variance,
    )
    # Without any depth, the first step is the pair's, and nothing would hold its length.
    for _ in range(ROUNDS if len(recent.frames) > 2 else 0):
        observations, median = _allow_for_depth(recent, model, inlier_columns)
        # The robust loss begins as wide as the start's residuals, or it would ignore them all.
        widened = model._replace(noise=max(median, model.noise))
        start = Window(recent.frames, landmarks, calibration, observations)
        found = optimise(start, widened, prior, ITERATIONS, TOLERANCE * len(inlier_columns))
        frames[-1] = found.window.frames[-1]
        update_rates(recent, bool(model.readout_axis), False)
        if median < SETTLED * model.noise:
            break
    _update_depths(recent, model)


@inlined
def _epipolar_axes(window: Window, model: Model, batch: int) -> tuple[Any, Any, Any, Lanes]:
    """The newest frame's whitening axes, turned to lie along and across each epipolar line; the
    predicted bearing; and the first residual's derivative by the inverse depth."""
    k = len(window.frames) - 1
    z, p, per_length = predict(window, model, k, batch)
    R = rotation_of(window.frames[k])
    a = get3(window.observations[k], FIRST_AXIS, batch)
    b = get3(window.observations[k], SECOND_AXIS, batch)
    on_a, on_b = per_length * dot(times(R, a), p) + 1e-9, per_length * dot(times(R, b), p)
    slope = root(on_a * on_a + on_b * on_b)
    along = add_scaled(scaled(on_a / slope, a), on_b / slope, b)
    across = add_scaled(scaled(on_a / slope, b), 0.0 - on_b / slope, a)
    return along, across, through_lens(window.calibration[FOCAL:], z), 0.0 - slope


@kernel
def _allow_for_depth(
    window: Window, model: Model, inlier_columns: Integers
) -> tuple[Floats, float]:
    """Observations of the newest frame with each depth's variance added, and the inliers' median
    squared residual."""
    observations = np.empty_like(window.observations)
    rows = observations[-1]
    squared = np.empty((1, observations.shape[2]), np.float32)
    for batch in range(rows.shape[1] // BATCH):
        along, across, seen, J_depth = _epipolar_axes(window, model, batch)
        variance = get(window.landmarks, DEPTH_VARIANCE, batch) * J_depth * J_depth
        along = scaled(1.0 / root(1.0 + variance * (1.0 / model.noise)), along)
        put3(rows, FIRST_AXIS, batch, along)
        put3(rows, SECOND_AXIS, batch, across)
        put3(rows, WEIGHT, batch, get3(window.observations[-1], WEIGHT, batch))
        put(
            squared,
            0,
            batch,
            dot(along, seen) * dot(along, seen) + dot(across, seen) * dot(across, seen),
        )
    errors = np.empty(len(inlier_columns))
    for i, column in enumerate(inlier_columns):
        errors[i] = squared[0, column]
    return observations, quantile(errors, np.ones(len(errors)), 0.5)


@kernel
def _update_depths(window: Window, model: Model) -> None:
    """A Kalman update of each inverse depth by the newest observation, as the solver's start."""
    landmarks = window.landmarks
    for batch in range(landmarks.shape[1] // BATCH):
        along, _, seen, J_depth = _epipolar_axes(window, model, batch)
        gain = (
            get(landmarks, DEPTH_VARIANCE, batch)
            * J_depth
            * get(window.observations[-1], WEIGHT, batch)
        )
        rho = get(landmarks, INVERSE_DEPTH, batch) - gain * dot(along, seen) / (
            model.noise + gain * J_depth
        )
        put(landmarks, INVERSE_DEPTH, batch, minimum(maximum(rho, 0.0), NEAREST_INVERSE_DEPTH))
