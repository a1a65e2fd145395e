"""Takes frames and landmarks into the window, and out of it."""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.ids import shared_rows
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.base.lanes import BATCH
from pnec_ros.geometry.vectors import Vector, add_scaled, dot, scaled, times, unit, vector
from pnec_ros.smoother.factors.bearing import shutter_turn
from pnec_ros.smoother.lens_terms import undo_lens
from pnec_ros.smoother.state import (
    DEPTH_VARIANCE,
    DIRECTION,
    FIRST_AXIS,
    FOCAL,
    INVERSE_DEPTH,
    LANDMARK_ROWS,
    OBSERVATION_ROWS,
    POSE_SIZE,
    SECOND_AXIS,
    TRACK_AGE,
    TRACK_WEIGHT,
    UNKNOWN_DEPTH_VARIANCE,
    WEIGHT,
    Frames,
    Model,
    Prior,
    Window,
    column_of,
    rotation_of,
    set_column,
    set_vector,
)
from pnec_ros.two_view.matches import bearing


@kernel
def extend(
    window: Window,
    kept: Integers,
    model: Model,
    columns: Integers,
    host: tuple[Integers, Floats],
    target: tuple[Integers, Floats],
    new_frames: Frames,
) -> tuple[Floats, Floats, Integers, Integers]:
    """The `kept` frames and a copy of the last, which gets the target's observations.

    The host is given by its ids and its view, and the target by its ids and observations. `columns`
    names the landmark of each of the host's tracks, or -1. A track that continues without one gets
    a new landmark, and a landmark that fewer than two frames see is dropped.

    It fills `new_frames`, and returns the new landmarks and observations, the column of each of the
    target's tracks, and that of each match.
    """
    frames, landmarks, calibration, seen = window
    host_rows, rows = shared_rows(host[0], target[0])
    views = np.zeros(landmarks.shape[1], np.int64)
    for k in kept:
        for i in range(len(views)):
            views[i] += seen[k, WEIGHT, i] > 0
    for row in host_rows:
        if columns[row] >= 0:
            views[columns[row]] += seen[-1, WEIGHT, columns[row]] > 0
    staying = np.empty(len(views), np.int64)
    places = np.empty(len(views), np.int64)
    count = 0
    for i in range(len(views)):
        staying[count], places[i] = i, count
        count += views[i] > 1
    origins = staying[:count]
    matched = np.empty(len(rows), np.int64)
    for i, row in enumerate(host_rows):
        continues = columns[row] >= 0 and seen[-1, WEIGHT, columns[row]] > 0
        matched[i] = places[columns[row]] if continues else count
        count += not continues

    width = max(-(-count // BATCH), 1) * BATCH
    new = Window(
        new_frames,
        np.zeros((LANDMARK_ROWS, width), np.float32),
        calibration,
        np.zeros((len(kept) + 1, OBSERVATION_ROWS, width), np.float32),
    )
    new.frames[-1] = frames[-1]
    for to, k in enumerate(kept):
        new.frames[to] = frames[k]
        _gather(seen[k], origins, new.observations[to])
    _gather(landmarks, origins, new.landmarks)
    for i in range(len(origins), width):
        new.landmarks[DIRECTION + 2, i] = new.landmarks[INVERSE_DEPTH, i] = 1.0
        new.landmarks[DEPTH_VARIANCE, i] = UNKNOWN_DEPTH_VARIANCE
        new.landmarks[TRACK_WEIGHT, i] = 1.0
    by_track = np.full(len(target[0]), -1)
    for i, column in enumerate(matched):
        by_track[rows[i]] = column
        for entry in range(OBSERVATION_ROWS):
            new.observations[-1, entry, column] = target[1][entry, rows[i]]
        if column >= len(origins):
            _add_landmark(new, model, int(column), bearing(host[1], 0, host_rows[i]))
            ended = columns[host_rows[i]]
            if ended >= 0:
                new.landmarks[TRACK_AGE, column] = landmarks[TRACK_AGE, ended]
        new.landmarks[TRACK_AGE, column] += 1.0
    return new.landmarks, new.observations, by_track, matched


@inlined
def _gather(source: Floats, origins: Integers, target: Floats) -> None:
    for row in range(len(source)):
        before, after = source[row], target[row]
        for i in range(len(origins)):
            after[i] = before[np.uint64(origins[i])]  # Unsigned, so it is not tested for < 0.


@inlined
def _add_landmark(window: Window, model: Model, column: int, f: Vector) -> None:
    """Along the host's bearing f, at the mean depth. A track's first covariance is only a guess,
    so the host's observation gets the covariance of the track's first step."""
    host, seen = window.frames[-2], window.observations
    for entry in range(WEIGHT, OBSERVATION_ROWS):
        seen[-2, entry, column] = seen[-1, entry, column]
    for first in (FIRST_AXIS, SECOND_AXIS):
        axis = column_of(seen[-1], first, column)
        set_column(seen[-2], first, column, add_scaled(axis, -dot(axis, f), f))
    tau = 1.0 * seen[-2, model.readout_axis, column] if model.readout_axis else 0.0
    z = unit(undo_lens(window.calibration[FOCAL:], f))
    y = times(rotation_of(host), shutter_turn(host, z, tau, -1.0))
    set_column(window.landmarks, DIRECTION, column, unit(add_scaled(y, tau, vector(host["sweep"]))))


@kernel
def recentre(window: Window, prior: Prior, size: int) -> None:
    """Put the origin at the newest frame, and the mean inverse depth of what it sees at 1."""
    landmarks = window.landmarks
    origin = vector(window.frames[-1]["position"])
    steered_origin = vector(window.frames[-1]["steered"])
    total = 1e-9
    count = 1e-9
    for i in range(landmarks.shape[1]):
        y = add_scaled(column_of(landmarks, DIRECTION, i), -landmarks[INVERSE_DEPTH, i], origin)
        per_length = 1.0 / math.sqrt(dot(y, y) + 1e-30)
        set_column(landmarks, DIRECTION, i, scaled(per_length, y))
        landmarks[INVERSE_DEPTH, i] *= per_length
        total += window.observations[-1, WEIGHT, i] * min(
            max(landmarks[INVERSE_DEPTH, i], 0.0), 5.0
        )
        count += window.observations[-1, WEIGHT, i]
    factor = min(max(total / count, 0.5), 2.0)
    for i in range(landmarks.shape[1]):
        landmarks[INVERSE_DEPTH, i] /= factor
        landmarks[DEPTH_VARIANCE, i] /= factor**2
    for frames in (window.frames, prior.frames):
        for frame in frames:
            set_vector(
                frame["position"],
                scaled(factor, add_scaled(vector(frame["position"]), -1.0, origin)),
            )
            set_vector(frame["sweep"], scaled(factor, vector(frame["sweep"])))
            steered = add_scaled(vector(frame["steered"]), -1.0, steered_origin)
            set_vector(frame["steered"], scaled(factor, steered))
    for i in range(size * len(prior.frames)):
        if 3 <= i % size < POSE_SIZE:
            prior.gradient[i] /= factor
            for j in range(len(prior.H)):
                prior.H[i, j] /= factor
                prior.H[j, i] /= factor
