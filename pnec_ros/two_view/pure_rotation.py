"""The model without translation, f = R f', and the test of whether the matches need more."""

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel, runtime, subroutine
from pnec_ros.geometry.rotations import rodrigues
from pnec_ros.geometry.vectors import (
    ZERO,
    ZEROS,
    Matrix,
    Vector,
    add,
    add_diagonal,
    add_outer,
    add_scaled,
    cross,
    dot,
    inverse,
    product,
    scaled,
    tangent_basis,
    times,
    trace,
)
from pnec_ros.two_view.inliers import GATE_SIGMAS, quantile, whitened_errors
from pnec_ros.two_view.matches import HOST, TARGET, Matches, bearing
from pnec_ros.two_view.refinement import geman_mcclure, variance

Whitened = Floats
"""(9, N): two axes across f, along which the noise of R f' is white; and f'."""

STEPS = 10
SAMPLED = 140
"""So many matches at most are enough to rule a pure rotation out."""
NEAR = 100.0
"""Beyond this squared residual, a match may be a moving object, and is no evidence either way."""
CAP = 9.0
EXPLAINED = 0.4
"""The least share of the inliers that a pure rotation must fit."""
EVIDENCE, CHANCE = 1.6, 8.0
"""Without parallax, the second residual adds 1 to the mean squared error. Parallax is real above
EVIDENCE + CHANCE / sqrt(matches), since the general model overfits a few matches."""


@subroutine
def whiten(matches: Matches, every: int, R: Matrix, regularisation: float) -> Whitened:
    """Of one match in so many. The axes hardly depend on R, so one R serves a whole fit."""
    rows = np.empty((9, -(-matches.shape[1] // every)))
    for k in range(rows.shape[1]):
        i = k * every
        a, b = tangent_basis(bearing(matches, HOST, i))
        aa, u, v = variance(matches, i, R, a, a)
        aa, ab = aa + regularisation, dot(b, add(u, v))
        rest = abs(variance(matches, i, R, b, b)[0] - ab * ab / aa) + regularisation
        b = scaled(1.0 / np.sqrt(rest), add_scaled(b, -ab / aa, a))
        rows[0, k], rows[1, k], rows[2, k] = scaled(1.0 / np.sqrt(aa), a)
        rows[3, k], rows[4, k], rows[5, k] = b
        rows[6, k], rows[7, k], rows[8, k] = bearing(matches, TARGET, i)
    return rows


@inlined
def _column(rows: Whitened, i: int, R: Matrix) -> Matrix:
    return bearing(rows, 0, i), bearing(rows, 3, i), times(R, bearing(rows, 6, i))


@subroutine
def squared_residuals(rows: Whitened, R: Matrix) -> Floats:
    """Chi-squared with two degrees of freedom for a pure rotation."""
    squared = np.empty(rows.shape[1])
    for i in range(len(squared)):
        a, b, g = _column(rows, i, R)
        squared[i] = dot(a, g) ** 2 + dot(b, g) ** 2
    return squared


@subroutine
def fit_rotation(rows: Whitened, R: Matrix, softness: float) -> tuple[Matrix, Matrix]:
    """Reweighted Gauss-Newton: R, and the covariance of w in R_true = exp([w]x) R."""
    R_covariance = ZEROS
    for _ in range(STEPS):
        H, gradient = ZEROS, ZERO
        for i in range(rows.shape[1]):
            a, b, g = _column(rows, i, R)
            weight = geman_mcclure(dot(a, g) ** 2 + dot(b, g) ** 2, softness)[1]
            J_a, J_b = cross(g, a), cross(g, b)
            H = add_outer(add_outer(H, weight, J_a, J_a), weight, J_b, J_b)
            gradient = add_scaled(
                add_scaled(gradient, weight * dot(a, g), J_a), weight * dot(b, g), J_b
            )
        R_covariance = inverse(add_diagonal(H, 1e-14 * trace(H) + 1e-50))
        w = scaled(-1.0, times(R_covariance, gradient))
        R = product(rodrigues(w), R)
        if -dot(w, gradient) * softness < 1e-3:
            break
    return R, R_covariance


@kernel
def explain_by_rotation(
    matches: Matches,
    inliers: Floats,
    R: Matrix,
    t: Vector,
    noise: float,
    regularisation: float,
    softness: float,
) -> tuple[Matrix, Matrix, Floats] | None:
    """A rotation, its covariance and its inliers, unless the general fit (R, t) is better."""
    every = len(inliers) // SAMPLED + 1
    rows = whiten(matches, every, R, regularisation)
    weights = inliers[::every].copy()
    unexplained = quantile(squared_residuals(rows, R), weights, 0.3)
    if unexplained > 4 * NEAR * noise:
        return None
    # The general fit may have traded some rotation for translation, so begin with a wide loss.
    turned, _ = fit_rotation(rows, R, 0.25 / max(unexplained, noise))
    if quantile(squared_residuals(rows, turned), weights, 0.3) > NEAR * noise:
        return None
    if every > 1:
        rows = whiten(matches, runtime(1), R, regularisation)
    turned, R_covariance = fit_rotation(rows, turned, softness)
    across = whitened_errors(matches, R, t, regularisation)[0]
    fitting, suffices = _compare(squared_residuals(rows, turned), across, inliers, noise)
    return (turned, R_covariance, fitting) if suffices else None


@subroutine
def _compare(squared: Floats, across: Floats, inliers: Floats, noise: float) -> tuple[Floats, bool]:
    """The rotation's inliers, and whether it does as well as the general fit."""
    fitting = np.empty(len(squared))
    explained = 0.0
    count = 0.0
    excess = 0.0
    for i in range(len(squared)):
        fitting[i] = 1.0 if squared[i] < GATE_SIGMAS**2 * noise else 0.0
        near = inliers[i] if squared[i] < NEAR * noise else 0.0
        explained, count = explained + fitting[i] - EXPLAINED * inliers[i], count + near
        excess += near * (min(squared[i] / noise, CAP) - min(across[i] / noise, CAP))
    return fitting, explained > 0.0 and not excess > EVIDENCE * count + CHANCE * count**0.5
