"""Inverse-compositional alignment of one mean-normalised patch.

It minimises sum_p (I(W p) / mean I - T(p) / mean T)^2 over the warp W. A warp has 2 degrees of
freedom (shift), 3 (and turn: SE(2)) or 6 (and scale, stretch, shear: affine).

Vignetting, flicker under a rolling shutter and soft shadows lay a ramp of brightness over a patch,
which on faint texture passes for a shift. So residuals are weighted by W = I - f B B^T, for a basis
B of such ramps. Their freedom f runs from 0 in even light to 1, which projects them out.
"""

import math

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined
from pnec_ros.base.lanes import COUNT, Lanes, load, store, total
from pnec_ros.tracking.pyramid import GRAY_LEVEL, Levels, holds_grid, inside, sample, sample_grid

Warp = tuple[float, float, float, float, float, float]
"""(x, y, a, b, c, d): offset p from the patch's centre goes to (x, y) + [[a, b], [c, d]] p."""

# The rows of a pattern.
OFFSET_X, OFFSET_Y, USED = range(3)
# The rows of a template. The last one holds (J^T W J)^-1, six to a row; the contrast; the mismatch
# of the template's first alignment, or 0 before it; the ramps' freedom; and their share of the
# latest alignment's squared residual.
VALUES, WEIGHTS, JACOBIAN, RAMPS, INVERSE = 0, 1, 2, 8, 10
TEMPLATE_SHAPE = (11, COUNT)
CONTRAST, FIRST_MISMATCH, RAMP_FREEDOM, RAMP_SHARE = range(36, 40)
SHIFTS = ((0.0, 0.0), (0.5, 0.0), (-0.5, 0.0), (0.0, 0.5), (0.0, -0.5))

DARK = 4.0 * GRAY_LEVEL
"""Added to every intensity, so that a black patch has a mean to divide by."""
SHAPE_DAMPING = 0.01
"""Holds back deformations that a patch cannot show, such as the scale of a lone corner."""
RAMP_CONTRAST = 0.15
"""A ramp in the scene matches almost anywhere, so only this share of it counts as contrast."""


def make_pattern(round_off: bool) -> Floats:
    """8 x 8 samples, 2 px apart. With the corners off, the paper's pattern 52."""
    x, y = np.mgrid[-3.5:4, -3.5:4].reshape(2, COUNT)[::-1]
    used = abs(x) + abs(y) <= (5 if round_off else 7)
    return np.array([2 * x, 2 * y, used], np.float32)


@inlined
def _place(pattern: Floats, level: int, warp: Warp) -> tuple[Lanes, Lanes]:
    x, y, a, b, c, d = warp
    u = load(pattern, OFFSET_X)
    v = load(pattern, OFFSET_Y)
    shrink = 1.0 / (1 << level)
    return x * shrink + a * u + b * v, y * shrink + c * u + d * v


@inlined
def at(x: float, y: float) -> Warp:
    return x, y, 1.0, 0.0, 0.0, 1.0


@inlined
def _look(image: Levels, level: int, pattern: Floats, warp: Warp) -> tuple[Lanes, Lanes, Lanes]:
    """The patch's intensities, and their slopes in x and y."""
    x, y, a, b, c, d = warp
    left, top = x / (1 << level) + pattern[OFFSET_X, 0], y / (1 << level) + pattern[OFFSET_Y, 0]
    if a == d == 1.0 and b == c == 0.0 and holds_grid(image, level, left, top):
        return sample_grid(image, level, left, top)
    xs, ys = _place(pattern, level, warp)
    return sample(image, level, xs, ys)


@inlined
def _weights(image: Levels, level: int, pattern: Floats, x: float, y: float) -> Lanes:
    left, top = x / (1 << level) + pattern[OFFSET_X, 0], y / (1 << level) + pattern[OFFSET_Y, 0]
    if holds_grid(image, level, left - 1.0, top - 1.0) and holds_grid(
        image, level, left + 1.0, top + 1.0
    ):
        return load(pattern, USED)
    xs, ys = _place(pattern, level, at(x, y))
    return load(pattern, USED) * inside(image, level, xs, ys)


@inlined
def _normalised(values: Lanes, weights: Lanes, count: float) -> tuple[Lanes, float]:
    """The weighted values over their mean, and one over that mean."""
    values = weights * (values + DARK)
    gain = count / total(values)
    return gain * values, gain


@inlined
def _normalised_gradient(gradient: Lanes, values: Lanes, count: float) -> Lanes:
    """The quotient rule: a warp moves the patch's mean too."""
    return gradient - values * (total(gradient) / count)


@inlined
def _ramps(pattern: Floats, values: Lanes, count: float) -> tuple[Lanes, Lanes]:
    """An orthonormal basis of how a slope of light across the patch changes its values."""
    across = _normalised_gradient(values * load(pattern, OFFSET_X), values, count)
    across = across * (1.0 / math.sqrt(total(across * across) + 1e-9))
    down = _normalised_gradient(values * load(pattern, OFFSET_Y), values, count)
    down = down - across * total(across * down)
    return across, down * (1.0 / math.sqrt(total(down * down) + 1e-9))


@inlined
def _ramp_part(values: Lanes, template: Floats) -> Lanes:
    across, down = load(template, RAMPS), load(template, RAMPS + 1)
    return across * total(across * values) + down * total(down * values)


@inlined
def _ramp_energy(values: Lanes, template: Floats) -> float:
    across, down = load(template, RAMPS), load(template, RAMPS + 1)
    return total(across * values) ** 2 + total(down * values) ** 2


@inlined
def slide(
    host: Levels,
    target: Levels,
    level: int,
    pattern: Floats,
    x: float,
    y: float,
    warp: Warp,
    steps: int,
) -> Warp:
    """Shift `warp` onto the host's patch at (x, y): the quick search on a coarse level."""
    weights = _weights(host, level, pattern, x, y)
    count = total(weights)
    values, gx, gy = _look(host, level, pattern, at(x, y))
    values, gain = _normalised(values, weights, count)
    gx = _normalised_gradient(gain * weights * gx, values, count)
    gy = _normalised_gradient(gain * weights * gy, values, count)
    xx, xy, yy = total(gx * gx), total(gx * gy), total(gy * gy)
    damping = 0.01 * (xx + yy) + 1e-9  # On an edge, keep the prediction along it.
    xx, yy = xx + damping, yy + damping
    per_determinant = 1.0 / (xx * yy - xy * xy)
    x, y, a, b, c, d = warp
    for _ in range(steps):
        seen = _look(target, level, pattern, (x, y, a, b, c, d))[0]
        residual = _normalised(seen, weights, count)[0] - values
        ex, ey = total(gx * residual), total(gy * residual)
        dx, dy = (yy * ex - xy * ey) * per_determinant, (xx * ey - xy * ex) * per_determinant
        x, y = x - (a * dx + b * dy) * (1 << level), y - (c * dx + d * dy) * (1 << level)
        if dx * dx + dy * dy < 0.2**2:
            break
    return x, y, a, b, c, d


@inlined
def capture(
    image: Levels,
    level: int,
    pattern: Floats,
    x: float,
    y: float,
    warp_parameters: int,
    ramp_freedom: float,
    template: Floats,
) -> bool:
    """Fill `template` from the patch at (x, y). False if it has too little texture to align."""
    weights = _weights(image, level, pattern, x, y)
    count = total(weights)
    # Central differences: their noise is independent of the values', so it causes no bias.
    for row in range(len(SHIFTS)):  # The template's rows serve as scratch.
        dx, dy = SHIFTS[row]
        shifted = at(x + dx * (1 << level), y + dy * (1 << level))
        store(template, row, _look(image, level, pattern, shifted)[0])
    values, gain = _normalised(load(template, 0), weights, count)
    gx, gy = load(template, 1) - load(template, 2), load(template, 3) - load(template, 4)
    gx, gy = gain * weights * gx, gain * weights * gy
    u, v = load(pattern, OFFSET_X), load(pattern, OFFSET_Y)
    store(template, VALUES, values)
    store(template, WEIGHTS, weights)
    store(template, JACOBIAN + 0, gx)
    store(template, JACOBIAN + 1, gy)
    store(template, JACOBIAN + 2, gy * u - gx * v)
    store(template, JACOBIAN + 3, gx * u + gy * v)
    store(template, JACOBIAN + 4, gx * u - gy * v)
    store(template, JACOBIAN + 5, gx * v + gy * u)
    H = template[INVERSE]
    across, down = _ramps(pattern, values, count)
    store(template, RAMPS, across)
    store(template, RAMPS + 1, down)
    texture = values - weights
    discounted = (1.0 - RAMP_CONTRAST) * _ramp_energy(texture, template)
    H[CONTRAST] = (total(texture * texture) - discounted) / count
    H[FIRST_MISMATCH], H[RAMP_SHARE], H[RAMP_FREEDOM] = 0.0, 0.0, ramp_freedom
    for i in range(warp_parameters):
        column = _normalised_gradient(load(template, JACOBIAN + i), values, count)
        store(template, JACOBIAN + i, column - ramp_freedom * _ramp_part(column, template))
        for j in range(i + 1):
            H[6 * i + j] = H[6 * j + i] = total(column * load(template, JACOBIAN + j))
    if warp_parameters == 6:
        for i in range(2, 6):
            H[7 * i] += SHAPE_DAMPING * (H[0] + H[7]) * pattern[OFFSET_X, 0] ** 2
    return _invert(H, warp_parameters)


@inlined
def _invert(H: Floats, size: int) -> bool:
    """Gauss-Jordan elimination in place. False unless H is positive definite."""
    for k in range(size):
        if not H[7 * k] > 1e-9:
            return False
        per_pivot = np.float32(1.0) / H[7 * k]
        H[7 * k] = 1.0
        for j in range(6):
            H[6 * k + j] *= per_pivot
        for i in range(size):
            if i != k:
                factor, H[6 * i + k] = H[6 * i + k], 0.0
                for j in range(6):
                    H[6 * i + j] -= factor * H[6 * k + j]
    return True


@inlined
def _gauss_newton_step(template: Floats, residual: Lanes, warp_parameters: int) -> Warp:
    H = template[INVERSE]
    dx = dy = turn = scale = stretch = shear = 0.0
    for k in range(warp_parameters):
        gradient = total(load(template, JACOBIAN + k) * residual)
        dx += H[6 * k] * gradient
        dy += H[6 * k + 1] * gradient
        turn += H[6 * k + 2] * gradient
        scale += H[6 * k + 3] * gradient
        stretch += H[6 * k + 4] * gradient
        shear += H[6 * k + 5] * gradient
    if warp_parameters == 3:
        return dx, dy, math.cos(turn), -math.sin(turn), math.sin(turn), math.cos(turn)
    return dx, dy, 1.0 + scale + stretch, shear - turn, shear + turn, 1.0 + scale - stretch


@inlined
def _undo(warp: Warp, step: Warp, level: int) -> Warp:
    """The warp composed with the step's inverse."""
    x, y, a, b, c, d = warp
    dx, dy, e, f, g, h = step
    s = 1.0 / (e * h - f * g)
    a, b, c, d = s * (a * h - b * g), s * (b * e - a * f), s * (c * h - d * g), s * (d * e - c * f)
    return x - (a * dx + b * dy) * (1 << level), y - (c * dx + d * dy) * (1 << level), a, b, c, d


@inlined
def align(
    image: Levels,
    level: int,
    pattern: Floats,
    template: Floats,
    warp: Warp,
    warp_parameters: int,
    steps: int,
    tolerance_px: float,
) -> tuple[Warp, float]:
    """The warp that lays `template` on the image, and the mean squared residual."""
    weights = load(template, WEIGHTS)
    count, residual = total(weights), weights
    for _ in range(steps):
        values = _normalised(_look(image, level, pattern, warp)[0], weights, count)[0]
        residual = values - load(template, VALUES)
        step = _gauss_newton_step(template, residual, warp_parameters)
        warp = _undo(warp, step, level)
        reshaped = (step[2] - 1.0) ** 2 + step[3] ** 2 + step[4] ** 2 + (step[5] - 1.0) ** 2
        if step[0] ** 2 + step[1] ** 2 + 2.0 * reshaped < tolerance_px**2:
            break
    energy, in_ramps = total(residual * residual), _ramp_energy(residual, template)
    template[INVERSE, RAMP_SHARE] = in_ramps / (energy + 1e-12)
    return warp, max(energy - template[INVERSE, RAMP_FREEDOM] * in_ramps, 0.0) / count


@inlined
def covariance(template: Floats, warp: Warp, noise: float) -> tuple[float, float, float]:
    """(xx, xy, yy) of the patch's centre in the target image, px^2: noise A (J^T W J)^-1 A^T."""
    _, _, a, b, c, d = warp
    xx, xy, yy = template[INVERSE, 0], template[INVERSE, 1], template[INVERSE, 7]
    return (
        noise * (a * a * xx + 2.0 * a * b * xy + b * b * yy),
        noise * (a * c * xx + (a * d + b * c) * xy + b * d * yy),
        noise * (c * c * xx + 2.0 * c * d * xy + d * d * yy),
    )
