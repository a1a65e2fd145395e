"""The model without translation, f = R f', and the test of whether the matches need more."""

import numpy as np

from pnec_ros.estimation.inliers import GATE_SIGMAS, quantile, whitened_errors
from pnec_ros.estimation.matches import HOST, TARGET, Matches, bearing
from pnec_ros.estimation.refinement import geman_mcclure, variance
from pnec_ros.geometry.arrays import Floats
from pnec_ros.geometry.jit import inlined, kernel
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

STEPS = 10
NEAR = 100.0
"""Beyond this squared residual, a match may be a moving object, and is no evidence either way."""
CAP = 9.0
EXPLAINED = 0.4
"""The least share of the inliers that a pure rotation must fit."""
EVIDENCE, CHANCE = 1.6, 8.0
"""Without parallax, the second residual adds 1 to the mean squared error. Parallax is real above
EVIDENCE + CHANCE / sqrt(matches), since the general model overfits a few matches."""


@inlined
def _whitened_axes(
    matches: Matches, i: int, R: Matrix, regularisation: float
) -> tuple[Vector, Vector]:
    """Two axes across f, along which the noise of R f' is uncorrelated and of variance 1."""
    a, b = tangent_basis(bearing(matches, HOST, i))
    aa, u, v = variance(matches, i, R, a, a)
    aa, ab = aa + regularisation, dot(b, add(u, v))
    rest = abs(variance(matches, i, R, b, b)[0] - ab * ab / aa) + regularisation
    return scaled(1.0 / np.sqrt(aa), a), scaled(1.0 / np.sqrt(rest), add_scaled(b, -ab / aa, a))


@kernel
def squared_residuals(matches: Matches, R: Matrix, regularisation: float) -> Floats:
    """Whitened; chi-squared with two degrees of freedom for a pure rotation."""
    squared = np.empty(matches.shape[1])
    for i in range(len(squared)):
        a, b = _whitened_axes(matches, i, R, regularisation)
        g = times(R, bearing(matches, TARGET, i))
        squared[i] = dot(a, g) ** 2 + dot(b, g) ** 2
    return squared


@kernel
def fit_rotation(
    matches: Matches, R: Matrix, regularisation: float, softness: float
) -> tuple[Matrix, Matrix]:
    """Reweighted Gauss-Newton: R, and the covariance of w in R_true = exp([w]x) R."""
    spread = ZEROS
    for _ in range(STEPS):
        H, slope = ZEROS, ZERO
        for i in range(matches.shape[1]):
            a, b = _whitened_axes(matches, i, R, regularisation)
            g = times(R, bearing(matches, TARGET, i))
            weight = geman_mcclure(dot(a, g) ** 2 + dot(b, g) ** 2, softness)[1]
            by_a, by_b = cross(g, a), cross(g, b)
            H = add_outer(add_outer(H, weight, by_a, by_a), weight, by_b, by_b)
            slope = add_scaled(
                add_scaled(slope, weight * dot(a, g), by_a), weight * dot(b, g), by_b
            )
        spread = inverse(add_diagonal(H, 1e-14 * trace(H) + 1e-50))
        w = scaled(-1.0, times(spread, slope))
        R = product(rodrigues(w), R)
        if -dot(w, slope) * softness < 1e-3:
            break
    return R, spread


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
    unexplained = quantile(squared_residuals(matches, R, regularisation), inliers, 0.3)
    if unexplained > 4 * NEAR * noise:
        return None
    # The general fit may have traded some rotation for translation, so begin with a wide loss.
    turned, _ = fit_rotation(matches, R, regularisation, 0.25 / max(unexplained, noise))
    turned, spread = fit_rotation(matches, turned, regularisation, softness)
    squared = squared_residuals(matches, turned, regularisation) / noise
    fitting, near = squared < GATE_SIGMAS**2, (squared < NEAR) & (inliers > 0)
    if np.count_nonzero(fitting) <= EXPLAINED * inliers.sum():
        return None
    count = np.count_nonzero(near)
    across = whitened_errors(matches, R, t, regularisation)[0] / noise
    if (
        np.minimum(squared, CAP) - np.minimum(across, CAP)
    ) @ near > EVIDENCE * count + CHANCE * count**0.5:
        return None
    return turned, spread, fitting.astype(float)
