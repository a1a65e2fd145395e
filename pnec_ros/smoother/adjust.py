"""Gauss-Newton over the window: the sights, and what is known of shutters and of motion."""

from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.rotations import log_between
from pnec_ros.geometry.vectors import ZERO, add_scaled, dot, product, scaled, transposed
from pnec_ros.smoother.bundle import SHARED, move_points, reduce_points
from pnec_ros.smoother.linear import covariance_of, factorise, solve_for
from pnec_ros.smoother.sights import (
    ACCELERATION,
    BEND,
    FROM_GYRO,
    NUMBER,
    POSITION,
    RATE,
    SKEW,
    TIME,
    Bundle,
    move_frame,
    rotation_of,
    set_vector,
    vector_at,
)

RIGID, ROLLING = 6, 12
"""A frame's unknowns: a turn and a move, and then its skew and bend."""
FIXED = 1e14
SETTLED = 0.06
"""Iterations end once the cost falls by less than this share."""
HINDSIGHT = 0.3
"""A rate that is known from both neighbours leaves this share of the skew's variance."""
# The rows of `Fit.covariance`: the last step's turn, then what the priors are learned from.
STEP, NEW_SKEW, NEW_BEND, SWERVE, ROWS = range(0, 15, 3)


class Priors(NamedTuple):
    size: int
    """`RIGID` or `ROLLING`."""
    readout_s: float
    skew_variance: float
    """About the rate times the readout."""
    bend_variance: float
    swerve_variance: float
    """Of the newest position about a steady course."""
    in_place: bool
    """The camera only turns."""


class Fit(NamedTuple):
    covariance: Floats
    misses: Floats
    """How far each prior is from the result, in the covariance's order."""
    step_by_lens: Floats
    """(2, 3): how the last step changes with each error of the lens."""
    gain: float
    """By how much the last iteration lowered the cost, as a share of it."""


@inlined
def _has_three_in_a_row(frames: Floats) -> bool:
    return len(frames) > 2 and bool(frames[-3, NUMBER] == frames[-1, NUMBER] - 2)


@inlined
def _update_rates(frames: Floats) -> None:
    late_s = frames[-1, TIME] - frames[-2, TIME]
    late = scaled(1.0 / late_s, log_between(rotation_of(frames[-2]), rotation_of(frames[-1])))
    middle, acceleration = late, ZERO
    if _has_three_in_a_row(frames):
        early_s = frames[-2, TIME] - frames[-3, TIME]
        early = log_between(rotation_of(frames[-3]), rotation_of(frames[-2]))
        acceleration = scaled(2.0 / (early_s + late_s), add_scaled(late, -1.0 / early_s, early))
        middle = add_scaled(late, -0.5 * late_s, acceleration)
    if not frames[-1, FROM_GYRO]:
        set_vector(frames[-1], RATE, late)
    if not frames[-2, FROM_GYRO]:
        set_vector(frames[-2], RATE, middle)
        set_vector(frames[-2], ACCELERATION, acceleration)


@inlined
def _add_row(system: Floats, row: Floats, miss: float, information: float) -> None:
    """A prior whose residual is `miss` + row . step."""
    for i in range(len(row)):
        if row[i]:
            system[-1, i] += information * row[i] * miss
            for j in range(i + 1):
                system[i, j] += information * row[i] * row[j]
    system[-1, -1] += information * miss * miss


@inlined
def _add_one(system: Floats, i: int, miss: float, information: float) -> None:
    system[i, i] += information
    system[-1, i] += information * miss
    system[-1, -1] += information * miss * miss


@inlined
def _hold_gauge(system: Floats, frames: Floats, priors: Priors, row: Floats) -> None:
    """The oldest frame stays, and so does the path's length, which images cannot tell."""
    length2 = 1e-4
    for k in range(len(frames)):
        for axis in range(3):
            i = k * priors.size + 3 + axis
            row[i] = frames[k, POSITION + axis] - frames[0, POSITION + axis]
            length2 += row[i] ** 2
            _add_one(system, i - 3, 0.0, 1e-2 if k else FIXED)
            _add_one(system, i, 0.0, FIXED if priors.in_place or not k else 1e-2)
    _add_row(system, row, 0.0, 1e4 / length2**2)


@inlined
def _add_shutter(
    system: Floats, frames: Floats, priors: Priors, rows: Floats, misses: Floats
) -> None:
    """A skew that all frames share hardly shows, so the priors learn from the last two's change."""
    for k in range(NEW_SKEW, SWERVE):
        misses[k] = 0.0
    for k, frame in enumerate(frames):
        back = len(frames) - 1 - k
        for entry in range(6):
            i, axis = k * ROLLING + 6 + entry, entry % 3
            if entry < 3:
                miss = frame[SKEW + axis] - priors.readout_s * frame[RATE + axis]
                variance = priors.skew_variance * (HINDSIGHT if back else 1.0)
            else:
                miss = frame[BEND + axis] - 0.5 * priors.readout_s**2 * frame[ACCELERATION + axis]
                variance = priors.bend_variance
            _add_one(system, i, miss, 1.0 / variance)
            if back < 2:
                share = (1.0 - 2.0 * back) / (1.0 + HINDSIGHT if entry < 3 else 2.0) ** 0.5
                rows[NEW_SKEW + entry, i] = share
                misses[NEW_SKEW + entry] += share * miss


@inlined
def _add_course(
    system: Floats, frames: Floats, priors: Priors, rows: Floats, misses: Floats
) -> None:
    """Hands and wheels turn more abruptly than they move. Student's t allows for a jolt."""
    ratio = (frames[-1, TIME] - frames[-2, TIME]) / (frames[-2, TIME] - frames[-3, TIME])
    swerve = ZERO
    for back, factor in enumerate((1.0, -1.0 - ratio, ratio)):
        k = len(frames) - 1 - back
        swerve = add_scaled(swerve, factor, vector_at(frames[k], POSITION))
        for axis in range(3):
            rows[SWERVE + axis, k * priors.size + 3 + axis] = factor
    set_vector(misses, SWERVE, swerve)
    information = 7.0 / (4.0 * priors.swerve_variance + dot(swerve, swerve))
    for axis in range(3):
        _add_row(system, rows[SWERVE + axis], swerve[axis], information)


@kernel
def adjust(bundle: Bundle, priors: Priors, noise: float, softness: float, steps: int) -> Fit:
    """Move the frames and the points. `noise` is the factor on the sights' covariances."""
    frames, size = bundle.frames, priors.size
    unknowns = len(frames) * size
    rows, misses = np.zeros((ROWS, unknowns)), np.zeros(ROWS)
    for _ in range(steps):
        _update_rates(frames)
        system, coupling, factors = reduce_points(bundle, size, noise, softness)
        _hold_gauge(system, frames, priors, np.zeros(unknowns))
        if size == ROLLING:
            _add_shutter(system, frames, priors, rows, misses)
        if _has_three_in_a_row(frames):
            _add_course(system, frames, priors, rows, misses)
        cost = system[-1, -1]
        factorise(system, unknowns)
        step = solve_for(system, unknowns, len(system) - 1)
        for k in range(len(frames)):
            move_frame(frames[k], step[k * size : (k + 1) * size])
        move_points(bundle.points, step, coupling, factors)
        if system[-1, -1] > (1.0 - SETTLED) * cost:
            break

    turn = product(transposed(rotation_of(frames[-1])), rotation_of(frames[-2]))
    for axis in range(3):
        rows[STEP + axis, unknowns - size + axis] = 1.0
        set_vector(rows[STEP + axis], unknowns - 2 * size, scaled(-1.0, turn[axis]))
    by_lens = np.zeros((2, 3))
    for k in range(SHARED):
        change = solve_for(system, unknowns, unknowns + k)
        for row in range(len(rows)):
            moved = 0.0
            for i in range(unknowns):
                moved += rows[row, i] * change[i]
            if k == SHARED - 1:
                misses[row] += moved
            elif row < 3:
                by_lens[k, row] = moved
    gain = 1.0 - system[-1, -1] / (abs(cost) + 1e-9)
    return Fit(covariance_of(system, rows), misses, by_lens, gain)
