"""Rotation from frame to frame, and the orientation that it adds up to."""

import math
import time
from typing import NamedTuple

import numpy as np

from pnec_ros.estimation.checks import check_bearings, check_covariances
from pnec_ros.estimation.estimate import Estimate, Status
from pnec_ros.estimation.head_on import Solved, head_on_rotation
from pnec_ros.estimation.matches import Matches, make_view, match_by_id
from pnec_ros.estimation.settings import EstimatorSettings
from pnec_ros.estimation.solver import RelativePose, solve_robustly
from pnec_ros.estimation.window import View, Window, fuse
from pnec_ros.geometry import rotations
from pnec_ros.geometry.arrays import Floats
from pnec_ros.geometry.tracks import Tracks, discontinuity

CORRELATION = 3.0
"""Tracks, and the rotations that share them, err together. Measured on rendered scenes."""
UNSEEN_TURN_RATE = 0.5
"""rad/s: the standard deviation of how the camera turns while it is lost."""
CONSENSUS = 0.3
"""The least share of the matches that must be inliers."""
KEYFRAME_SHARE = 0.3
"""A keyframe with fewer inliers than this share of the pair's is replaced."""
PAIR_SAMPLES, WINDOW_SAMPLES = (16, math.inf), (0, 8)
"""RANSAC's fewest and most. Towards earlier frames, the start is already close."""


class _Lost(Exception):
    pass


class _Step(NamedTuple):
    status: Status
    R: Floats
    covariance: Floats
    direction: Floats
    inliers: int = 0
    reason: str = ""


class Estimator:
    def __init__(self, settings: EstimatorSettings | None = None) -> None:
        self.settings = settings or EstimatorSettings()
        self._window = Window(self.settings.window)
        self.reset()

    def configure(self, settings: EstimatorSettings) -> None:
        """Change the settings between two frames, and keep the orientation."""
        self.settings, last = settings, self._window.last
        self._window = Window(settings.window)
        if last:
            self._window.append(last)

    def reset(self) -> None:
        """Make the next frame's camera the world."""
        self._last: Tracks | None = None
        self._R_world_camera: Floats = np.eye(3)
        self._pose_covariance: Floats = np.zeros((3, 3))
        self._forget_motion()

    def _forget_motion(self) -> None:
        self._window.clear()
        self._turn_rate: Floats = np.zeros(3)
        self._direction: Floats | None = None

    def process(self, tracks: Tracks) -> Estimate:
        began = time.perf_counter()
        last, view = self._last, self._view(tracks)
        step = _Step(Status.INITIALIZING, np.eye(3), np.zeros((3, 3)), np.zeros(3))
        if last:
            seconds = (tracks.stamp_ns - last.stamp_ns) * 1e-9
            try:
                self._check_continuity(last, tracks)
                step = self._measure(view, seconds)
            except _Lost as lost:
                self._forget_motion()
                unseen = min(UNSEEN_TURN_RATE * abs(seconds), math.pi) ** 2 * np.eye(3)
                step = step._replace(status=Status.LOST, covariance=unseen, reason=str(lost))
        self._last = tracks
        # Through a quaternion, so that rounding never adds up to a matrix that is no rotation.
        turned = rotations.to_quaternion(self._R_world_camera @ step.R)
        self._R_world_camera = view.R_world_camera = rotations.from_quaternion(turned)
        self._pose_covariance = step.R.T @ self._pose_covariance @ step.R + step.covariance
        self._window.append(view)
        return Estimate(
            stamp_ns=tracks.stamp_ns,
            host_stamp_ns=(last or tracks).stamp_ns,
            status=step.status,
            R_world_camera=self._R_world_camera.copy(),
            pose_covariance=self._pose_covariance.copy(),
            R_host_target=step.R,
            covariance=step.covariance,
            direction=step.direction,
            tracks=len(tracks.ids),
            inliers=step.inliers,
            tracker_ms=tracks.tracker_ms,
            estimator_ms=1e3 * (time.perf_counter() - began),
            reason=step.reason,
        )

    def _view(self, tracks: Tracks) -> View:
        order = np.argsort(tracks.ids, kind="stable")
        ids = tracks.ids.take(order).astype(np.uint64)
        bearings = tracks.bearings.take(order, axis=0).astype(float)
        covariances = tracks.bearing_covariances.take(order, axis=0).astype(float)
        if (ids[1:] == ids[:-1]).any():
            raise ValueError("ids must be unique within a frame")
        check_bearings("bearings", bearings)
        check_covariances("bearing_covariances", covariances)
        return View(ids, make_view(bearings, covariances), self._R_world_camera)

    def _check_continuity(self, last: Tracks, tracks: Tracks) -> None:
        if reason := discontinuity(last.stamp_ns, tracks.stamp_ns, self.settings.max_gap_s):
            raise _Lost(reason)
        if tracks.epoch != last.epoch:
            raise _Lost("the tracker started afresh")

    def _measure(self, view: View, seconds: float) -> _Step:
        last = self._window.last
        assert last is not None
        matches, R_predicted = _match(last, view), rotations.exp(self._turn_rate * seconds)
        pair = self._solve(matches, R_predicted, self._direction, PAIR_SAMPLES)
        R, covariance, farthest = self._fuse_window(view, (matches, pair))
        if self.settings.compare_twins:
            R, covariance = head_on_rotation((matches, pair), farthest) or (R, covariance)
        covariance = CORRELATION * covariance
        sigma_deg = math.degrees(math.sqrt(abs(covariance.diagonal().max())))
        if not sigma_deg <= self.settings.max_sigma_deg:
            raise _Lost(f"the rotation is uncertain by {sigma_deg:.2g} degrees")
        self._turn_rate = rotations.log(R) / seconds
        inliers = int(np.count_nonzero(pair.inliers))
        if pair.rotation_only:
            return _Step(Status.ROTATION_ONLY, R, covariance, np.zeros(3), inliers)
        self._direction = pair.t.copy()
        return _Step(Status.OK, R, covariance, pair.t, inliers)

    def _fuse_window(self, view: View, nearest: Solved) -> tuple[Floats, Floats, Solved]:
        """The pair's rotation, corrected by those to earlier frames, and its covariance.

        With them comes the longest baseline that still shares half of the pair's view.
        """
        pair = nearest[1]
        pair_inliers = np.count_nonzero(pair.inliers)
        R_world_target = self._R_world_camera @ pair.R
        offsets: list[Floats] = [np.zeros(3)]
        covariances = [pair.covariance]
        direction = None if pair.rotation_only else pair.R.T @ pair.t
        offset, covariance, farthest = offsets[0], pair.covariance, nearest
        for host in self._window.earlier():
            R_guess = host.R_world_camera.T @ R_world_target @ rotations.exp(offset)
            t_guess = None if direction is None else R_guess @ direction
            matches = _match(host, view)
            try:
                pose = self._solve(matches, R_guess, t_guess, WINDOW_SAMPLES)
            except _Lost:
                self._window.keyframe = None
                break
            inliers = np.count_nonzero(pose.inliers)
            if inliers > 0.5 * pair_inliers:
                farthest = matches, pose
            if host is self._window.keyframe and inliers < KEYFRAME_SHARE * pair_inliers:
                self._window.keyframe = None
            if not pose.rotation_only:
                direction = pose.R.T @ pose.t
            offsets.append(rotations.log(R_world_target.T @ host.R_world_camera @ pose.R))
            covariances.append(pose.covariance)
            offset, covariance = map(np.array, fuse(np.array(offsets), np.array(covariances)))
        return pair.R @ rotations.exp(offset), covariance, farthest

    def _solve(
        self, matches: Matches, R0: Floats, t0: Floats | None, samples: tuple[int, float]
    ) -> RelativePose:
        count, fewest = matches.shape[1], self.settings.min_inliers
        if count < fewest:
            raise _Lost(f"only {count} tracks continue from the last frame")
        pose = solve_robustly(matches, R0, t0, self.settings, samples)
        if (inliers := np.count_nonzero(pose.inliers)) < max(fewest, CONSENSUS * count):
            raise _Lost(f"only {inliers} of {count} tracks agree on a motion")
        return pose


def _match(host: View, target: View) -> Matches:
    return match_by_id(host.ids, host.bearings, target.ids, target.bearings)
