"""The window's normal equations, with the points eliminated."""

from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.base.lanes import COUNT, maximum, minimum, root, total
from pnec_ros.geometry.vectors import add_scaled, cross, dot, scaled, times
from pnec_ros.smoother.sights import (
    RHO,
    RHO_VARIANCE,
    TAU,
    WEIGHT,
    Bundle,
    get,
    get3,
    predict,
    put,
    put3,
    rotation_of,
)

SHARED = 3
"""The system's last rows: the focal length's relative error, a radial one, and the residual."""
RHO_PRIOR = 0.3
"""For want of parallax, rho is drawn to its mean, with this information. Otherwise
free depths soak up the noise of a camera that only turns, and feign a move."""
BEHIND_PRIOR = 100.0
"""And that which draws a negative rho to 0."""


@inlined
def _across(m: Any) -> tuple[Any, Any]:
    """Two orthonormal axes across m."""
    first = m[2] + 1e-4, 0.0 * m[1], 0.0 - m[0]
    first = scaled(1.0 / root(dot(first, first) + 1e-12), first)
    return first, cross(m, first)


@inlined
def _linearise_block(
    frame: Floats,
    sights: Floats,
    points: Floats,
    block: int,
    softness: float,
    by_frame: Floats,
    by_point: Floats,
) -> None:
    """Each sight's two weighted residuals go to the blocks 2 * block and the next."""
    z, p, per_length = predict(frame, sights, points, block)
    first, second = dot(get3(sights, 0, block), z), dot(get3(sights, 3, block), z)
    square = first * first + second * second
    weight = get(sights, WEIGHT, block) / (1.0 + softness * square)
    tau, size = get(sights, TAU, block), len(by_frame) - SHARED
    u, v = _across(get3(points, 0, block))
    for axis in range(2):
        a, out = scaled(weight, get3(sights, 3 * axis, block)), 2 * block + axis
        by_turn, by_y = cross(a, z), scaled(per_length, times(rotation_of(frame), a))
        put3(by_frame, 0, out, by_turn)
        put3(by_frame, 3, out, scaled(0.0 - get(points, RHO, block), by_y))
        for row in range(6, size, 3):
            by_turn = scaled(tau, by_turn)
            put3(by_frame, row, out, by_turn)
        by_focal = 0.0 - a[2] * z[2]
        put3(by_frame, size, out, (by_focal, by_focal * (1.0 - z[2] * z[2]), dot(a, z)))
        put3(by_point, 0, axis, (dot(by_y, u), dot(by_y, v), 0.0 - dot(by_y, p)))


@kernel
def gram(rows: Floats, ends: Integers) -> Floats:
    """rows @ rows.T, three by three, for rows that are zero from their `ends` on."""
    out = np.empty((len(rows), len(rows)))
    for i in range(0, len(rows), 3):
        for j in range(0, i + 1, 3):
            aa = ab = ac = ba = bb = bc = ca = cb = cc = np.float32(0.0)
            for n in range(min(ends[i], ends[j])):
                a, b, c = rows[i, n], rows[i + 1, n], rows[i + 2, n]
                x, y, z = rows[j, n], rows[j + 1, n], rows[j + 2, n]
                aa, ab, ac = aa + a * x, ab + a * y, ac + a * z
                ba, bb, bc = ba + b * x, bb + b * y, bc + b * z
                ca, cb, cc = ca + c * x, cb + c * y, cc + c * z
            for k, value in enumerate((aa, ab, ac, ba, bb, bc, ca, cb, cc)):
                out[i + k // 3, j + k % 3] = out[j + k % 3, i + k // 3] = value
    return out


@inlined
def _add_to_point(
    by_frame: Floats, by_point: Floats, block: int, first: int, coupling: Floats, own: Floats
) -> None:
    """Add one frame's J^T E to the rows of `coupling` from `first`, and its E^T E to `own`."""
    size = len(by_frame) - SHARED
    for k in range(3):
        e, f = get(by_point, k, 0), get(by_point, k, 1)
        for row in range(len(by_frame)):
            product = get(by_frame, row, 2 * block) * e + get(by_frame, row, 2 * block + 1) * f
            to = first + row if row < size else len(coupling) - len(by_frame) + row
            put(coupling, to, 3 * block + k, get(coupling, to, 3 * block + k) + product)
        for j in range(k + 1):
            to = k * (k + 1) // 2 + j
            product = e * get(by_point, j, 0) + f * get(by_point, j, 1)
            put(own, to, block, get(own, to, block) + product)


@inlined
def _eliminate(
    points: Floats, block: int, noise: float, coupling: Floats, ends: Integers, own: Floats
) -> float:
    """Replace `own` by its Cholesky factor L, with the diagonal inverted, and `coupling` by
    L^-1 times it. Returns the cost of the priors on rho."""
    rho = get(points, RHO, block)
    behind = noise * BEHIND_PRIOR * minimum(maximum(-1e4 * rho, 0.0), 1.0)
    prior = noise * RHO_PRIOR / (1.0 + 0.25 * (rho - 1.0) * (rho - 1.0))
    pull = prior * (rho - 1.0) + behind * rho
    last = len(coupling) - 1
    put(coupling, last, 3 * block + 2, get(coupling, last, 3 * block + 2) + pull)
    (xx, yx, yy), (zx, zy, zz) = get3(own, 0, block), get3(own, 3, block)
    damping = 1e-5 * (xx + yy) + 1.0
    a = 1.0 / root(xx + damping)
    yx, zx = yx * a, zx * a
    b = 1.0 / root(maximum(yy + damping - yx * yx, damping))
    zy = (zy - zx * yx) * b
    c = 1.0 / root(maximum(1.00001 * zz - zx * zx - zy * zy, 0.0) + prior + behind)
    put3(own, 0, block, (a, yx, b))
    put3(own, 3, block, (zx, zy, c))
    put(points, RHO_VARIANCE, block, noise * c * c)
    for row in range(len(coupling)):
        if 3 * COUNT * block >= ends[row]:
            continue
        x = a * get(coupling, row, 3 * block)
        y = b * (get(coupling, row, 3 * block + 1) - yx * x)
        z = c * (get(coupling, row, 3 * block + 2) - zx * x - zy * y)
        for k, value in enumerate((x, y, z)):
            put(coupling, row, 3 * block + k, value)
    return float(total(prior * (rho - 1.0) * (rho - 1.0) + behind * rho * rho))


@kernel
def reduce_points(
    bundle: Bundle, size: int, noise: float, softness: float
) -> tuple[Floats, Floats, Floats]:
    """[J r]^T [J r] for `size` unknowns a frame and the `SHARED` rows, with the points eliminated.

    With it come the two arrays that `move_points` needs.
    """
    frames, sights, points = bundle
    count, unknowns = points.shape[1], len(frames) * size
    system = np.zeros((unknowns + SHARED, unknowns + SHARED))
    coupling = np.zeros((len(system), 3 * count), np.float32)
    own = np.zeros((6, count), np.float32)
    by_point = np.empty((3, 2 * COUNT), np.float32)
    by_frame, ends = (
        np.empty((size + SHARED, 2 * count), np.float32),
        np.full(len(system), 3 * count),
    )
    for k in range(len(frames)):
        blocks = count // COUNT  # The points are in order of age, so an old frame ends early.
        while blocks and not total(get(sights[k], WEIGHT, blocks - 1)):
            blocks -= 1
        ends[k * size : (k + 1) * size] = 3 * COUNT * blocks
        for block in range(blocks):
            _linearise_block(frames[k], sights[k], points, block, softness, by_frame, by_point)
            _add_to_point(by_frame, by_point, block, k * size, coupling, own)
        part = gram(by_frame, np.full(len(by_frame), 2 * COUNT * blocks))
        for i in range(len(part)):
            row = k * size + i if i < size else unknowns + i - size
            for j in range(len(part)):
                system[row, k * size + j if j < size else unknowns + j - size] += part[i, j]
    for block in range(count // COUNT):
        system[-1, -1] += _eliminate(points, block, noise, coupling, ends, own)
    explained = gram(coupling, ends)
    for i in range(len(system)):
        system[i, i] *= 1.0 + 1e-6  # More than float32 has rounded away.
        for j in range(len(system)):
            system[i, j] = (system[i, j] - explained[i, j]) / noise
    return system, coupling, own


@kernel
def move_points(points: Floats, step: Floats, coupling: Floats, own: Floats) -> None:
    """Follow the frames' `step`."""
    last = len(coupling) - 1
    for block in range(points.shape[1] // COUNT):
        x, y, z = (
            0.0 - get(coupling, last, 3 * block),
            0.0 - get(coupling, last, 3 * block + 1),
            0.0 - get(coupling, last, 3 * block + 2),
        )
        for row in range(len(step)):
            x = x - step[row] * get(coupling, row, 3 * block)
            y = y - step[row] * get(coupling, row, 3 * block + 1)
            z = z - step[row] * get(coupling, row, 3 * block + 2)
        (a, yx, b), (zx, zy, c) = get3(own, 0, block), get3(own, 3, block)
        z = c * z
        y = b * (y - zy * z)
        x = a * (x - yx * y - zx * z)
        m = get3(points, 0, block)
        u, v = _across(m)
        m = add_scaled(add_scaled(m, x, u), y, v)
        per_length = 1.0 / root(dot(m, m))
        put3(points, 0, block, scaled(per_length, m))
        put(points, RHO, block, per_length * (get(points, RHO, block) + z))
