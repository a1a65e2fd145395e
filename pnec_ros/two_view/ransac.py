"""RANSAC over NEC solutions of small samples."""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import inlined, kernel, runtime
from pnec_ros.geometry.rotations import rodrigues
from pnec_ros.geometry.vectors import Matrix, Vector, add_scaled, cross, dot, product, scaled
from pnec_ros.two_view.matches import HOST, TARGET, Matches, rays
from pnec_ros.two_view.nec import minimise_eigenvalue

CONFIDENCE = 0.99
SAMPLE_STEPS = 8


@inlined
def next_random(state: int) -> tuple[int, float]:
    """A generator's next state and a number in [0, 1). Numba's own is shared by the thread."""
    state = (state * 25214903917 + 11) & 0xFFFFFFFFFFFF
    return state, state / 2.0**48


@inlined
def shaken(R: Matrix, angle: float, state: int) -> tuple[Matrix, int]:
    """R, turned at random by up to `angle` about each axis."""
    state, x = next_random(state)
    state, y = next_random(state)
    state, z = next_random(state)
    return product(rodrigues(scaled(2.0 * angle, (x - 0.5, y - 0.5, z - 0.5))), R), state


@inlined
def squared_errors(matches: Matches, i: int, R: Matrix, t: Vector) -> tuple[float, float]:
    """The squared reprojection angles of a match, summed over both views, for t and for -t.

    A point that would lie behind the cameras is put at infinity.
    """
    f, g = rays(matches, i, R)
    flow = add_scaled(f, -1.0, g)
    slope2 = 2.0 - dot(t, f) ** 2 - dot(t, g) ** 2
    across, at_infinity = dot(t, cross(f, g)) ** 2 / (slope2 + 1e-12), 0.5 * dot(flow, flow)
    # d f = d' g + t gives the signs of both depths.
    host_depth, target_depth = dot(t, f) - dot(f, g) * dot(t, g), dot(f, g) * dot(t, f) - dot(t, g)
    return (
        across if min(host_depth, target_depth) > 0.0 else at_infinity,
        across if max(host_depth, target_depth) < 0.0 else at_infinity,
    )


@kernel
def score(matches: Matches, R: Matrix, t: Vector, limit: float) -> tuple[float, Vector]:
    """The sum of squared errors, each capped at `limit`, with the better of t and -t."""
    forward = backward = 0.0
    for i in range(matches.shape[1]):
        ahead, behind = squared_errors(matches, i, R, t)
        forward += ahead if ahead < limit else limit
        backward += behind if behind < limit else limit
    return (forward, t) if forward <= backward else (backward, scaled(-1.0, t))


@inlined
def _mark_inliers(matches: Matches, R: Matrix, t: Vector, limit: float, inliers: Floats) -> float:
    count = 0.0
    for i in range(len(inliers)):
        inliers[i] = 1.0 if squared_errors(matches, i, R, t)[0] < limit else 0.0
        count += inliers[i]
    return count


@inlined
def _draw(matches: Matches, order: Integers, sample: Matches, state: int) -> int:
    for k in range(sample.shape[1]):
        state, share = next_random(state)
        other = k + int(share * (len(order) - k))
        order[k], order[other] = order[other], order[k]
        for axis in range(3):
            sample[HOST + axis, k] = matches[HOST + axis, order[k]]
            sample[TARGET + axis, k] = matches[TARGET + axis, order[k]]
    return state


@inlined
def parallax(matches: Matches, R: Matrix) -> float:
    """The mean angle that R leaves unexplained."""
    total = 0.0
    for i in range(matches.shape[1]):
        f, g = rays(matches, i, R)
        flow = add_scaled(f, -1.0, g)
        total += math.sqrt(dot(flow, flow))
    return total / matches.shape[1]


@kernel
def find_consensus(
    matches: Matches,
    R_start: Matrix,
    t_start: Vector,
    limit: float,
    sample_size: int,
    fewest: int,
    most: int,
    seed: int,
) -> tuple[Matrix, Vector, Floats]:
    """The best pose of `fewest` to `most` samples, and its inliers as weights of 0 and 1."""
    count = matches.shape[1]
    sample_size = min(sample_size, count)
    order, inliers = np.arange(count), np.empty(count)
    sample = np.empty((len(matches), sample_size))
    weights = np.ones(sample_size)
    R = R_start
    least, t = score(matches, R_start, t_start, limit)
    needed = _samples_needed(_mark_inliers(matches, R, t, limit, inliers) / count, sample_size)
    state = next_random(seed)[0]
    for done in range(most):
        if done >= max(needed, fewest):
            break
        state = _draw(matches, order, sample, state)
        # The NEC solver is local, so every other start is shaken out of the best one's valley.
        start = R_start
        if done % 2:
            start, state = shaken(R, min(parallax(sample, R) * (done % 8), 1.0), state)
        R_new, t_new = minimise_eigenvalue(sample, weights, start, runtime(SAMPLE_STEPS), 1e-2)
        # A pose that fits its own sample worse than the best one fits all matches will not win.
        if score(sample, R_new, t_new, limit)[0] / sample_size > least / count:
            continue
        cost, t_new = score(matches, R_new, t_new, limit)
        if cost < least:
            R, t, least = R_new, t_new, cost
            needed = _samples_needed(
                _mark_inliers(matches, R, t, limit, inliers) / count, sample_size
            )
    return R, t, inliers


@inlined
def _samples_needed(inlier_share: float, sample_size: int) -> float:
    clean = min(max(inlier_share**sample_size, 1e-12), 1.0 - 1e-12)
    return math.log(1.0 - CONFIDENCE) / math.log(1.0 - clean)
