"""Inliers by whitened residual and by depth, and the noise that the residuals show."""

import math

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.vectors import Matrix, Vector, add_scaled, dot, trace
from pnec_ros.two_view.matches import HOST, TARGET, Matches, covariance, rays
from pnec_ros.two_view.refinement import variance, whitened_residual

GATE_SIGMAS = 4.0
NEAREST_FACTOR = 3.0
"""A point this many times nearer than nine in ten of the others is taken for a mismatch."""
MEDIAN_OF_CHI2 = 0.4549
SMALLEST_NOISE = 1e-4
PRIOR_MATCHES = 5.0


@inlined
def _total(weights: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    return total


@kernel
def quantile(values: Floats, weights: Floats, share: float) -> float:
    """Of positive values, to 2%. Bisection vectorises, and sorting does not."""
    wanted = share * _total(weights)
    low = 1e-20
    high = 1e20
    while high > 1.02 * low:
        middle, below = math.sqrt(low * high), 0.0
        for i in range(len(values)):
            below += weights[i] if values[i] < middle else 0.0
        low, high = (middle, high) if below < wanted else (low, middle)
    return high


@kernel
def typical_variance(matches: Matches) -> float:
    """The median variance per axis and view, rad^2."""
    variances, weights = np.empty(matches.shape[1]), np.empty(matches.shape[1])
    for i in range(len(variances)):
        both = trace(covariance(matches, HOST, i)) + trace(covariance(matches, TARGET, i))
        variances[i], weights[i] = 0.25 * both, 1.0
    return quantile(variances, weights, 0.5)


@inlined
def noise_factor(measured: float, count: float) -> float:
    """The factor on the given covariances. A few matches cannot overrule them."""
    spare = max(count - 5.0, 0.0)
    trust = spare / (spare + PRIOR_MATCHES)
    return max(measured * count / max(spare, 1.0), SMALLEST_NOISE) ** trust


@inlined
def _along(
    matches: Matches, i: int, R: Matrix, t: Vector, regularisation: float
) -> tuple[float, float]:
    """The whitened parallax along the epipolar line, and |t| over the point's distance."""
    f, g = rays(matches, i, R)
    towards = add_scaled(t, -dot(t, f), f)
    shift = -dot(towards, g)
    sigma2 = variance(matches, i, R, towards, towards)[0] + regularisation
    return shift / math.sqrt(sigma2), shift / (dot(towards, towards) + 1e-12)


@kernel
def whitened_errors(
    matches: Matches, R: Matrix, t: Vector, regularisation: float
) -> tuple[Floats, Floats, Floats]:
    """Per match, the squared residual across the epipolar line, then `_along`'s two values."""
    count = matches.shape[1]
    across, along, inverse_depths = np.empty(count), np.empty(count), np.empty(count)
    for i in range(len(across)):
        across[i] = whitened_residual(matches, i, R, t, regularisation)[0] ** 2
    for i in range(len(across)):
        along[i], inverse_depths[i] = _along(matches, i, R, t, regularisation)
    return across, along, inverse_depths


@kernel
def reselect(
    matches: Matches, inliers: Floats, R: Matrix, t: Vector, regularisation: float
) -> tuple[Floats, float]:
    """The new inliers, and the noise factor that the old ones show."""
    across, along, inverse_depths = whitened_errors(matches, R, t, regularisation)
    noise = noise_factor(quantile(across, inliers, 0.5) / MEDIAN_OF_CHI2, _total(inliers))
    gate = GATE_SIGMAS * math.sqrt(noise)
    nearest = NEAREST_FACTOR * quantile(inverse_depths, inliers, 0.9)
    chosen = np.empty(len(inliers))
    for i in range(len(chosen)):
        plausible = (along[i] > -gate) & ((inverse_depths[i] < nearest) | (along[i] < gate))
        chosen[i] = 1.0 if (across[i] < gate * gate) & plausible else 0.0
    return chosen, noise
