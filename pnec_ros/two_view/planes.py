"""Measures how well one plane explains the parallax of two views."""

import math

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.vectors import (
    ZERO,
    ZEROS,
    Matrix,
    Vector,
    add_diagonal,
    add_outer,
    add_scaled,
    dot,
    inverse,
    scaled,
    times,
)
from pnec_ros.two_view.matches import Matches, rays

PLANAR_SCATTER = 0.05
"""A scene is a plane if its inverse depths lie this close to one."""


@kernel
def plane_scatter(matches: Matches, inliers: Floats, R: Matrix, t: Vector) -> float:
    """The share of the parallax that the best plane, |t| / distance = n . R f', leaves unexplained.

    It is the scene's relief plus noise.
    """
    H, gradient, total = ZEROS, ZERO, 1e-30
    for i in range(len(inliers)):
        f, g = rays(matches, i, R)
        towards = add_scaled(t, -dot(t, f), f)
        shift = -dot(towards, g)
        J_normal = scaled(dot(towards, towards), g)
        H = add_outer(H, inliers[i], J_normal, J_normal)
        gradient = add_scaled(gradient, inliers[i] * shift, J_normal)
        total += inliers[i] * shift**2
    n = times(inverse(add_diagonal(H, 1e-12)), gradient)
    return math.sqrt(abs(1.0 - dot(gradient, n) / total))
