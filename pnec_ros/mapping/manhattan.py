"""Fits a Manhattan frame, which is three vanishing directions at right angles, to one view's lines.

A line that runs along the direction d lies in a plane with it, so n . d = 0 for the plane's normal
n. The residual is the angle by which the segment must turn about its middle m for that:

    r = n . d / |m x d|
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import EYE, Floats, Integers
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.rotations import rodrigues
from pnec_ros.geometry.vectors import (
    IDENTITY,
    ZERO,
    ZEROS,
    Matrix,
    Vector,
    add_diagonal,
    add_outer,
    add_scaled,
    as_matrix,
    cross,
    dot,
    inverse,
    product,
    scaled,
    times,
    unit,
    vector,
)
from pnec_ros.mapping.lines import Lines
from pnec_ros.two_view.refinement import geman_mcclure

SAMPLES, SEARCHED_LINES = 120, 60
INLIER_RAD = math.radians(2)
LOSS_WIDTHS_RAD = (math.radians(2.0), math.radians(1.0), 0.0, 0.0)
"""Graduated non-convexity: each iteration widens the robust loss by this."""
LOSS_SIGMAS = 3.0
DAMPING = math.radians(10) ** -2
USUAL_SCATTER_RAD, LEAST_SCATTER_RAD = math.radians(0.45), math.radians(0.12)
"""Of the inliers' residuals. The covariance grows with their scatter."""
SHARED_SCATTER = 0.9
"""This share of it is common to all lines, as that of a wrong lens or a crooked wall is."""
CLUTTER_POWER = 2.5
"""A fit's error grows with this power of one over its support, as clutter passes for inliers."""
AMPLE_SUPPORT, NEARLY_AS_GOOD = 0.6, 0.85
"""A predicted frame with this support needs no search, and wins with this share of the best: a
frame that is hardly better than a poor one is not to be believed."""


class ManhattanFit(NamedTuple):
    R_camera_frame: Floats
    """Its columns are the directions."""
    covariance: Floats
    """Of d in R_true = exp(d) R_camera_frame."""
    support: float
    """The share of the lines' length that runs along its directions. The three longest such lines
    don't count, as some frame fits any three."""


def find_frame(lines: Lines, predicted: Sequence[Floats], rng: np.random.Generator) -> ManhattanFit:
    """The dominant frame. One direction alone fits many frames, so predicted ones come first."""
    expected = max(
        (refine(lines, as_matrix(R.T)) for R in predicted),
        key=lambda fit: fit.support,
        default=None,
    )
    if expected and expected.support > AMPLE_SUPPORT:
        return expected
    samples = lines.shares.cumsum()[:-1].searchsorted(rng.random((SAMPLES, 3)))
    found = refine(lines, _search(lines, samples))
    return expected if expected and expected.support > NEARLY_AS_GOOD * found.support else found


@inlined
def residual(lines: Lines, i: int, directions: Matrix) -> tuple[float, Vector]:
    """Line i's r for the nearest direction, and its Jacobian by a turn of the directions."""
    n, m = vector(lines.normals[i]), vector(lines.middles[i])
    least, J = math.inf, ZERO
    for d in directions:
        per_sine = 1.0 / math.sqrt(max(1.0 - dot(m, d) ** 2, 0.01))
        if abs(per_sine * dot(n, d)) < abs(least):
            least = per_sine * dot(n, d)
            J = scaled(per_sine, cross(d, n))
    return least, J


@kernel
def _fit(lines: Lines, directions: Matrix) -> tuple[Matrix, Matrix, Floats]:
    """Gauss-Newton under Geman-McClure's loss: the directions, their information, and each r."""
    errors, H = np.empty(len(lines.sigmas)), ZEROS
    for width in LOSS_WIDTHS_RAD:
        H, gradient = ZEROS, ZERO
        for i in range(len(errors)):
            errors[i], J = residual(lines, i, directions)
            variance = lines.sigmas[i] ** 2 + width**2
            weight = geman_mcclure(errors[i] ** 2 / variance, 1 / LOSS_SIGMAS**2)[1] / variance
            H = add_outer(H, weight, J, J)
            gradient = add_scaled(gradient, weight * errors[i], J)
        directions = product(
            directions, rodrigues(times(inverse(add_diagonal(H, DAMPING)), gradient))
        )
    return directions, H, errors


def refine(lines: Lines, directions: Matrix) -> ManhattanFit:
    directions, H, errors = _fit(lines, directions)
    errors = abs(errors)
    shares = lines.shares * (errors < INLIER_RAD)
    order = errors.argsort()
    running = shares[order].cumsum()
    fitted = sum(sorted(shares.tolist())[-3:])
    support = float(running[-1] - fitted) / (1 - fitted + 1e-9)
    median = errors[order[running.searchsorted(running[-1] / 2)]]
    scatter2 = max((1.48 * median) ** 2, LEAST_SCATTER_RAD**2)
    information = support ** (2 * CLUTTER_POWER) * USUAL_SCATTER_RAD**2 / scatter2 * np.array(H)
    covariance = np.linalg.inv(information + EYE) + SHARED_SCATTER**2 * scatter2 * EYE
    return ManhattanFit(np.array(directions).T, covariance, support)


@kernel
def _search(lines: Lines, samples: Integers) -> Matrix:
    """RANSAC: two lines meet in the first direction, and a third line gives the second."""
    best, most = IDENTITY, 0.0
    for k in range(len(samples)):
        first = cross(vector(lines.normals[samples[k, 0]]), vector(lines.normals[samples[k, 1]]))
        second = cross(first, vector(lines.normals[samples[k, 2]]))
        if dot(second, second) < 1e-12:
            continue
        directions = (unit(first), unit(second), unit(cross(first, second)))
        score = 0.0
        for i in range(min(len(lines.shares), SEARCHED_LINES)):
            error = residual(lines, i, directions)[0] / INLIER_RAD
            score += lines.shares[i] * max(1.0 - error**2, 0.0)
        if score > most:
            best, most = directions, score
    return best


def nearest_symmetry(R_a_b: Floats) -> Floats:
    """The one of a cube's 24 rotations that is nearest. Lines cannot tell them apart."""
    return np.asarray(_SYMMETRIES[np.einsum("kij,ij->k", _SYMMETRIES, R_a_b).argmax()])


_SYMMETRIES = np.round(Rotation.create_group("O").as_matrix())
