"""The relative pose of two views: RANSAC, the chosen method, and the choice of model."""

import math
from dataclasses import dataclass

import numpy as np

from pnec_ros.base.arrays import Floats, Mask
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.vectors import (
    IDENTITY,
    Matrix,
    Vector,
    add_diagonal,
    as_array,
    as_matrix,
    product,
    scaled,
    transposed,
)
from pnec_ros.two_view.ambiguities import Motion, resolve_ambiguity
from pnec_ros.two_view.cold_start import align_bearings, search_rotation
from pnec_ros.two_view.first_stage import alternate, fibonacci_lattice
from pnec_ros.two_view.inliers import GATE_SIGMAS, reselect, typical_variance
from pnec_ros.two_view.matches import Matches
from pnec_ros.two_view.nec import minimise_eigenvalue
from pnec_ros.two_view.normal_equations import MAX_STEPS
from pnec_ros.two_view.pure_rotation import explain_by_rotation
from pnec_ros.two_view.ransac import find_consensus, score
from pnec_ros.two_view.refinement import refine
from pnec_ros.two_view.settings import EstimatorSettings

LOSS_SIGMAS = 2.5
THRESHOLD_RANGE_RAD = (3e-4, 2e-2)
FINE, RESELECTIONS = 1e-6, (1e-2, 1e-4)
"""Iterations end when the energy would fall by less than such a share."""


@dataclass(frozen=True)
class RelativePose:
    """x_host = R @ x_target + t."""

    R: Floats
    t: Floats
    """A unit vector, which means nothing if `rotation_only`."""
    inliers: Mask
    covariance: Floats
    """3x3, rad^2, of d in R_true = R @ exp(d)."""
    rotation_only: bool
    """The matches show no parallax, so the direction of travel is unobservable."""


def motion_of(pose: RelativePose) -> Motion:
    """As kernels take it."""
    return as_matrix(pose.R), tuple(pose.t.tolist())


def solve_all(matches: Matches, R0: Floats | None, settings: EstimatorSettings) -> RelativePose:
    """Trust every match and its covariance."""
    c = settings.regularisation
    inliers = np.ones(matches.shape[1])
    if R0 is None:
        R = search_rotation(matches, align_bearings(matches), c, settings.seed)
    else:
        R = as_matrix(R0)
    R, t = _first_stage(matches, inliers, R, None, settings)
    R, t, R_covariance, _ = refine(
        matches, inliers, R, t, c, 0.0, _refinement_steps(settings), FINE
    )
    return _pose(R, score(matches, R, t, 1e-2)[1], inliers, R_covariance, noise=1.0)


def solve_robustly(
    matches: Matches,
    R0: Floats | None,
    t0: Floats | None,
    settings: EstimatorSettings,
    samples: tuple[int, float] = (16, math.inf),
    ambiguities: bool = True,
) -> RelativePose:
    """Find the inliers, with `samples` as RANSAC's fewest and most, and measure their noise."""
    c = settings.regularisation
    R_start = align_bearings(matches) if R0 is None else as_matrix(R0)
    t_start = None if t0 is None else tuple(t0.tolist())
    limit = _ransac_limit(matches, settings)
    R, t, inliers = find_consensus(
        matches,
        R_start,
        t_start or IDENTITY[2],
        limit,
        settings.ransac_sample_size,
        samples[0],
        int(min(samples[1], settings.ransac_iterations)),
        settings.seed,
    )
    if ambiguities and settings.compare_twins:
        R, t = resolve_ambiguity(
            matches, inliers, (R, t), None if R0 is None else R_start, t_start, c
        )
    R, t = _first_stage(matches, inliers, R, t, settings)
    for tolerance in RESELECTIONS if settings.reselect_inliers else RESELECTIONS[-1:]:
        t = score(matches, R, t, limit)[1]
        chosen, noise = reselect(matches, inliers, R, t, c)
        inliers = chosen if settings.reselect_inliers else inliers
        softness = 1 / (LOSS_SIGMAS**2 * noise) if settings.robust_loss else 0.0
        R, t, R_covariance, _ = refine(
            matches, inliers, R, t, c, softness, _refinement_steps(settings), tolerance
        )
    if settings.rotation_only_model and (
        turn := explain_by_rotation(matches, inliers, R, t, noise, c, 1 / (LOSS_SIGMAS**2 * noise))
    ):
        R, R_covariance, inliers = turn
        return _pose(R, t, inliers, R_covariance, noise, rotation_only=True)
    return _pose(R, score(matches, R, t, limit)[1], inliers, R_covariance, noise)


def explains(matches: Matches, pose: RelativePose, R: Floats, settings: EstimatorSettings) -> bool:
    """Whether R, with a direction of its own, fits the pose's inliers about as well."""
    inliers = pose.inliers.astype(float)
    c = settings.regularisation
    other = minimise_eigenvalue(matches, inliers, as_matrix(R), 0, FINE)
    noises = (reselect(matches, inliers, *motion, c)[1] for motion in (other, motion_of(pose)))
    return next(noises) < 4 * max(next(noises), 0.5)


def _ransac_limit(matches: Matches, settings: EstimatorSettings) -> float:
    """An inlier's largest squared angle. The range guards against covariances of a wrong scale."""
    if settings.ransac_threshold:
        return 2 * settings.ransac_threshold  # 1 - cos(angle) is half the squared angle.
    tightest, widest = THRESHOLD_RANGE_RAD
    return min(max(GATE_SIGMAS**2 * typical_variance(matches), tightest**2), widest**2)


def _first_stage(
    matches: Matches, inliers: Floats, R: Matrix, t: Vector | None, settings: EstimatorSettings
) -> Motion:
    """The start of the refinement. `t` is RANSAC's, if that ran."""
    method = settings.method
    if method in ("nec", "nec_refined"):
        return minimise_eigenvalue(matches, inliers, R, MAX_STEPS, FINE)
    if t and (method == "refinement_only" or (method == "pnec" and settings.first_stage == "cold")):
        return R, t
    if method == "refinement_only":
        return minimise_eigenvalue(matches, inliers, R, 0, FINE)
    lattice = fibonacci_lattice(settings.lattice_points)
    return alternate(
        matches,
        inliers,
        R,
        settings.regularisation,
        settings.alternations,
        settings.scf_iterations,
        lattice,
        settings.lattice_rounds,
        FINE,
    )


def _refinement_steps(settings: EstimatorSettings) -> int:
    """With none, the refinement only supplies the covariance."""
    return 0 if settings.method in ("nec", "first_stage") else MAX_STEPS


def _pose(
    R: Matrix,
    t: Vector,
    inliers: Floats,
    R_covariance: Matrix,
    noise: float,
    rotation_only: bool = False,
) -> RelativePose:
    return RelativePose(*_as_arrays(R, t, inliers, R_covariance, noise), rotation_only)


@kernel
def _as_arrays(
    R: Matrix, t: Vector, inliers: Floats, R_covariance: Matrix, noise: float
) -> tuple[Floats, Floats, Mask, Floats]:
    """The kernels' covariance is in the host's axes, and for the noise as given."""
    C = add_diagonal(product(product(transposed(R), R_covariance), R), 0.0)
    direction, mask = np.empty(3), np.empty(len(inliers), np.bool_)
    direction[0], direction[1], direction[2] = t
    for i in range(len(mask)):
        mask[i] = inliers[i] > 0.0
    covariance = as_array((scaled(noise, C[0]), scaled(noise, C[1]), scaled(noise, C[2])))
    return as_array(R), direction, mask, covariance
