"""The lens models: between normalised image points, (pixel - centre) / focal, and bearings."""

import math

import numpy as np

from pnec_ros.geometry.arrays import Floats
from pnec_ros.geometry.jit import inlined, kernel
from pnec_ros.geometry.vectors import Vector, unit

PINHOLE, EQUIDISTANT, EQUIRECTANGULAR = range(3)
NOWHERE: Vector = (math.nan, math.nan, math.nan)
NEWTON_STEPS = 20


@inlined
def _radial(D: Floats, r2: float) -> tuple[float, float]:
    """The rational radial factor, and its derivative by r^2. D is k1 k2 p1 p2 k3 k4 k5 k6."""
    above = 1.0 + r2 * (D[0] + r2 * (D[1] + r2 * D[4]))
    below = 1.0 + r2 * (D[5] + r2 * (D[6] + r2 * D[7]))
    d_above = D[0] + r2 * (2.0 * D[1] + 3.0 * r2 * D[4])
    d_below = D[5] + r2 * (2.0 * D[6] + 3.0 * r2 * D[7])
    return above / below, (d_above - above / below * d_below) / below


@inlined
def _distort(D: Floats, x: float, y: float) -> tuple[float, float]:
    r2 = x * x + y * y
    factor = _radial(D, r2)[0] + 2.0 * (D[2] * y + D[3] * x)
    return x * factor + D[3] * r2, y * factor + D[2] * r2


@inlined
def _undistort(D: Floats, u: float, v: float) -> Vector:
    x, y = u, v
    for _ in range(NEWTON_STEPS):
        distorted_x, distorted_y = _distort(D, x, y)
        miss_x, miss_y = distorted_x - u, distorted_y - v
        factor, slope = _radial(D, x * x + y * y)
        if miss_x * miss_x + miss_y * miss_y < 1e-22:
            return unit((x, y, 1.0)) if factor > 0.0 else NOWHERE
        xx = factor + 2.0 * (x * x * slope + D[2] * y) + 6.0 * D[3] * x
        yy = factor + 2.0 * (y * y * slope + D[3] * x) + 6.0 * D[2] * y
        xy = 2.0 * (x * y * slope + D[2] * x + D[3] * y)
        determinant = xx * yy - xy * xy
        if determinant <= 0.0:  # Past the radius where the polynomial folds back.
            break
        x -= (yy * miss_x - xy * miss_y) / determinant
        y -= (xx * miss_y - xy * miss_x) / determinant
    return NOWHERE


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
def unproject(lens: int, D: Floats, points: Floats) -> Floats:
    """Unit bearings of normalised points; NaN where the lens sees nothing."""
    bearings = np.empty((len(points), 3))
    undistorted = not D.any()
    for i in range(len(points)):
        u, v = points[i, 0], points[i, 1]
        if lens == EQUIRECTANGULAR:
            bearing = math.cos(v) * math.sin(u), math.sin(v), math.cos(v) * math.cos(u)
        elif lens == EQUIDISTANT:
            bearing = _unproject_fisheye(D, u, v)
        else:
            bearing = unit((u, v, 1.0)) if undistorted else _undistort(D, u, v)
        bearings[i, 0], bearings[i, 1], bearings[i, 2] = bearing
    return bearings


@kernel
def project(lens: int, D: Floats, bearings: Floats) -> Floats:
    """Normalised points of directions; NaN behind a pinhole camera."""
    points = np.empty((len(bearings), 2))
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
        points[i, 0], points[i, 1] = point
    return points
