"""The lens models: between pixels and bearings. A normalised point is (pixel - centre) / focal."""

import math

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.vectors import Vector, unit

PINHOLE, EQUIDISTANT, EQUIRECTANGULAR = range(3)
NOWHERE: Vector = (math.nan, math.nan, math.nan)
NEWTON_STEPS = 20
Coefficients = Floats | tuple[float, ...]
Intrinsics = tuple[float, float, float, float, float]
"""fx, fy, cx, cy and the skew."""
Lens = tuple[int, Intrinsics, Floats]
"""The model, its intrinsics, and its eight coefficients."""
NORMALISED: Intrinsics = (1.0, 1.0, 0.0, 0.0, 0.0)


@inlined
def _radial(D: Coefficients, r2: float) -> tuple[float, float]:
    """The rational radial factor, and its derivative by r^2. D is k1 k2 p1 p2 k3 k4 k5 k6."""
    above = 1.0 + r2 * (D[0] + r2 * (D[1] + r2 * D[4]))
    below = 1.0 + r2 * (D[5] + r2 * (D[6] + r2 * D[7]))
    d_above = D[0] + r2 * (2.0 * D[1] + 3.0 * r2 * D[4])
    d_below = D[5] + r2 * (2.0 * D[6] + 3.0 * r2 * D[7])
    return above / below, (d_above - above / below * d_below) / below


@inlined
def _distort(D: Coefficients, x: float, y: float) -> tuple[float, float]:
    r2 = x * x + y * y
    factor = _radial(D, r2)[0] + 2.0 * (D[2] * y + D[3] * x)
    return x * factor + D[3] * r2, y * factor + D[2] * r2


@inlined
def _undistort(D: Coefficients, us: Floats, vs: Floats, xs: Floats, ys: Floats) -> None:
    """Newton's method from (xs, ys), on all points at once, which vectorises."""
    for left in range(NEWTON_STEPS, -1, -1):
        unsettled = 0
        for i in range(len(xs)):
            x, y = xs[i], ys[i]
            distorted_x, distorted_y = _distort(D, x, y)
            miss_x, miss_y = distorted_x - us[i], distorted_y - vs[i]
            factor, slope = _radial(D, x * x + y * y)
            xx = factor + 2.0 * (x * x * slope + D[2] * y) + 6.0 * D[3] * x
            yy = factor + 2.0 * (y * y * slope + D[3] * x) + 6.0 * D[2] * y
            xy = 2.0 * (x * y * slope + D[2] * x + D[3] * y)
            determinant = xx * yy - xy * xy
            far = miss_x * miss_x + miss_y * miss_y > 1e-16
            # Past the radius where the polynomial folds back, the lens sees nothing.
            sound = (determinant > 0.0) & (far | (factor > 0.0)) & ((left > 0) | (not far))
            share = 1.0 / determinant if sound else math.nan
            xs[i] = x - (yy * miss_x - xy * miss_y) * share
            ys[i] = y - (xx * miss_y - xy * miss_x) * share
            unsettled += far
        if not unsettled:
            break


@inlined
def _fisheye_radius(D: Floats, theta: float) -> tuple[float, float]:
    """The image radius at an angle from the axis, and its derivative."""
    t2 = theta * theta
    radius = theta * (1.0 + t2 * (D[0] + t2 * (D[1] + t2 * (D[2] + t2 * D[3]))))
    return radius, 1.0 + t2 * (3 * D[0] + t2 * (5 * D[1] + t2 * (7 * D[2] + t2 * 9 * D[3])))


@inlined
def _unproject_fisheye(D: Floats, u: float, v: float) -> Vector:
    radius = math.sqrt(u * u + v * v) + 1e-30
    theta = min(radius, 0.5 * math.pi)
    for _ in range(NEWTON_STEPS):
        reached, slope = _fisheye_radius(D, theta)
        if slope <= 0.0 or not 0.0 <= theta < math.pi:
            break
        if abs(reached - radius) < 1e-11:
            return math.sin(theta) * u / radius, math.sin(theta) * v / radius, math.cos(theta)
        theta -= (reached - radius) / slope
    return NOWHERE


@kernel
def unproject(lens: int, K: Intrinsics, D: Floats, pixels: Floats) -> Floats:
    """Unit bearings; NaN where the lens sees nothing."""
    fx, fy, cx, cy, skew = K
    bearings, us, vs = np.empty((len(pixels), 3)), np.empty(len(pixels)), np.empty(len(pixels))
    for i in range(len(pixels)):
        vs[i] = (pixels[i, 1] - cy) / fy
        us[i] = (pixels[i, 0] - cx - skew * vs[i]) / fx
    if lens == PINHOLE and D.any():
        in_registers = D[0], D[1], D[2], D[3], D[4], D[5], D[6], D[7]
        _undistort(in_registers, us.copy(), vs.copy(), us, vs)
    for i in range(len(pixels)):
        u, v = us[i], vs[i]
        if lens == EQUIRECTANGULAR:
            bearing = math.cos(v) * math.sin(u), math.sin(v), math.cos(v) * math.cos(u)
        elif lens == EQUIDISTANT:
            bearing = _unproject_fisheye(D, u, v)
        else:
            bearing = unit((u, v, 1.0))
        bearings[i, 0], bearings[i, 1], bearings[i, 2] = bearing
    return bearings


@kernel
def project(lens: int, K: Intrinsics, D: Floats, bearings: Floats) -> Floats:
    """Pixels; NaN behind a pinhole camera."""
    fx, fy, cx, cy, skew = K
    pixels = np.empty((len(bearings), 2))
    for i in range(len(bearings)):
        x, y, z = bearings[i, 0], bearings[i, 1], bearings[i, 2]
        if lens == EQUIRECTANGULAR:
            point = math.atan2(x, z), math.atan2(y, math.hypot(x, z))
        elif lens == EQUIDISTANT:
            across = math.hypot(x, y) + 1e-30
            radius = _fisheye_radius(D, math.atan2(across, z))[0]
            point = radius * x / across, radius * y / across
        else:
            point = _distort(D, x / z, y / z) if z > 0.0 else (math.nan, math.nan)
        pixels[i, 0], pixels[i, 1] = fx * point[0] + skew * point[1] + cx, fy * point[1] + cy
    return pixels
