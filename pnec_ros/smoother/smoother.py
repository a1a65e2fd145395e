"""The fixed-lag smoother: from each solved pair to the published step and its covariance."""

import math

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, length, square
from pnec_ros.base.estimate import Status
from pnec_ros.base.tracks import Tracks
from pnec_ros.geometry import rotations
from pnec_ros.geometry.vectors import scaled
from pnec_ros.smoother import model_error, speed
from pnec_ros.smoother.catch_up import CatchUp
from pnec_ros.smoother.crowd_error import CrowdError
from pnec_ros.smoother.gyro_fusion import GyroInput
from pnec_ros.smoother.head_on import turn_to_the_middle
from pnec_ros.smoother.hypotheses import has_moved
from pnec_ros.smoother.lens import LensPrior
from pnec_ros.smoother.lens_monitor import LensMonitor
from pnec_ros.smoother.observations import Observations
from pnec_ros.smoother.pair import Frame, Pair
from pnec_ros.smoother.sensors import Sensors
from pnec_ros.smoother.shutter import Shutter
from pnec_ros.smoother.state import COLUMN_TIME, FRAME, LENS, empty_frames
from pnec_ros.smoother.step import DRIFT, Step, measured_step
from pnec_ros.smoother.window import RESTING_RAD, SlidingWindow, Smoothed
from pnec_ros.two_view.inliers import whitened_errors
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose, motion_of

CORRELATION = 2.2
"""Neighbouring tracks share some of their errors, so the model's variance is multiplied by this."""
HEADING_SIGMA_RAD = 0.015
"""When the camera heads for a plane, its true course lies this far from the middle one."""
DIVERGED_NOISE, DIVERGING_STEPS = 30.0, 60
"""A diverged window's squared residuals exceed the tracks' variance, and the pair's, by this
factor. It must have fitted within so many steps, or be so old."""


class Smoother:
    """A window ends whenever tracking breaks, and the next begins with the next pair."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self.settings = settings
        self.sensors = Sensors(Shutter(None), LensPrior(0.0))
        self._model_error = model_error.ModelError()
        self._crowd_error = CrowdError()
        self.lens_monitor = LensMonitor()
        self.noise = 1.0
        """The latest factor on the tracks' variance."""
        self._steps_since_fit = DIVERGING_STEPS - 1
        """Since a frame fitted well, under a shutter model that still holds."""
        self.window: SlidingWindow | None = None
        self._frames_before = empty_frames(0)
        self.catch_up = CatchUp(settings.max_sigma_deg)

    @property
    def ambiguous(self) -> bool:
        """Whether the other motion of a planar ambiguity or a depth reversal may still be right."""
        if self.window is None or self.window.ranking.undecided:
            return True
        # A camera at rest may set off on any course. But in a crowd, another motion is the crowd's.
        return not (has_moved(self.window.state) or self.sensors.crowding.crowded)

    @property
    def tied(self) -> bool:
        """Whether another motion fits as well as the window's."""
        window = self.window
        return window is not None and window.ranking.tied and has_moved(window.state)

    def log_speed_ratio(self) -> float:
        """The logarithm of the last step's speed over that of the one before. NaN if unknown."""
        if not self.window or self.ambiguous or self.sensors.crowding.crowded:
            return math.nan
        return speed.log_speed_ratio(self._frames_before, self.window.state.frames)

    def restart(self) -> None:
        """Begin a new window with the next pair."""
        self.window = None

    def use_calibration(self, tracks: Tracks) -> None:
        setting, focal_sigma = self.settings.readout_s, tracks.focal_sigma
        given_s = tracks.readout_s if setting == "auto" else float(setting)
        known = self.sensors
        if (given_s, focal_sigma) != (known.shutter.given_s, known.lens.focal_sigma):
            self.sensors = Sensors(Shutter(given_s), LensPrior(focal_sigma))
            self.window = None
        self.sensors.shutter.use_image_size(tracks.width, tracks.height)

    @property
    def lens_error(self) -> float:
        """The share of each turn that the camera model may get wrong."""
        return 0.0 if self.sensors.lens.free else self.lens_monitor.relative_error

    def add(self, pair: Pair, gyro: GyroInput) -> Step:
        """Where the window fails, the step is the pair's own, and a new window begins."""
        if self.settings.window <= 1:
            return self._step_of(pair.pose)
        step = self._add_to_window(pair, gyro) or self._step_of(pair.pose)
        if gyro.prediction:
            return step
        outlier_share = self.sensors.crowding.outlier_share
        return self._crowd_error.widen(step, pair.matches, outlier_share, self.noise)

    def _step_of(self, pose: RelativePose) -> Step:
        inliers = int(np.count_nonzero(pose.inliers))
        covariance = CORRELATION * pose.covariance + self._model_error.covariance
        return measured_step(pose.R, covariance, None if pose.rotation_only else pose.t, inliers)

    def host_observations(self, host: Frame) -> Observations:
        """Of the frame before the last, whose shutter is better known by now."""
        frame = self.window.state.frames[-2] if self.window else np.zeros(1, FRAME)[0]
        rate, shake = frame["angular_velocity"].copy(), frame["shutter"].copy()
        if readout_s := self.sensors.readout_s:
            shake[0] -= readout_s * rate
        sideways = self.sensors.shutter.readout_axis == COLUMN_TIME
        lens = self.sensors.calibration[LENS].copy()
        sweep = frame["sweep"] @ frame["R"]
        return Observations(
            host.ids, host.pixels, rate, shake, sideways, lens, sweep, host.on_robot
        )

    def _add_to_window(self, pair: Pair, gyro: GyroInput) -> Step | None:
        if self.window is None:
            self.window = SlidingWindow(pair.host, self.settings, self.sensors)
            self.catch_up = CatchUp(self.settings.max_sigma_deg)
        window, sensors = self.window, self.sensors
        only_turns = pair.pose.rotation_only and length(rotations.log(pair.pose.R)) > RESTING_RAD
        sensors.crowding.add(pair.pose.inliers, pair.moving, only_turns)
        axis_before = sensors.shutter.readout_axis
        self._frames_before = window.state.frames
        found = window.add(pair, gyro, float(self._model_error.covariance.trace()))
        if not self._is_sound(window, found, pair):
            self.window = None
            if sensors.shutter.readout_axis != axis_before:
                sensors.forget()
            return None

        fits = found.noise < model_error.EXPECTED_NOISE
        self._steps_since_fit = 0 if fits else self._steps_since_fit + 1
        # A shutter that is dropped may have hidden a wrong lens, so a worse fit is then expected.
        if axis_before and not (sensors.shutter.readout_axis or sensors.lens.free):
            self._steps_since_fit = DIVERGING_STEPS
        self.noise = found.noise
        sensors.learn(found.solution, window.prior, gyro.prediction)
        self.lens_monitor.add(found.noise, sensors.lens.correction(sensors.calibration[LENS]))

        with_gyro = bool(gyro.prediction)
        # So few frames tell little more than the pair, unless it ignores a shutter or a gyro.
        pair_is_as_good = len(window.state.frames) <= 3 and not axis_before and not with_gyro
        R, error = self._compare_with_pair(found, pair.pose, pair_is_as_good)
        # A step with a gyro is mostly the gyro's, whose errors the tracks do not share.
        covariance = (1.0 if with_gyro else CORRELATION) * found.covariance + error
        return self._published_step(window, found, pair.pose, R, covariance, with_gyro)

    def _is_sound(self, window: SlidingWindow, found: Smoothed, pair: Pair) -> bool:
        arrays = found.R_host_target, found.covariance, window.prior.H
        finite = math.isfinite(sum(map(np.vdot, arrays, arrays)))
        fewest = max(self.settings.min_inliers, np.count_nonzero(pair.pose.inliers) / 3)
        has_support = finite and found.inliers >= fewest
        return has_support and not self._diverged(found.noise, pair, window.steps)

    def _diverged(self, noise: float, pair: Pair, steps: int) -> bool:
        """A window that no longer fits has fallen into a wrong minimum, as when something near
        comes into view. But if the pair fits no better, the camera model is at fault."""
        comparable = not self.sensors.lens.on_tripod  # Otherwise only the pair may translate.
        # A guessed lens fits now well and now badly, and each new window may take a false motion.
        if self.sensors.lens.free:
            may_fit = not self._steps_since_fit
        else:  # An old window gets another try, since what has spoiled its fit may have passed.
            may_fit = self._steps_since_fit < DIVERGING_STEPS or steps >= DIVERGING_STEPS
        if not (comparable and may_fit and noise > DIVERGED_NOISE):
            return False
        motion = motion_of(pair.pose)
        squared = whitened_errors(pair.matches, *motion, self.settings.regularisation)[0]
        return bool(noise > DIVERGED_NOISE * np.median(squared))

    def _compare_with_pair(
        self, found: Smoothed, pose: RelativePose, pair_is_as_good: bool
    ) -> tuple[Floats, Floats]:
        """The step's rotation, and the error that the window's difference from the pair shows."""
        difference = rotations.log(pose.R.T @ found.R_host_target)
        self._model_error.add(difference, found.noise)
        if pair_is_as_good:
            return pose.R @ rotations.exp(difference / 2), square(difference / 2)
        error = self._model_error.covariance
        if self.sensors.shutter.is_tentative:
            error = error + square(model_error.plausible(difference) / 2)
        return found.R_host_target, error

    def _published_step(
        self,
        window: SlidingWindow,
        found: Smoothed,
        pose: RelativePose,
        R: Floats,
        covariance: Floats,
        with_gyro: bool,
    ) -> Step:
        """The step R with its catch-up. `covariance` is widened in place by the model's errors."""
        state, shutter = window.state, self.sensors.shutter
        inliers = int(np.count_nonzero(pose.inliers))
        model_error.add_shutter_ambiguity(covariance, shutter)
        if not found.pure_rotation:
            is_first_step = len(state.frames) == 2
            model_error.add_motion_ambiguity(covariance, window.ranking.ambiguity, is_first_step)

        distance = math.hypot(*found.translation)
        moved = distance and not pose.rotation_only
        direction = np.array(scaled(1 / distance, found.translation)) if moved else None
        may_be_head_on = self.settings.compare_twins and not with_gyro
        if direction is not None and may_be_head_on and (middle := turn_to_the_middle(state)):
            turn_to_middle, parallax = middle
            R = R @ rotations.exp(np.array(turn_to_middle))
            covariance += (HEADING_SIGMA_RAD * parallax) ** 2 * (EYE - square(direction @ R))
            # The window's own revisions are then only its two motions drifting apart.
            self.catch_up.forget(state, R)

        # The next steps undo the shaking and the correction, so neither adds to the drift.
        R, turn, widened = self.catch_up.apply(
            state, R, model_error.with_shake(covariance, shutter), found.pure_rotation, with_gyro
        )
        status = Status.ROTATION_ONLY if direction is None else Status.OK
        return Step(R, turn, widened, DRIFT * covariance, status, direction, inliers)
