"""Two frames, and their relative pose by RANSAC and the PNEC."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.smoother.step import Lost
from pnec_ros.two_view.matches import Matches, match_by_id
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose, solve_robustly

CONSENSUS = 0.3
"""The least share of the matches that must be inliers."""
PAIR_SAMPLES, PREDICTED_SAMPLES = (16, math.inf), (6, math.inf)
"""The fewest and the most samples that RANSAC draws: in general, and from a settled motion."""


@dataclass(frozen=True)
class Frame:
    """One image's tracks on the world, sorted by id."""

    stamp_ns: int
    """On the `FrameClock`."""
    ids: Integers
    pixels: Floats
    bearings: Floats
    """With their covariances, as `matches.make_view` lays them out."""
    observations: Floats
    on_robot: Floats
    """The pixels of the tracks that were left out as a part of the robot."""


class Pair(NamedTuple):
    host: Frame
    target: Frame
    matches: Matches
    pose: RelativePose
    moving: int = 0
    """How many more matches were left out, as on something that moves."""


def match(host: Frame, target: Frame) -> Matches:
    return match_by_id(host.ids, host.bearings, target.ids, target.bearings)


def solve(
    matches: Matches,
    R0: Floats,
    t0: Floats | None,
    settings: EstimatorSettings,
    samples: tuple[int, float],
    compare_twins: bool = True,
) -> RelativePose:
    """RANSAC and the PNEC. Raises `Lost` unless enough matches agree."""
    count, fewest = matches.shape[1], settings.min_inliers
    if count < fewest:
        raise Lost(f"only {count} tracks continue from the last frame")
    pose = solve_robustly(matches, R0, t0, settings, samples, compare_twins)
    if (inliers := np.count_nonzero(pose.inliers)) < max(fewest, CONSENSUS * count):
        raise Lost(f"only {inliers} of {count} tracks agree on a motion")
    return pose
