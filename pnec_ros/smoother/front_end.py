"""The front end: turns tracks into frames, and solves each pair of them by RANSAC and the PNEC."""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, Integers, Mask, length
from pnec_ros.base.ids import ascends, shared_rows
from pnec_ros.base.tracks import Continuity, Tracks
from pnec_ros.geometry import rotations
from pnec_ros.smoother.alternative import Alternative
from pnec_ros.smoother.factors.bearing import make_observations
from pnec_ros.smoother.frame_clock import FrameClock
from pnec_ros.smoother.moving_tracks import MovingTracks
from pnec_ros.smoother.pair import PAIR_SAMPLES, PREDICTED_SAMPLES, Frame, Pair, match, solve
from pnec_ros.smoother.shaking_tracks import ShakingTracks
from pnec_ros.smoother.static_tracks import StaticTracks
from pnec_ros.smoother.step import Lost, Step
from pnec_ros.two_view.checks import check_bearings, check_covariances
from pnec_ros.two_view.matches import make_view
from pnec_ros.two_view.settings import EstimatorSettings

SURE_TURN_RAD = math.radians(0.15)
"""If the gyro measures such a turn, tracks that rest in the image are not on the world."""


class Checked(NamedTuple):
    """Sound tracks. `order` sorts them by id, as `ids` and `bearings` are."""

    tracks: Tracks
    order: Integers | slice
    ids: Integers
    bearings: Floats
    interruption: str
    """Why they do not follow the last ones, if they don't."""


class FrontEnd:
    """For each image, call `check`, `add`, `solve_pair`, and then `accept` or `forget_motion`."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self.settings = settings
        self.static_tracks = StaticTracks()
        self.shaking_tracks = ShakingTracks()
        self.moving_tracks = MovingTracks()
        self.last_tracks: Tracks | None = None
        self.host: Frame | None = None
        self.target: Frame | None = None
        self.pair: Pair | None = None
        self.interruption = ""
        """Why the target does not follow the host, if it doesn't."""
        self.was_misled = False
        """The target shows that the steps so far may have followed a part of the robot."""
        self._clock = FrameClock()
        self._continuity = Continuity()
        self._last_pixel = 1.0, 1.0
        self._alternative = Alternative()
        self._turn_rate: Floats = np.zeros(3)
        self._direction: Floats | None = None

    def check(self, tracks: Tracks) -> Checked:
        """Raise ValueError for bad tracks, before any state has changed."""
        order: Integers | slice = slice(None)
        ids = tracks.ids.astype(np.uint64)
        if not ascends(ids):
            ids = ids[order := np.argsort(ids)]
            if not ascends(ids):
                raise ValueError("ids must be unique within a frame")
        bearings = np.array(tracks.bearings, float, order="C")
        covariances = np.array(tracks.bearing_covariances, float, order="C")
        check_bearings("bearings", bearings)
        check_covariances("bearing_covariances", covariances)
        reason = ""
        if last := self.last_tracks:
            reason = self._continuity.interruption(
                last.stamp_ns, tracks.stamp_ns, self.settings.max_gap_s
            )
            reason = reason or ("the tracker started afresh" if tracks.epoch != last.epoch else "")
        return Checked(tracks, order, ids, make_view(bearings[order], covariances[order]), reason)

    def add(self, checked: Checked, gyro_turn: Floats | None) -> None:
        """Make these tracks the target, but for those on the camera or on things that move."""
        tracks, order, ids, bearings, self.interruption = checked
        if self.last_tracks and not self.interruption:
            self._clock.advance(tracks.stamp_ns - self.last_tracks.stamp_ns)
        else:
            self.static_tracks.forget()
            self.shaking_tracks.forget()
            self.moving_tracks.forget()
        self.last_tracks, self.pair = tracks, None
        self._alternative.group, self.was_misled = None, False
        pixels = np.array(tracks.pixels[order], np.float32, order="C")
        extent, on_robot = self._extent(tracks), pixels[:0]
        if self.settings.window > 1:
            off_robot, used = self._classify(checked, pixels, extent[0] * extent[1], gyro_turn)
            if self.static_tracks.note:
                on_robot = pixels[~off_robot]
            if np.count_nonzero(used) < len(used):
                ids, pixels = ids[used], pixels.compress(used, axis=0)
                bearings = bearings.compress(used, axis=1)
        observations = make_observations(
            bearings, pixels, extent, max(self.settings.regularisation, 1e-13)
        )
        self.host = self.target
        self.target = Frame(self._clock.time_ns, ids, pixels, bearings, observations, on_robot)

    def solve_pair(self, gyro_turn: Floats | None, compare_twins: bool) -> Pair:
        """From the gyro's prediction, or else from a constant velocity. Raises `Lost`."""
        if self.interruption:
            raise Lost(self.interruption)
        host, target = self.host, self.target
        assert host
        assert target
        seconds = (target.stamp_ns - host.stamp_ns) * 1e-9
        matches = match(host, target)
        predicted = rotations.exp(self._turn_rate * seconds if gyro_turn is None else gyro_turn)
        samples = PAIR_SAMPLES if compare_twins else PREDICTED_SAMPLES
        pose = solve(matches, predicted, self._direction, self.settings, samples, compare_twins)
        self.pair = Pair(host, target, matches, pose, self.moving_tracks.count)
        return self.pair

    def alternative_turn(self, pair: Pair, step: Step) -> Floats | None:
        """By how much the step differs if the moving tracks, not the resting ones, are the world.
        None if there is no such doubt."""
        turn = self._alternative.add_step(pair, step.R, self.settings)
        if self._alternative.group is not None:
            self.static_tracks.add_alternative_turn(step.turn if turn is None else step.turn + turn)
        return turn

    def accept(self, pair: Pair, step: Step, window_inliers: Mask | bool) -> None:
        """Take this as the pair's motion, which then predicts the next."""
        if self.settings.window > 1:
            t = pair.pose.t if step.direction is None else step.direction
            self.moving_tracks.add_step(step.R, t, window_inliers)
        self.static_tracks.add_turn(length(step.turn))
        self._turn_rate = step.turn / ((pair.target.stamp_ns - pair.host.stamp_ns) * 1e-9)
        self._direction = self._direction if step.direction is None else step.direction.copy()

    def forget_motion(self, only_direction: bool = False) -> None:
        self._direction = None
        if not only_direction:
            self._turn_rate, self.pair = np.zeros(3), None
            self.moving_tracks.forget_doubts()
            self._alternative.forget()

    def inlier_ids(self) -> Integers:
        """The target's tracks that agree with the camera's motion."""
        if not (pair := self.pair):
            return np.empty(0, np.uint64)
        continued = shared_rows(pair.host.ids, pair.target.ids)[1]
        return pair.target.ids[continued[pair.pose.inliers]]

    def _classify(
        self, checked: Checked, pixels: Floats, image_area: float, gyro_turn: Floats | None
    ) -> tuple[Mask, Mask]:
        """Which tracks are not on the robot, and which of those are on nothing that moves."""
        tracks, order, ids, bearings, _ = checked
        static, shaking = self.static_tracks, self.shaking_tracks
        covariances = np.array(tracks.pixel_covariances[order], np.float32, order="C")
        turning = gyro_turn is not None and length(gyro_turn) > SURE_TURN_RAD
        off_robot, alternative = static.classify(ids, pixels, covariances, image_area, turning)
        off_robot = shaking.classify(ids, bearings, off_robot, static.stands_still, self.settings)
        static.warn_of(shaking.count)
        self.was_misled = shaking.has_misled
        if alternative is not None or self.was_misled:  # What moves may yet prove to be the world.
            self.moving_tracks.forget_doubts()
        is_proven = gyro_turn is not None or static.intruded
        used = self.moving_tracks.classify(ids, bearings, off_robot, is_proven)
        self._alternative.group = None if alternative is None else alternative[used]
        return off_robot, used

    def _extent(self, tracks: Tracks) -> tuple[float, float]:
        """The last pixel. Recorded tracks don't give the image's size, but they soon span it."""
        if tracks.height and tracks.width:
            self._last_pixel = max(tracks.width - 1.0, 1.0), max(tracks.height - 1.0, 1.0)
        elif len(tracks.ids):
            x, y = np.maximum(self._last_pixel, tracks.pixels.max(axis=0)).tolist()
            self._last_pixel = x, y
        return self._last_pixel
