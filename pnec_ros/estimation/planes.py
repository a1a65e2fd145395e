"""Whether one plane fills the view."""

import math

from pnec_ros.estimation.matches import HOST, TARGET, Matches, bearing
from pnec_ros.geometry.arrays import Floats
from pnec_ros.geometry.jit import kernel
from pnec_ros.geometry.vectors import (
    ZERO,
    ZEROS,
    Matrix,
    Vector,
    add_diagonal,
    add_outer,
    add_scaled,
    cross,
    dot,
    inverse,
    scaled,
    times,
)

PLANAR_SCATTER = 0.05
"""A scene is a plane if its inverse depths lie this close to one."""


@kernel
def fit_plane(
    matches: Matches, inliers: Floats, R: Matrix, t: Vector
) -> tuple[Vector, float, float]:
    """The n in |t| / distance = n . R f', and what is left along and across the epipolar lines.

    Both are shares of the parallax. The first is the scene's relief plus noise, the second noise.
    """
    H, pull, total, across = ZEROS, ZERO, 1e-30, 0.0
    for i in range(len(inliers)):
        f, g = bearing(matches, HOST, i), times(R, bearing(matches, TARGET, i))
        towards = add_scaled(t, -dot(t, f), f)
        shift, by_n = -dot(towards, g), scaled(dot(towards, towards), g)
        H = add_outer(H, inliers[i], by_n, by_n)
        pull = add_scaled(pull, inliers[i] * shift, by_n)
        total += inliers[i] * shift**2
        across += inliers[i] * dot(t, cross(f, g)) ** 2
    n = times(inverse(add_diagonal(H, 1e-12)), pull)
    return n, math.sqrt(abs(1.0 - dot(pull, n) / total)), math.sqrt(across / total)
