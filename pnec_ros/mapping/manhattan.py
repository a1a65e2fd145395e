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

from pnec_ros.base.arrays import EYE, Floats, cross_rows
from pnec_ros.geometry import rotations
from pnec_ros.mapping.lines import Lines

SAMPLES, SEARCHED_LINES = 120, 60
INLIER_RAD = math.radians(2)
LOSS_WIDTHS_RAD = np.radians((2.0, 1.0, 0.0, 0.0))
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
"""A predicted frame with this support needs no search, and wins with this share of the best."""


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
    expected = max((refine(lines, R) for R in predicted), key=lambda fit: fit.support, default=None)
    if expected and expected.support > AMPLE_SUPPORT:
        return expected
    found = refine(lines, _search(lines, rng))
    return expected if expected and expected.support > NEARLY_AS_GOOD * found.support else found


def residuals(lines: Lines, R: Floats) -> tuple[Floats, Floats]:
    """(..., N, 3): r for each line and direction, and |m x d|. R may be a stack."""
    sines = np.sqrt(np.maximum(1 - (lines.middles @ R) ** 2, 0.01))
    return lines.normals @ R / sines, sines


def refine(lines: Lines, R: Floats) -> ManhattanFit:
    """Gauss-Newton under Geman-McClure's loss, with each line on its nearest direction."""
    rows = np.arange(len(lines.sigmas))
    for width in LOSS_WIDTHS_RAD:
        errors, sines = residuals(lines, R)
        nearest = abs(errors).argmin(axis=1)
        error, variances = errors[rows, nearest], lines.sigmas**2 + width**2
        J = cross_rows(R.T[nearest], lines.normals) / sines[rows, nearest, None]
        weighted = J.T / (variances * (1 + error**2 / (LOSS_SIGMAS**2 * variances)) ** 2)
        information = weighted @ J
        R = rotations.exp(-np.linalg.solve(information + DAMPING * EYE, weighted @ error)) @ R
    shares = lines.shares * (abs(error) < INLIER_RAD)
    fitted = np.sort(shares)[-3:].sum()
    support = float((shares.sum() - fitted) / (1 - fitted + 1e-9))
    order = np.argsort(abs(error))
    median = error[order[np.searchsorted(np.cumsum(shares[order]), shares.sum() / 2)]]
    scatter2 = max((1.48 * median) ** 2, LEAST_SCATTER_RAD**2)
    information *= support ** (2 * CLUTTER_POWER) * USUAL_SCATTER_RAD**2 / scatter2
    return ManhattanFit(
        R, np.linalg.inv(information + EYE) + SHARED_SCATTER**2 * scatter2 * EYE, support
    )


def _search(lines: Lines, rng: np.random.Generator) -> Floats:
    """RANSAC: two lines meet in the first direction, and a third line gives the second."""
    a, b, c = lines.normals[rng.choice(len(lines.shares), (3, SAMPLES), p=lines.shares)]
    first = cross_rows(a, b)
    second = cross_rows(first, c)
    frames = np.stack((first, second, cross_rows(first, second)), axis=2)
    lengths = np.linalg.norm(frames, axis=1, keepdims=True)
    frames = np.where((lengths > 1e-9).all(axis=2, keepdims=True), frames / (lengths + 1e-30), EYE)
    longest = Lines(*(each[:SEARCHED_LINES] for each in lines))
    errors = abs(residuals(longest, frames)[0]).min(axis=2)
    return np.asarray(
        frames[(np.maximum(1 - (errors / INLIER_RAD) ** 2, 0) @ longest.shares).argmax()]
    )


def nearest_symmetry(R_a_b: Floats) -> Floats:
    """The one of a cube's 24 rotations that is nearest. Lines cannot tell them apart."""
    return np.asarray(_SYMMETRIES[np.einsum("kij,ij->k", _SYMMETRIES, R_a_b).argmax()])


_SYMMETRIES = np.round(Rotation.create_group("O").as_matrix())
