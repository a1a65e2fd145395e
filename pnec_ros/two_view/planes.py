"""How well one plane explains the parallax of two views, and that plane's other motion."""

import math

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.rotations import rodrigues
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
    product,
    scaled,
    times,
)
from pnec_ros.two_view.matches import Matches, rays

PLANAR_SCATTER = 0.05
"""A scene is a plane if its inverse depths lie this close to one."""


def plane_scatter(matches: Matches, inliers: Floats, R: Matrix, t: Vector) -> float:
    """The share of the parallax that the best plane leaves unexplained: relief, plus noise."""
    return fit_plane(matches, inliers, R, t)[1]


def planar_twin(matches: Matches, inliers: Floats, R: Matrix, t: Vector) -> Matrix:
    """The rotation of the other motion that moves the best plane alike.

    The plane's homography is (I + t n^T) R, and t n^T = n t^T + [n x t]x. So for a small move, the
    normal and the direction of travel can change places, with a further turn by n x t. For any
    move, that turn's angle a has tan(a / 2) = |n x t| / (2 + n . t).
    """
    n = fit_plane(matches, inliers, R, t)[0]
    axis = cross(n, t)
    size = math.hypot(*axis) + 1e-30
    angle = 2 * math.atan2(size, 2 + dot(n, t))
    return product(rodrigues(scaled(angle / size, axis)), R)


@kernel
def fit_plane(matches: Matches, inliers: Floats, R: Matrix, t: Vector) -> tuple[Vector, float]:
    """The n in |t| / distance = n . R f', and its `plane_scatter`."""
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
    return n, math.sqrt(abs(1.0 - dot(gradient, n) / total))
