"""The solver for callers who have their own matches."""

import math
from dataclasses import replace
from functools import lru_cache

from numpy.typing import ArrayLike

from pnec_ros.base.arrays import Floats, shaped
from pnec_ros.geometry.rotations import checked_rotation
from pnec_ros.two_view.checks import check_bearings, check_covariances
from pnec_ros.two_view.matches import EXACT, make_matches
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose, solve_all, solve_robustly

MIN_MATCHES = 5
_DEFAULTS = EstimatorSettings()


def estimate_relative_pose(
    f_host: ArrayLike,
    f_target: ArrayLike,
    cov_target: ArrayLike,
    R0: ArrayLike | None = None,
    method: str | None = None,
    ransac: bool = True,
    *,
    cov_host: ArrayLike | None = None,
    settings: EstimatorSettings = _DEFAULTS,
) -> RelativePose:
    """The pose with x_host = R @ x_target + t, from matched bearings anywhere on the sphere.

    Args:
        f_host, f_target: Unit bearings, (N, 3), with N >= 5.
        cov_target, cov_host: Their covariances, (N, 3, 3), in rad^2.
        R0: A guess at R. The solver finds R without one.
        method: "pnec", "nec", "nec_refined", "first_stage" or "refinement_only". By default the
            one in `settings`, which is "pnec".
        ransac: Expect outliers, and take the noise's scale from the residuals. Without it, every
            match and covariance is trusted, as in the paper's Algorithm 1.

    Raises:
        ValueError: Names the argument that is wrong, or says that no pose can be told.
    """
    host = _bearings("f_host", f_host, None)
    count = len(host)
    target = _bearings("f_target", f_target, count)
    host_spread = EXACT if cov_host is None else _covariances("cov_host", cov_host, count)
    matches = make_matches(host, host_spread, target, _covariances("cov_target", cov_target, count))
    start = None if R0 is None else checked_rotation("R0", R0)
    settings = settings if method is None else _with_method(settings, method)
    pose = (
        solve_robustly(matches, start, None, settings)
        if ransac
        else solve_all(matches, start, settings)
    )
    if not math.isfinite(sum(pose.t.tolist() + pose.covariance.ravel().tolist())):
        raise ValueError(
            "f_host and f_target do not determine a pose; give more, and distinct, points"
        )
    return pose


@lru_cache(maxsize=32)
def _with_method(settings: EstimatorSettings, method: str) -> EstimatorSettings:
    return replace(settings, method=method)


def _bearings(name: str, value: ArrayLike, count: int | None) -> Floats:
    bearings = shaped(name, value, (count, 3))
    if len(bearings) < MIN_MATCHES:
        raise ValueError(f"{name} has {len(bearings)} bearings, and a pose needs {MIN_MATCHES}")
    check_bearings(name, bearings)
    return bearings


def _covariances(name: str, value: ArrayLike, count: int) -> Floats:
    covariances = shaped(name, value, (count, 3, 3))
    check_covariances(name, covariances)
    return covariances
