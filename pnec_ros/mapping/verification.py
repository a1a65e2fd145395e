"""Geometric verification of a loop closure, which also measures its rotation.

ORB matches say roughly where things are, KLT refines that, and RANSAC with the PNEC gives the
rotation between the two keyframes.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray, length, square
from pnec_ros.geometry.rotations import angle_between, log, nearest_rotation
from pnec_ros.geometry.unscented import unproject_with_covariance
from pnec_ros.mapping.descriptors import match
from pnec_ros.mapping.keyframe import Keyframe
from pnec_ros.mapping.tones import in_tones_of
from pnec_ros.tracking.flow import interpolate_flow
from pnec_ros.tracking.klt import Features, KltOptions, Search, take_templates, track
from pnec_ros.tracking.patch import make_pattern
from pnec_ros.tracking.pyramid import Pyramid
from pnec_ros.two_view.ambiguities import polished_twin, whitened_cost
from pnec_ros.two_view.inliers import reselect
from pnec_ros.two_view.matches import EXACT, Matches, make_matches
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose, motion_of, solve_robustly

FEWEST_MATCHES, FEWEST_INLIERS = 12, 25
PARALLAX = 0.05
"""Matches may lie this share of the picture's diagonal from one similarity."""
CONFIRMED = 0.25
"""The least share of the anchors in view that must be found and fit."""
CORRELATION = 10.0
"""The factor on a loop's covariance, since a change of viewpoint biases all patches alike."""
SHUTTER_SHARE = 0.2
"""The relative error of a frame's rolling-shutter correction."""
DISTINCT_RAD = math.radians(3)
"""Motions that differ by less are one loop closure, whose covariance covers both."""
TIE = 1.0
"""Two motions tie if their mean costs differ by less, since a new viewpoint biases the patches."""
_KLT_OPTIONS = KltOptions(make_pattern(round_off=False), 6, 8, True, True, 0.2, True, 0, 1.0)
_SETTINGS = [EstimatorSettings(ransac_iterations=60, seed=seed) for seed in (0, 1)]


class DescriptorMatches(NamedTuple):
    """What the descriptors show."""

    host: Floats
    target: Floats
    shape: Floats
    """(2, 2): how a patch turns and grows."""


class LoopClosure(NamedTuple):
    R_host_target: Floats
    covariance: Floats
    """In the target's axes."""
    overlap: float
    """The share of the host's anchors that were found."""


def match_descriptors(host: Keyframe, target: Keyframe) -> DescriptorMatches | None:
    rows, columns = match(host.descriptors, host.corners, target.descriptors, 1)
    if len(rows) < FEWEST_MATCHES:
        return None
    before, after = host.corners[rows], target.corners[columns]
    reach = PARALLAX * np.hypot(target.camera.width, target.camera.height) / target.shrinkage
    similarity, fits = cv2.estimateAffinePartial2D(
        before, after, ransacReprojThreshold=reach, maxIters=200, refineIters=1
    )
    if similarity is None or fits.sum() < FEWEST_MATCHES:
        return None
    shape = np.asarray(similarity[:, :2], float)
    fitting = fits.ravel() > 0
    plausible = 0.25 < np.linalg.det(shape) < 4
    return DescriptorMatches(before[fitting], after[fitting], shape) if plausible else None


def verify(
    host: Keyframe,
    target: Keyframe,
    coarse: DescriptorMatches,
    expected: Floats | None,
    readout_s: float,
) -> Generator[None, None, list[LoopClosure]]:
    """The loop closure; two if they fit alike; or none if too few patches fit. It yields to spread
    out its work."""
    f_host, f_target = (
        np.nan_to_num(view.camera.unproject(view.in_image(points)), nan=1.0)
        for view, points in ((host, coarse.host), (target, coarse.target))
    )
    R = nearest_rotation(f_host.T @ f_target)
    guesses = _predict(host, target, R, f_host, coarse)
    inside = ((guesses > 8) & (guesses < np.subtract(target.picture.shape[::-1], 9))).all(axis=1)
    if inside.sum() < FEWEST_INLIERS:
        return []
    relit = in_tones_of(host.picture, coarse.host, target.picture, coarse.target)
    pyramids = _pyramid(host.picture), _pyramid(relit)
    yield
    anchors, found, pixel_covariances = _find(
        pyramids, host.anchors[inside], guesses[inside], coarse.shape
    )
    before, after = host.in_image(anchors), target.in_image(found)
    seen = host.observations
    if host.camera == target.camera:  # Two estimates of one lens would feign a turn.
        seen = seen._replace(lens=target.observations.lens)
    f_host = seen.bearings(host.camera, before, readout_s)
    f_target = target.observations.bearings(target.camera, after, readout_s)
    scaled = pixel_covariances * target.shrinkage**2
    covariances = unproject_with_covariance(target.camera, after, scaled)[1]
    if len(found) < FEWEST_INLIERS or not np.isfinite(f_host.sum() + covariances.sum()):
        return []
    matches = make_matches(f_host, EXACT, f_target, covariances)
    poses = solve_wide_baseline(matches, R if expected is None else expected)
    if poses[0].inliers.sum() < max(FEWEST_INLIERS, CONFIRMED * inside.sum(), len(found) / 2):
        return []
    shutters = sum(
        float(np.square(view.observations.warp(readout_s)).sum()) for view in (host, target)
    )
    by_shutters = SHUTTER_SHARE**2 * shutters * np.eye(3)
    return [
        LoopClosure(pose.R, pose.covariance + by_shutters, pose.inliers.sum() / len(host.anchors))
        for pose in poses
    ]


def solve_wide_baseline(matches: Matches, R0: Floats) -> list[RelativePose]:
    """The best motion, and another one if it fits as well.

    Two views often share only a wall, whose two motions may be tens of degrees apart. So RANSAC
    runs again with other samples, from the first result's planar twin.
    """
    first = solve_robustly(matches, R0, None, _SETTINGS[0])
    inliers, c = first.inliers.astype(float), _SETTINGS[0].regularisation
    noise = reselect(matches, inliers, *motion_of(first), c)[1]
    R_twin, t_twin = map(np.array, polished_twin(matches, inliers, motion_of(first), c, noise))
    second = solve_robustly(matches, R_twin, t_twin, _SETTINGS[1])
    apart = log(first.R.T @ second.R)
    spread: Floats = np.zeros((3, 3))
    if length(apart) < DISTINCT_RAD:  # RANSAC may have left the twin for the first result again.
        second, spread = replace(first, R=R_twin, t=t_twin), square(apart)
    poses = [
        replace(pose, covariance=CORRELATION * pose.covariance + spread) for pose in (first, second)
    ]
    if not angle_between(first.R, second.R) > DISTINCT_RAD:
        return poses[:1]
    costs = [whitened_cost(matches, *motion_of(pose), c, noise) / len(inliers) for pose in poses]
    return [poses[k] for k in np.argsort(costs) if costs[k] < min(costs) + TIE]


def _predict(
    host: Keyframe, target: Keyframe, R: Floats, f_matched: Floats, coarse: DescriptorMatches
) -> Floats:
    """Where the turn and the nearby matches' parallax put the host's anchors."""
    f_anchors = np.nan_to_num(host.camera.unproject(host.in_image(host.anchors)), nan=1.0)
    turned, matched = (
        np.nan_to_num(target.in_picture(target.camera.project(f @ R)), nan=-1e4).clip(-1e4, 1e4)
        for f in (f_anchors, f_matched)
    )
    extent = max(host.camera.width, host.camera.height) / host.shrinkage
    return turned + interpolate_flow(coarse.host, coarse.target - matched, host.anchors, extent)


def _pyramid(gray: Gray) -> Pyramid:
    pyramid = Pyramid(gray.shape[1], gray.shape[0], 2)
    pyramid.fill(gray, smooth=True)
    return pyramid


def _find(
    pyramids: tuple[Pyramid, Pyramid], anchors: Floats, guesses: Floats, shape: Floats
) -> tuple[Floats, Floats, Floats]:
    """The anchors that are found, where, and with which covariance."""
    host, target = (pyramid.levels for pyramid in pyramids)
    features = Features.empty(len(anchors))
    features.warps[:, :2] = anchors
    features.stale[:] = True
    slots = take_templates(host, _KLT_OPTIONS, features, np.arange(len(anchors)), False)
    features.warps[:, 2:] = shape.ravel()
    flows = (guesses - anchors)[slots]
    found = np.zeros(len(slots), bool)
    for bottom in (0, 1):
        track(Search(host, target, 2, bottom, True), _KLT_OPTIONS, features, slots, flows, found)
    slots = slots[found]
    return anchors[slots], features.warps[slots, :2], features.covariances[slots]
