"""Kernels that take a frame into the bundle, and make room for the next one."""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.ids import shared_rows
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.base.lanes import COUNT
from pnec_ros.geometry.vectors import (
    Matrix,
    Vector,
    add_scaled,
    dot,
    product,
    scaled,
    times,
    unit,
)
from pnec_ros.smoother.sights import (
    FRAME_SIZE,
    POINT_ROWS,
    POSITION,
    RHO,
    RHO_VARIANCE,
    SIGHT_ROWS,
    SWEEP,
    TAU,
    UNKNOWN_RHO_VARIANCE,
    WEIGHT,
    Bundle,
    column_of,
    in_row,
    rotation_of,
    set_column,
    set_rotation,
    set_vector,
    vector_at,
)
from pnec_ros.two_view.inliers import quantile, whitened_errors
from pnec_ros.two_view.matches import HOST, Matches, bearing

GATE_SIGMAS = 5.0
MEDIAN_OF_CHI2 = 1.386
"""With two degrees of freedom."""


@kernel
def carry_columns(
    old_ids: Integers, old_columns: Integers, ids: Integers
) -> tuple[Integers, Integers, Integers]:
    """The rows of the tracks that continue; their points; and each track's point, or -1."""
    columns, rows = shared_rows(old_ids, ids)
    by_track = np.full(len(ids), -1)
    for k, row in enumerate(rows):
        columns[k] = by_track[row] = old_columns[columns[k]]
    return rows, columns, by_track


@kernel
def enter(
    bundle: Bundle,
    sights: Floats,
    rows: Integers,
    columns: Integers,
    matches: Matches,
    inliers: Floats,
    R: Matrix,
    t: Vector,
    moved: bool,
) -> Floats:
    """Start the last frame at the pair's pose, and return the pair's inliers by column.

    Match i is the frame's sight `rows[i]`, of the point `columns[i]`.
    """
    frames, seen, points = bundle
    nearness, rhos = whitened_errors(matches, R, t, 1e-13)[2], np.empty(len(rows))
    for i, column in enumerate(columns):
        rhos[i] = points[RHO, column]
    length = quantile(nearness, inliers, 0.5) / max(quantile(rhos, inliers, 0.5), 0.05) * moved
    R_host = rotation_of(frames[-2])
    set_rotation(frames[-1], product(R_host, R))
    set_vector(frames[-1], POSITION, scaled(length, times(R_host, t)))
    chosen = np.zeros(points.shape[1])
    for i, column in enumerate(columns):
        for row in range(SIGHT_ROWS):
            seen[-1, row, column] = sights[row, rows[i]]
        chosen[column] = inliers[i]
        if points[RHO_VARIANCE, column] != UNKNOWN_RHO_VARIANCE:
            continue
        # A track's first covariance is a guess, so it gets that of its first step.
        f, information = bearing(matches, HOST, i), 0.0
        for first in (0, 3):
            axis = times(R, column_of(sights, first, rows[i]))
            set_column(seen[-2], first, column, add_scaled(axis, -dot(axis, f), f))
            information += (length * dot(axis, t)) ** 2
        trust = information / (information + 1.0 / UNKNOWN_RHO_VARIANCE)
        points[RHO, column] = max(1.0 + trust * (nearness[i] / (length + 1e-12) - 1.0), 0.0)
    return chosen


@kernel
def cut_outliers(sights: Floats, squared: Floats) -> tuple[float, int]:
    """End the tracks that have left their point. Returns the noise factor, and how many remain."""
    count = sights.shape[2]
    errors, mature, remaining = np.empty(count), np.zeros(count), 0
    for i in range(count):
        seen = 0.0
        for k in range(len(sights)):
            seen += sights[k, WEIGHT, i]
        errors[i] = squared[-1, i] * 2.0 * seen / max(2.0 * seen - 3.0, 1.0)  # A point takes 3.
        mature[i] = sights[-1, WEIGHT, i] * (1.0 if seen > 2.0 else 0.05)
    noise = max(quantile(errors, mature, 0.5) / MEDIAN_OF_CHI2, 1e-3)
    for i in range(count):
        if not errors[i] <= GATE_SIGMAS**2 * noise:
            sights[-1, WEIGHT, i] = 0.0
        remaining += sights[-1, WEIGHT, i] > 0.0
    return noise, remaining


@inlined
def _recentre(bundle: Bundle) -> float:
    """Put the origin at the last frame, and keep the scale. Returns the factor on lengths."""
    frames, sights, points = bundle
    origin, nearness, count = vector_at(frames[-1], POSITION), 1e-9, 1e-9
    for i in range(points.shape[1]):
        y = add_scaled(column_of(points, 0, i), -points[RHO, i], origin)
        per_length = 1.0 / math.sqrt(dot(y, y) + 1e-30)
        set_column(points, 0, i, scaled(per_length, y))
        points[RHO, i] *= per_length
        nearness += sights[-1, WEIGHT, i] * min(max(points[RHO, i], 0.0), 5.0)
        count += sights[-1, WEIGHT, i]
    factor = min(max(nearness / count, 0.5), 2.0)
    for frame in frames:
        position = add_scaled(vector_at(frame, POSITION), -1.0, origin)
        set_vector(frame, POSITION, scaled(factor, position))
        set_vector(frame, SWEEP, scaled(factor, vector_at(frame, SWEEP)))
    return factor


@kernel
def regroup(
    bundle: Bundle, kept: Integers, view: Floats, sights: Floats, columns: Integers
) -> Bundle:
    """The `kept` frames and an empty one, with the points that still tie two of them.

    `columns` names the point of each of the last frame's sights, or -1. Those without one get a
    new point, and all their new column.
    """
    frames, seen, points = bundle
    factor, old = _recentre(bundle), points.shape[1]
    places, origins, count = np.empty(old, np.int64), np.empty(old, np.uint32), 0
    for i in range(old):
        ties = seen[-1, WEIGHT, i]
        for k in kept:
            ties += seen[k, WEIGHT, i]
        places[i] = count if ties > 1.0 else -1
        origins[count] = i
        count += ties > 1.0
    first_new = count
    for i, column in enumerate(columns):
        lives = column >= 0 and seen[-1, WEIGHT, column] > 0.0
        columns[i] = places[column] if lives else count
        count += not lives
    width = max(-(-count // COUNT), 1) * COUNT
    new_frames = np.zeros((len(kept) + 1, FRAME_SIZE))
    new_seen = np.zeros((len(kept) + 1, SIGHT_ROWS, width), np.float32)
    new_points = np.zeros((POINT_ROWS, width), np.float32)
    for to, k in enumerate(kept):
        for entry in range(FRAME_SIZE):
            new_frames[to, entry] = frames[k, entry]
        for row in range(SIGHT_ROWS):
            source, target = seen[k, row], new_seen[to, row]
            for i in range(first_new):
                target[i] = source[origins[i]]
    for i in range(count, width):
        new_points[2, i] = new_points[RHO, i] = 1.0
    for i in range(old):
        if places[i] >= 0:
            set_column(new_points, 0, places[i], column_of(points, 0, i))
            new_points[RHO, places[i]] = points[RHO, i] / factor
            new_points[RHO_VARIANCE, places[i]] = points[RHO_VARIANCE, i] / factor**2
    for i, column in enumerate(columns):
        if column >= first_new:
            tau = 1.0 * sights[TAU, i]
            m = times(rotation_of(frames[-1]), in_row(frames[-1], bearing(view, 0, i), tau, -1.0))
            set_column(
                new_points, 0, column, unit(add_scaled(m, tau, vector_at(frames[-1], SWEEP)))
            )
            new_points[RHO, column], new_points[RHO_VARIANCE, column] = 1.0, UNKNOWN_RHO_VARIANCE
            for row in range(SIGHT_ROWS):
                new_seen[-2, row, column] = sights[row, i]
    return Bundle(new_frames, new_seen, new_points)
