"""The one Levenberg-Marquardt loop. The `Model` says which part of the window it moves."""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel, subroutine
from pnec_ros.base.lanes import BATCH, total
from pnec_ros.geometry.rotations import rodrigues
from pnec_ros.geometry.vectors import product, vector
from pnec_ros.smoother.cholesky import factorise, solve_for
from pnec_ros.smoother.factors.bearing import predict, residuals
from pnec_ros.smoother.factors.depth import depth_prior
from pnec_ros.smoother.factors.frames import (
    column,
    hold_gauge,
    motion_factor,
    prior_factor,
    shutter_factor,
)
from pnec_ros.smoother.factors.gyro import gyro_factor
from pnec_ros.smoother.lens_terms import through_lens
from pnec_ros.smoother.schur import Elimination, move_landmarks, observed_batches, reduced_system
from pnec_ros.smoother.state import (
    FOCAL,
    INVERSE_DEPTH,
    POSE_SIZE,
    READOUT,
    TRACK_WEIGHT,
    WEIGHT,
    Frames,
    Model,
    Prior,
    Window,
    empty_frames,
    get,
    put,
    rotation_of,
    set_rotation,
)


class Solution(NamedTuple):
    window: Window
    cost: float
    squared_residuals: Floats
    """(K, N), whitened by the tracks' own covariances, and 0 where there is no observation."""
    factor: Floats
    """The Cholesky factor of the information on the free frames and the calibration."""

    def information_on_last(self, unknowns: int) -> Floats:
        """With all the others marginalised."""
        L = np.tril(self.factor[-unknowns - 1 : -1, -unknowns - 1 : -1])
        return np.asarray(L @ L.T)


def optimise(
    window: Window, model: Model, prior: Prior, iterations: int, tolerance: float
) -> Solution:
    """It ends once a step lowers the cost by less than `tolerance`, and never raises the cost."""
    frames = empty_frames(len(window.frames))
    arrays, cost, squared, factor = _iterate(window, model, prior, iterations, tolerance, frames)
    if cost == math.inf:
        return Solution(window, *evaluate(window, model, prior), factor)
    return Solution(Window(frames, *arrays, window.observations), cost, squared, factor)


@kernel
def _iterate(
    window: Window, model: Model, prior: Prior, iterations: int, tolerance: float, frames: Frames
) -> tuple[tuple[Floats, Floats], float, Floats, Floats]:
    """It fills `frames`, and returns the rest of a `Solution`, whose cost is infinite if no step
    was taken."""
    damping, cost = 0.0, math.inf
    factor: Floats = np.empty((0, 0))
    best = Solution(window, cost, np.empty((0, 0), np.float32), factor)
    for _ in range(iterations):
        found = best
        # A long step leaves a curved valley, and the next often returns to it far further on.
        for attempt in range(2):
            system, elimination, before = linearise(found.window, model, prior, damping)
            if not attempt:
                cost, factor = before, system
            found = _try_step(found.window, model, prior, system, elimination, damping)
            if damping or not found.cost > cost + tolerance:
                break
        if found.cost <= cost:
            best, damping = found, damping / 10
        else:
            damping = max(10 * damping, 0.1)
        if abs(cost - found.cost) < tolerance:
            break
    moved, cost, squared, _ = best
    factor = best.factor if cost < math.inf else factor
    for k in range(len(frames)):
        frames[k] = moved.frames[k]
    return (moved.landmarks, moved.calibration), cost, squared, factor


@kernel
def linearise(
    window: Window, model: Model, prior: Prior, damping: float
) -> tuple[Floats, Elimination, float]:
    """The lower triangle of [J r]^T [J r] with the landmarks eliminated, and the cost."""
    system, elimination, cost = reduced_system(window, model, damping)
    return system, elimination, cost + _frame_factors(system, window, model, prior)


@subroutine
def _frame_factors(system: Floats, window: Window, model: Model, prior: Prior) -> float:
    room = np.empty(len(prior.H)), np.empty(len(prior.H), np.int64)
    cost = shutter_factor(system, window, model) + motion_factor(system, window, model)
    cost += gyro_factor(system, window, model) if model.gyro_noise else 0.0
    return cost + prior_factor(system, window, model, prior, *room)


@kernel
def evaluate(window: Window, model: Model, prior: Prior) -> tuple[float, Floats]:
    """The cost, and the squared residuals."""
    count = window.landmarks.shape[1]
    squared = np.zeros((len(window.frames), count), np.float32)
    cost = _frame_factors(np.empty((0, 0)), window, model, prior)
    for k in range(0 if model.landmarks_free else model.first_free, len(window.frames)):
        for batch in range(observed_batches(window.observations[k])):
            weight = get(window.observations[k], WEIGHT, batch)
            z = predict(window, model, k, batch)[0]
            seen = through_lens(window.calibration[FOCAL:], z)
            first, second = residuals(window, k, batch, seen)
            own = first * first + second * second
            put(squared, k, batch, weight * own)
            weight = weight * get(window.landmarks, TRACK_WEIGHT, batch)
            cost += total(weight * weight * own / (model.noise + own * (1.0 / model.loss_scale2)))
    for batch in range(count // BATCH if model.landmarks_free else 0):
        cost += total(depth_prior(get(window.landmarks, INVERSE_DEPTH, batch))[0])
    return cost, squared


@subroutine
def _try_step(
    window: Window,
    model: Model,
    prior: Prior,
    system: Floats,
    elimination: Elimination,
    damping: float,
) -> Solution:
    """It factorises `system`."""
    hold_gauge(system, window, model)
    for i in range(len(system) - 1):
        system[i, i] *= 1.0 + 1e-3 * damping
    factorise(system, len(system) - 1)
    step = solve_for(system, len(system) - 1, len(system) - 1)
    moved = Window(
        window.frames.copy(),
        window.landmarks.copy(),
        window.calibration.copy(),
        window.observations,
    )
    for k in range(model.first_free, len(moved.frames)):
        move_frame(moved.frames[k], step[column(model, k, 0) : column(model, k + 1, 0)])
    for entry in range(len(moved.calibration)):
        moved.calibration[entry] += step[column(model, len(moved.frames), entry)]
    readout = column(model, len(moved.frames), READOUT)
    move_landmarks(moved.landmarks, step, readout, elimination, model.noise)
    cost, squared = evaluate(moved, model, prior)
    return Solution(moved, cost, squared, system)


@inlined
def move_frame(frame: Frames, step: Floats) -> None:
    set_rotation(frame, product(rotation_of(frame), rodrigues(vector(step))))
    for axis in range(3):
        frame["position"][axis] += step[3 + axis]
    for entry in range(len(step) - POSE_SIZE):
        frame["shutter"][entry // 3, entry % 3] += step[POSE_SIZE + entry]
