"""One step by vision alone: the pair's PNEC, and then the window."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, Integers, Mask, square
from pnec_ros.base.ids import shared_rows
from pnec_ros.base.tracks import Tracks
from pnec_ros.geometry import rotations
from pnec_ros.smoother.doubt import StepDoubt
from pnec_ros.smoother.rivals import to_the_middle
from pnec_ros.smoother.shutter import Shutter
from pnec_ros.smoother.sights import FRAME_SIZE, POSITION, RATE, SKEW, SWEEP, WEIGHT, make_sights
from pnec_ros.smoother.static_tracks import Foreground
from pnec_ros.smoother.window import Solution, View, Window
from pnec_ros.two_view.checks import check_bearings, check_covariances
from pnec_ros.two_view.matches import Matches, make_view, match_by_id
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose, explains, solve_robustly

CONSENSUS = 0.3
"""The least share of the matches that must be inliers."""
PAIR_SAMPLES, CLOSE_SAMPLES = (16, math.inf), (0, 8)
"""RANSAC's fewest and most, for the pair and for a start that is already close."""
CATCH_UP = 0.15
CATCH_UP_IN_PLACE = 0.5
"""Later frames correct earlier ones. A step carries this share of the correction that is due."""
HEADING_SIGMA_RAD = 0.015
"""Heading for a plane, how far the true course lies from the middle one."""
SURE_TURN_RAD = math.radians(0.15)
"""If the gyro says so much, what rests in the image is not the world."""
PAIR_CORRELATION = 3.0
"""Without a window to measure it: how much wider a pair's errors are than they seem."""


class Lost(Exception):
    pass


class Step(NamedTuple):
    R: Floats
    covariance: Floats
    direction: Floats | None
    """Of travel, if there is parallax."""
    inliers: int
    by_lens: Floats = np.zeros((2, 3))
    """As in `Fit`."""


class Hint(NamedTuple):
    """From a gyro."""

    turn: Floats
    rate: Floats
    acceleration: Floats
    """Both over the frame's readout."""


class Sighting(NamedTuple):
    """A frame's tracks of the world, and how its shutter has bent them."""

    ids: Integers
    pixels: Floats
    rate: Floats
    shake: Floats
    """(2, 3): the skew that the rate does not explain, and the bend."""

    def warp(self, readout_s: float) -> Floats:
        """The skew and the bend, by a readout that may have been learned since."""
        return self.shake + np.outer((readout_s, 0.0), self.rate)


class Vision:
    def __init__(self, settings: EstimatorSettings) -> None:
        self.settings = settings
        self.foreground, self.shutter = Foreground(), Shutter(None)
        self._doubt = StepDoubt()
        self._rows_px = (math.inf, -math.inf)
        self._host: View | None = None
        self._last: View | None = None
        self.restart()

    def restart(self) -> None:
        """Forget the motion, and go on from the last view."""
        self._window: Window | None = None
        self._pair: tuple[Matches, RelativePose] | None = None
        self._turn_rate: Floats = np.zeros(3)
        self._direction: Floats | None = None

    @staticmethod
    def check(tracks: Tracks) -> None:
        """Bad tracks must be refused before anything has changed."""
        ids = np.sort(tracks.ids)
        if np.count_nonzero(ids[1:] == ids[:-1]):
            raise ValueError("ids must be unique within a frame")
        check_bearings("bearings", np.ascontiguousarray(tracks.bearings, float))
        check_covariances(
            "bearing_covariances", np.ascontiguousarray(tracks.bearing_covariances, float)
        )

    def look(self, tracks: Tracks, continues: bool, hint: Hint | None) -> None:
        """Take the next frame."""
        order, self._hint = np.argsort(tracks.ids, kind="stable"), hint
        ids = tracks.ids.take(order).astype(np.uint64)
        bearings = tracks.bearings.take(order, axis=0).astype(float)
        covariances = tracks.bearing_covariances.take(order, axis=0).astype(float)
        pixels = tracks.pixels.take(order, axis=0).astype(np.float32, copy=False)
        given = tracks.readout_s if self.settings.readout_s == "auto" else self.settings.readout_s
        if given != self.shutter.given_s:
            self.shutter, self._window = Shutter(None if given is None else float(given)), None
        if not continues:
            self.foreground.forget()
        columns, self._rivals = make_view(bearings, covariances), None
        if self.settings.window > 1:
            spreads = tracks.pixel_covariances.take(order, axis=0).astype(np.float32, copy=False)
            turning = hint is not None and math.hypot(*hint.turn) > SURE_TURN_RAD
            used, rivals = self.foreground.sort(ids, pixels, spreads, turning)
            if np.count_nonzero(used) < len(used):
                ids, columns, pixels = ids[used], columns.compress(used, axis=1), pixels[used]
            self._rivals = None if rivals is None else rivals[used]
        taus = self._readout_shares(pixels[:, 1].astype(float), tracks.height)
        sights = make_sights(columns, taus, max(self.settings.regularisation, 1e-13))
        self._host, self._last = self._last, View(tracks.stamp_ns, ids, pixels, columns, sights)

    def host_sighting(self) -> Sighting | None:
        """Of the frame before the last, about which more is known by now."""
        if (host := self._host) is None:
            return None
        frame = self._window.bundle.frames[-2] if self._window else np.zeros(FRAME_SIZE)
        rate, shake = frame[RATE : RATE + 3].copy(), frame[SKEW:SWEEP].reshape(2, 3).copy()
        shake[0] -= self.shutter.readout_s * rate
        return Sighting(host.ids, host.pixels, rate, shake)

    def _readout_shares(self, rows_px: Floats, height: int) -> Floats:
        """Recorded tracks don't give the image's height, but they soon span it."""
        if len(rows_px) and not height:
            top, bottom = self._rows_px
            self._rows_px = min(top, rows_px.min()), max(bottom, rows_px.max())
        top, bottom = (0, height - 1) if height or not len(rows_px) else self._rows_px
        return (rows_px - (top + bottom) / 2) / max(bottom - top, 1)

    def measure(self) -> Step:
        """From the view before the last to the last. Raises `Lost`."""
        host, view = self._host, self._last
        assert host
        assert view
        seconds, matches = (view.stamp_ns - host.stamp_ns) * 1e-9, _match(host, view)
        predicted = rotations.exp(self._hint.turn if self._hint else self._turn_rate * seconds)
        # A window that has settled between twin motions holds on to its own.
        twins = self._window is None or self._window.undecided
        pair = self._solve(matches, predicted, self._direction, PAIR_SAMPLES, twins)
        self._pair, direction = (matches, pair), None if pair.rotation_only else pair.t
        step = Step(
            pair.R,
            PAIR_CORRELATION * pair.covariance,
            direction,
            int(np.count_nonzero(pair.inliers)),
        )
        if self.settings.window > 1:
            step = self._refine(host, view, matches, pair) or step
        if self._rivals is not None:
            step = self._contest(step, host, view, self._rivals)
        turn = rotations.log(step.R)
        self.foreground.turned(math.hypot(*turn))
        self._turn_rate = turn / seconds
        self._direction = self._direction if step.direction is None else step.direction.copy()
        return step

    def inlier_ids(self) -> Integers:
        if not (self._host and self._last and self._pair):
            return np.empty(0, np.uint64)
        continued = shared_rows(self._host.ids, self._last.ids)[1]
        return self._last.ids[continued[self._pair[1].inliers]]

    def yields_to(self, turn: Floats) -> bool:
        """Whether this turn explains the last pair as well. If so, the window has followed a twin
        motion, and begins anew."""
        assert self._pair
        undecided = self._window is None or self._window.undecided
        if twin := undecided and explains(*self._pair, rotations.exp(turn), self.settings):
            self._window, self._direction = None, None
        return twin

    def _refine(self, host: View, view: View, matches: Matches, pair: RelativePose) -> Step | None:
        if self._window is None:
            self._window = Window(host, self.settings, self.shutter)
            self._R_first_host: Floats = np.eye(3)
            """The product of the steps since the window began."""
            self._behind: Floats = np.zeros(3)
        window = self._window
        in_place = pair.rotation_only and self._in_place(view, pair)
        solution = window.add(view, matches, pair, in_place, self._hint and self._hint[1:])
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
        return Step(R, covariance, direction, inliers, solution.fit.step_by_lens)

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

    def _in_place(self, view: View, pair: RelativePose) -> bool:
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
                if self._solve(_match(views[k], view), R_guess, None, CLOSE_SAMPLES).rotation_only:
                    return True
        return False

    def _contest(self, step: Step, host: View, view: View, rivals: Mask) -> Step:
        """If the narrower group may be the world, and tells another turn, be as unsure as that."""
        matches = match_by_id(
            host.ids, host.bearings, view.ids[rivals], view.bearings.compress(rivals, axis=1)
        )
        try:
            rival = self._solve(matches, step.R, None, PAIR_SAMPLES)
        except Lost:
            return step
        if rival.inliers.mean() < 0.6 or explains(matches, rival, step.R, self.settings):
            return step
        miss = rotations.log(step.R.T @ rival.R)
        self.foreground.contested(miss)
        return step._replace(covariance=step.covariance + square(miss))

    def _solve(
        self,
        matches: Matches,
        R0: Floats,
        t0: Floats | None,
        samples: tuple[int, float],
        twins: bool = True,
    ) -> RelativePose:
        count, fewest = matches.shape[1], self.settings.min_inliers
        if count < fewest:
            raise Lost(f"only {count} tracks continue from the last frame")
        pose = solve_robustly(matches, R0, t0, self.settings, samples, twins)
        if (inliers := np.count_nonzero(pose.inliers)) < max(fewest, CONSENSUS * count):
            raise Lost(f"only {inliers} of {count} tracks agree on a motion")
        return pose


def _match(host: View, target: View) -> Matches:
    return match_by_id(host.ids, host.bearings, target.ids, target.bearings)
