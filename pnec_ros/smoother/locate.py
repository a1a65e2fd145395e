"""A new frame's pose against the depths that the window knows.

It is the PNEC with each match's place along its epipolar line as well, as far as the point's
depth is known. So a pair cannot trade a turn for a move by giving the scene another relief.
"""

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.base.lanes import COUNT, maximum, minimum, root, total
from pnec_ros.geometry.vectors import add_scaled, cross, dot, scaled, times
from pnec_ros.smoother.bundle import gram
from pnec_ros.smoother.linear import factorise, solve_for
from pnec_ros.smoother.sights import (
    POSITION,
    RHO,
    RHO_VARIANCE,
    TAU,
    WEIGHT,
    get,
    get3,
    move_frame,
    predict,
    put,
    put3,
    rotation_of,
)
from pnec_ros.two_view.inliers import quantile

MOST_STEPS = 6
SETTLED = 0.02
LOSS_SIGMAS = 3.0
NEAREST_RHO = 20.0
RHO_STEP, SQUARED, RESIDUAL = 3, 2, 1
"""The last rows, counted from the end."""


@inlined
def _linearise(
    frame: Floats, sights: Floats, points: Floats, block: int, noise: float, rows: Floats
) -> None:
    """The residuals along and across the epipolar line go to the blocks 2 * block and the next."""
    z, p, per_length = predict(frame, sights, points, block)
    R, a, b = rotation_of(frame), get3(sights, 0, block), get3(sights, 3, block)
    on_a, on_b = per_length * dot(times(R, a), p) + 1e-9, per_length * dot(times(R, b), p)
    slope = root(on_a * on_a + on_b * on_b)
    on_a, on_b = on_a / slope, on_b / slope
    leeway = get(points, RHO_VARIANCE, block) * (slope / noise)
    trust = 1.0 / root(1.0 + leeway * slope)
    along = scaled(trust, add_scaled(scaled(on_a, a), on_b, b))
    across = add_scaled(scaled(on_a, b), 0.0 - on_b, a)
    by_move = 0.0 - per_length * get(points, RHO, block)
    for k, axis in enumerate((along, across)):
        put3(rows, 0, 2 * block + k, cross(axis, z))
        put3(rows, 3, 2 * block + k, scaled(by_move, times(R, axis)))
        for row in range(6, len(rows) - 3, 3):
            turn = get3(rows, 0 if row == 6 else 6, 2 * block + k)
            put3(rows, row, 2 * block + k, scaled(get(sights, TAU, block), turn))
        put(rows, len(rows) - RESIDUAL, 2 * block + k, dot(axis, z))
    put(
        rows,
        len(rows) - SQUARED,
        block,
        dot(along, z) * dot(along, z) + dot(across, z) * dot(across, z),
    )
    put(rows, len(rows) - RHO_STEP, block, leeway * trust * dot(along, z))


@kernel
def locate(
    frame: Floats,
    sights: Floats,
    points: Floats,
    inliers: Floats,
    noise: float,
    expected: Floats,
    variances: Floats,
) -> tuple[float, Floats]:
    """Move the frame, starting from the pair's `inliers`. Returns its cost, and the new rho.

    `expected` is a prior on its position and, if it is long enough, on its skew and bend. Each
    of the three has one variance.
    """
    count, size = points.shape[1], 3 + len(expected)
    rows, weights = np.zeros((size + 3, 2 * count), np.float32), np.empty((1, count), np.float32)
    squared, settled = np.empty(count), False
    for done in range(MOST_STEPS + 1):
        for block in range(count // COUNT):
            _linearise(frame, sights, points, block, noise, rows)
        if settled or done == MOST_STEPS:
            break
        for i in range(count):
            squared[i], weights[0, i] = rows[-SQUARED, i], sights[WEIGHT, i] if done else inliers[i]
        spread = max(quantile(squared, inliers, 0.5), noise)
        for block in range(count // COUNT):
            softened = get(rows, len(rows) - SQUARED, block) / (LOSS_SIGMAS**2 * spread)
            put(weights, 0, block, get(weights, 0, block) / (1.0 + softened))
        for block in range(2 * count // COUNT):
            for row in range(len(rows)):
                put(rows, row, block, get(weights, 0, block // 2) * get(rows, row, block))
        system = gram(rows, np.full(len(rows), 2 * count))
        for k in range(size):
            information = noise / variances[k // 3 - 1] if k >= 3 else 0.0
            system[k, k] = system[k, k] * (1.0 + 1e-6) + information + 1e-6
            system[-1, k] += information * (frame[POSITION + k - 3] - expected[k - 3])
        cost = system[-1, -1]
        factorise(system, size)
        move_frame(frame, solve_for(system, size, len(system) - 1))
        settled = done > 0 and system[-1, -1] > (1.0 - SETTLED) * cost
    rhos, cost = np.empty((1, count), np.float32), 0.0
    for block in range(count // COUNT):
        seen, left = get(sights, WEIGHT, block), get(rows, len(rows) - SQUARED, block)
        rho = get(points, RHO, block) + seen * get(rows, len(rows) - RHO_STEP, block)
        put(rhos, 0, block, minimum(maximum(rho, 0.0), NEAREST_RHO))
        cost += total(seen * minimum(left / noise, LOSS_SIGMAS**2))
    return cost, rhos[0]
