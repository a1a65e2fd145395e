"""The rotation while heading straight for a plane, or away from it.

A plane's two motions swap the direction of travel t and the normal n. Where those nearly agree,
noise alone parts the two, and nothing ranks them. Their middle, though, is well known: it is the
rotation nearest to the homography (I + t n^T) R.
"""

import math

import numpy as np

from pnec_ros.estimation.matches import Matches
from pnec_ros.estimation.planes import PLANAR_SCATTER, fit_plane
from pnec_ros.estimation.solver import RelativePose
from pnec_ros.geometry import rotations
from pnec_ros.geometry.arrays import Floats
from pnec_ros.geometry.vectors import as_matrix, cross

Solved = tuple[Matches, RelativePose]

LIKELY, POSSIBLE = 4.0, 6.0
"""Noise parts t and n by a sine of up to this times the root of its share of the parallax."""
WIDEST_SINE = 0.4
"""With little parallax, any direction would pass for head-on."""
HEADING_SIGMA_RAD = 0.05
"""How far the true direction of travel lies from the middle one."""


def head_on_rotation(pair: Solved, farthest: Solved) -> tuple[Floats, Floats] | None:
    """The pair's middle rotation and its covariance, or None for any other scene or motion.

    The pair is too noisy to tell head-on from slightly oblique, so the longest baseline decides.
    """
    if pair[1].rotation_only or farthest[1].rotation_only:
        return None
    _, scatter, noise, sine = _plane(*farthest)
    if not (scatter < PLANAR_SCATTER and sine < min(LIKELY * math.sqrt(noise), WIDEST_SINE)):
        return None
    n, scatter, noise, sine = _plane(*pair)
    if not (scatter < 2 * max(PLANAR_SCATTER, noise) and sine < POSSIBLE * math.sqrt(noise)):
        return None
    pose = pair[1]
    R = rotations.exp(np.cross(n, pose.t) / (2.0 + n @ pose.t)) @ pose.R
    ahead = R.T @ pose.t
    sideways = np.eye(3) - np.outer(ahead, ahead)
    return R, pose.covariance + HEADING_SIGMA_RAD**2 * (n @ n) * sideways


def _plane(matches: Matches, pose: RelativePose) -> tuple[Floats, float, float, float]:
    """`fit_plane`'s values, and the sine between t and n."""
    t = tuple(pose.t.tolist())
    n, scatter, noise = fit_plane(matches, pose.inliers.astype(float), as_matrix(pose.R), t)
    return np.array(n), scatter, noise, math.hypot(*cross(n, t)) / (math.hypot(*n) + 1e-30)
