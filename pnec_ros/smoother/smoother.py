"""Refines each pair's rotation in a sliding window of frames, and gives it a covariance."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, Integers, square
from pnec_ros.base.estimate import Status
from pnec_ros.geometry import rotations
from pnec_ros.smoother.doubt import DRIFT, StepDoubt
from pnec_ros.smoother.front_end import Frame, Pair, match, solve
from pnec_ros.smoother.rivals import to_the_middle
from pnec_ros.smoother.shutter import Shutter
from pnec_ros.smoother.sights import FRAME_SIZE, POSITION, RATE, SKEW, SWEEP, WEIGHT
from pnec_ros.smoother.step import Lost, Step
from pnec_ros.smoother.window import Solution, Window
from pnec_ros.two_view.matches import Matches
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose

CLOSE_SAMPLES = (0, 8)
"""The fewest and the most samples that RANSAC draws from a start that is already close."""
CATCH_UP = 0.15
CATCH_UP_IN_PLACE = 0.5
"""Later frames correct earlier ones. A step carries this share of the correction that is due."""
HEADING_SIGMA_RAD = 0.015
"""Heading for a plane, how far the true course lies from the middle one."""
PAIR_CORRELATION = 3.0
"""Without a window to measure it: how much wider a pair's errors are than they seem."""


class Observations(NamedTuple):
    """A frame's tracks on the world, and how its rolling shutter has distorted them."""

    ids: Integers
    pixels: Floats
    rate: Floats
    shake: Floats
    """(2, 3): the shutter's linear term that the rate does not explain, and its quadratic term."""

    def warp(self, readout_s: float) -> Floats:
        """Both terms, with a readout that may have been learned since."""
        return self.shake + np.outer((readout_s, 0.0), self.rate)


class Smoother:
    def __init__(self, settings: EstimatorSettings) -> None:
        self.settings = settings
        self.shutter = Shutter(None)
        self._doubt = StepDoubt()
        self._window: Window | None = None
        self._R_first_host: Floats = np.eye(3)
        """The product of the steps since the window began."""
        self._behind: Floats = np.zeros(3)

    @property
    def ambiguous(self) -> bool:
        """Whether the other motion of a planar ambiguity or a depth reversal may still be right."""
        return self._window is None or self._window.undecided

    def restart(self) -> None:
        """Begin a new window with the next pair."""
        self._window = None

    def use_readout(self, calibrated_s: float | None) -> None:
        given = calibrated_s if self.settings.readout_s == "auto" else self.settings.readout_s
        if given != self.shutter.given_s:
            self.shutter, self._window = Shutter(None if given is None else float(given)), None

    def add(self, pair: Pair, gyro_motion: tuple[Floats, Floats] | None) -> Step:
        """`gyro_motion` is the angular velocity and acceleration during the target's readout."""
        pose = pair.pose
        if self.settings.window > 1 and (step := self._refine(*pair, gyro_motion)):
            return step
        direction = None if pose.rotation_only else pose.t
        inliers = int(np.count_nonzero(pose.inliers))
        return _step(
            pose.R, PAIR_CORRELATION * pose.covariance, direction, inliers, np.zeros((2, 3))
        )

    def host_observations(self, host: Frame) -> Observations:
        """Of the frame before the last, whose shutter is better known by now."""
        frame = self._window.bundle.frames[-2] if self._window else np.zeros(FRAME_SIZE)
        rate, shake = frame[RATE : RATE + 3].copy(), frame[SKEW:SWEEP].reshape(2, 3).copy()
        shake[0] -= self.shutter.readout_s * rate
        return Observations(host.ids, host.pixels, rate, shake)

    def _refine(
        self,
        host: Frame,
        view: Frame,
        matches: Matches,
        pair: RelativePose,
        gyro_motion: tuple[Floats, Floats] | None,
    ) -> Step | None:
        if self._window is None:
            self._window = Window(host, self.settings, self.shutter)
            self._R_first_host, self._behind = np.eye(3), np.zeros(3)
        window = self._window
        in_place = pair.rotation_only and self._in_place(view, pair)
        solution = window.add(view, matches, pair, in_place, gyro_motion)
        sound = np.isfinite(solution.R_host_target.sum() + solution.fit.covariance.sum())
        inliers = int(np.count_nonzero(pair.inliers))
        if not sound or solution.inliers < max(self.settings.min_inliers, inliers / 3):
            self._window = None
            return None
        length, formal = math.hypot(*solution.move), solution.fit.covariance[:3, :3]
        direction = None if pair.rotation_only or not length else solution.move / length
        due = self._catch_up(
            solution, len(window.views) > 2, CATCH_UP_IN_PLACE if in_place else CATCH_UP
        )
        covariance = self._doubt.widened(formal, self.shutter.shake_rad)
        twins = self.settings.compare_twins and direction is not None
        if twins and (middle := to_the_middle(window.bundle)):
            # The window's own revisions are then only its two motions drifting apart.
            due, ahead = np.array(middle[0]), solution.move @ solution.R_host_target / length
            self._R_first_host, self._behind = solution.R_first_target, np.zeros(3)
            covariance += (HEADING_SIGMA_RAD * middle[1]) ** 2 * (EYE - square(ahead))
        else:
            covariance += square(due)
        covariance += square(solution.ambiguity) / 4
        if len(window.views) == 2:  # No earlier window has checked this one, but the pair has.
            apart = rotations.log(pair.R.T @ solution.R_host_target)
            covariance += square(apart)
        R = solution.R_host_target @ rotations.exp(due)
        return _step(R, covariance, direction, inliers, solution.fit.step_by_lens)

    def _catch_up(self, solution: Solution, revised: bool, share: float) -> Floats:
        """The turn by which this step makes up for the earlier ones."""
        R_first_target = self._R_first_host @ solution.R_host_target
        behind = rotations.log(R_first_target.T @ solution.R_first_target)
        if revised:
            revision = behind - self._behind @ solution.R_host_target
            self._doubt.learn(revision, solution.fit.covariance[:3, :3])
        self._behind = (1 - share) * behind
        self._R_first_host = rotations.orthonormal(R_first_target @ rotations.exp(share * behind))
        return share * behind

    def _in_place(self, view: Frame, pair: RelativePose) -> bool:
        """Whether even the longest baseline shows no parallax.

        A few worn tracks can feign some, so a later frame has a say in whether that has ended.
        """
        assert self._window is not None
        views, (frames, sights, _) = self._window.views, self._window.bundle
        moving = abs(frames[0, POSITION:SKEW]).max() > 1e-6
        if moving and pair.inliers.mean() < 0.5:  # A distant background, while the rest flows past.
            return False
        shared = sights[:, WEIGHT] @ sights[-1, WEIGHT]
        second = min(max(int(np.argmax(shared > 0.4 * shared[-1])), 1), len(views) - 1)
        for k in (0,) if moving else (0, second):
            R_guess = frames[k, :9].reshape(3, 3).T @ frames[-1, :9].reshape(3, 3) @ pair.R
            with suppress(Lost):
                if solve(
                    match(views[k], view), R_guess, None, self.settings, CLOSE_SAMPLES
                ).rotation_only:
                    return True
        return False


def _step(
    R: Floats, covariance: Floats, direction: Floats | None, inliers: int, J_lens: Floats
) -> Step:
    status = Status.ROTATION_ONLY if direction is None else Status.OK
    return Step(R, covariance, DRIFT * covariance, status, direction, inliers, J_lens)
