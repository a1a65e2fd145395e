"""The fixed-lag smoother: from each solved pair to the step that is published, and its covariance.

The window revises its earlier frames as it learns more, but the published orientation may never
jump. So each step also carries a share of what the earlier steps have turned out to lack.
"""

import math

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, length, square
from pnec_ros.base.estimate import Status
from pnec_ros.base.jit import kernel
from pnec_ros.geometry import rotations
from pnec_ros.geometry.rotations import log_between, nearly_orthonormal, rodrigues
from pnec_ros.geometry.vectors import (
    IDENTITY,
    add_diagonal,
    add_outer,
    as_array,
    dot,
    matrix,
    product,
    scaled,
    set_matrix,
)
from pnec_ros.smoother.covariance import EXPECTED_NOISE, ModelError, outlier_covariance, plausible
from pnec_ros.smoother.front_end import Frame, Pair
from pnec_ros.smoother.gyro_fusion import GyroInput
from pnec_ros.smoother.head_on import turn_to_the_middle
from pnec_ros.smoother.lens import LensPrior
from pnec_ros.smoother.lens_monitor import LensMonitor
from pnec_ros.smoother.observations import Observations
from pnec_ros.smoother.sensors import Sensors
from pnec_ros.smoother.shutter import Shutter
from pnec_ros.smoother.state import COLUMN_TIME, FRAME, LENS, Frames, rotation_of
from pnec_ros.smoother.step import DRIFT, Step, measured_step
from pnec_ros.smoother.window import SlidingWindow, Smoothed
from pnec_ros.two_view.inliers import whitened_errors
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose, motion_of

CATCH_UP, CATCH_UP_IN_PLACE, CATCH_UP_WITH_GYRO = 0.1, 0.5, 0.05
"""That share: in general, for a camera that only turns, and with a gyro."""
MOST_CATCH_UP = 0.5
"""Over `max_sigma_deg`. It counts as an error of the step, and must not get that withheld."""
CORRELATION = 2.2
"""Neighbouring tracks share some of their errors, so the model's variance is multiplied by this."""
UNMODELLED_SHAKE = 0.055
"""The share of the shaking that two terms of a rolling shutter cannot follow."""
HEADING_SIGMA_RAD = 0.015
"""Heading for a plane, how far the true course lies from the middle one."""

DIVERGED_NOISE = 30.0
"""A diverged window's squared residuals exceed the tracks' variance, and the pair's, by this."""


class Smoother:
    """A window ends whenever tracking breaks, and the next begins with the next pair."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self.settings = settings
        self.sensors = Sensors(Shutter(None), LensPrior(0.0))
        self._model_error = ModelError()
        self.lens_monitor = LensMonitor()
        self.noise = 1.0
        """The latest factor on the tracks' variance."""
        self._has_fitted = True
        """Whether the last frame fitted well, under a shutter model that still holds."""
        self.window: SlidingWindow | None = None
        self._R_first_published: Floats = np.eye(3)
        """The product of the steps since the window began."""

    @property
    def ambiguous(self) -> bool:
        """Whether the other motion of a planar ambiguity or a depth reversal may still be right."""
        return self.window is None or self.window.ranking.undecided

    def restart(self) -> None:
        """Begin a new window with the next pair."""
        self.window = None

    def use_calibration(self, readout_s: float | None, focal_sigma: float) -> None:
        setting = self.settings.readout_s
        given_s = readout_s if setting == "auto" else float(setting)
        known = self.sensors
        if (given_s, focal_sigma) != (known.shutter.given_s, known.lens.focal_sigma):
            self.sensors = Sensors(Shutter(given_s), LensPrior(focal_sigma))
            self.window = None

    @property
    def lens_error(self) -> float:
        """The share of each turn that the camera model may get wrong."""
        return 0.0 if self.sensors.lens.free else self.lens_monitor.relative_error

    def add(self, pair: Pair, gyro: GyroInput) -> Step:
        """Where the window fails, the step is the pair's own, and a new window begins."""
        if self.settings.window > 1 and (step := self._add_to_window(pair, gyro)):
            return step
        pose = pair.pose
        inliers = int(np.count_nonzero(pair.pose.inliers))
        covariance = CORRELATION * pose.covariance + self._model_error.covariance
        return measured_step(pose.R, covariance, None if pose.rotation_only else pose.t, inliers)

    def _add_to_window(self, pair: Pair, gyro: GyroInput) -> Step | None:
        if self.window is None:
            self.window = SlidingWindow(pair.host, self.settings, self.sensors)
            self._R_first_published = np.eye(3)
        window, sensors, rolling = self.window, self.sensors, self.sensors.shutter.readout_axis
        found = window.add(pair, gyro, float(self._model_error.covariance.trace()))
        if not self._is_sound(window, found, pair):
            self.window = None
            if sensors.shutter.readout_axis != rolling:
                sensors.forget()
            return None
        # A shutter that is dropped may have hidden a wrong lens, so a worse fit is then expected.
        dropped = rolling and not (sensors.shutter.readout_axis or sensors.lens.free)
        self.noise = found.noise
        self._has_fitted = found.noise < EXPECTED_NOISE and not dropped
        sensors.learn(found.solution, window.prior, gyro.prediction)
        self.lens_monitor.add(found.noise, sensors.lens.correction(sensors.calibration[LENS]))
        apart = rotations.log(pair.pose.R.T @ found.R_host_target)
        self._model_error.add(apart, found.noise)
        error = self._model_error.covariance
        with_gyro = bool(gyro.prediction)
        if len(window.state.frames) <= 3 and not rolling and not with_gyro:
            # So few frames tell little more than the pair, and either may be right.
            found = found._replace(R_host_target=pair.pose.R @ rotations.exp(apart / 2))
            error = square(apart / 2)
        elif sensors.shutter.is_tentative:
            error = error + square(plausible(apart) / 2)
        return self._publish(window, found, error, pair.pose, with_gyro)

    def _is_sound(self, window: SlidingWindow, found: Smoothed, pair: Pair) -> bool:
        arrays = found.R_host_target, found.covariance, window.prior.H
        finite = math.isfinite(sum(map(np.vdot, arrays, arrays)))
        fewest = max(self.settings.min_inliers, np.count_nonzero(pair.pose.inliers) / 3)
        return finite and found.inliers >= fewest and not self._diverged(found.noise, pair)

    def _diverged(self, noise: float, pair: Pair) -> bool:
        """A window that suddenly fits nothing has fallen into a wrong minimum, as when something
        near comes into view. But if the pair fits no better, the camera model is at fault."""
        comparable = not self.sensors.lens.on_tripod  # Otherwise only the pair may translate.
        if not (comparable and self._has_fitted and noise > DIVERGED_NOISE):
            return False
        motion = motion_of(pair.pose)
        squared = whitened_errors(pair.matches, *motion, self.settings.regularisation)[0]
        return bool(noise > DIVERGED_NOISE * np.median(squared))

    def host_observations(self, host: Frame) -> Observations:
        """Of the frame before the last, whose shutter is better known by now."""
        frame = self.window.state.frames[-2] if self.window else np.zeros(1, FRAME)[0]
        rate, shake = frame["angular_velocity"].copy(), frame["shutter"].copy()
        if readout_s := self.sensors.readout_s:
            shake[0] -= readout_s * rate
        sideways = self.sensors.shutter.readout_axis == COLUMN_TIME
        lens = self.sensors.calibration[LENS].copy()
        sweep = frame["sweep"] @ frame["R"]
        return Observations(host.ids, host.pixels, rate, shake, sideways, lens, sweep)

    def _publish(
        self,
        window: SlidingWindow,
        found: Smoothed,
        model_error: Floats,
        pose: RelativePose,
        with_gyro: bool,
    ) -> Step:
        R = found.R_host_target
        inliers = int(np.count_nonzero(pose.inliers))
        distance = math.hypot(*found.translation)
        shutter = self.sensors.shutter
        moved = distance and not pose.rotation_only
        direction = np.array(scaled(1 / distance, found.translation)) if moved else None
        factor = 1.0 if with_gyro else CORRELATION  # Such a step is mostly the gyro's.
        covariance = factor * found.covariance + model_error
        if moved and not with_gyro:
            by_outliers = outlier_covariance(inliers / len(pose.inliers), found.translation)
            covariance = covariance if by_outliers is None else covariance + by_outliers
        if shutter.ambiguity is not None:
            covariance += square(shutter.ambiguity)
        if not found.pure_rotation and (apart := length(ambiguity := window.ranking.ambiguity)):
            covariance += square(ambiguity) / 4  # Either of the two motions is as likely.
            if len(window.state.frames) == 2:  # One step gives the other's axis only to a third.
                covariance += apart**2 / 36 * EYE
        share = CATCH_UP_IN_PLACE if found.pure_rotation else CATCH_UP
        share = CATCH_UP_WITH_GYRO if with_gyro else share
        if (
            direction is not None
            and self.settings.compare_twins
            and not with_gyro
            and (middle := turn_to_the_middle(window.state))
        ):
            # The window's own revisions are then only its two motions drifting apart.
            R, share = R @ rotations.exp(np.array(middle[0])), 0.0
            self._R_first_published = window.state.frames["R"][-1] @ R.T
            covariance += (HEADING_SIGMA_RAD * middle[1]) ** 2 * (EYE - square(direction @ R))
        most = MOST_CATCH_UP * math.radians(self.settings.max_sigma_deg)
        shake2 = UNMODELLED_SHAKE**2 * shutter.shake2 * bool(shutter.readout_axis)
        R, turn, widened = _catch_up(
            window.state.frames,
            self._R_first_published,
            R,
            (share, most),
            covariance,
            shake2,
        )
        status = Status.ROTATION_ONLY if direction is None else Status.OK
        return Step(R, turn, widened, DRIFT * covariance, status, direction, inliers)


@kernel
def _catch_up(
    frames: Frames,
    R_published: Floats,
    R: Floats,
    pace: tuple[float, float],
    covariance: Floats,
    shake2: float,
) -> tuple[Floats, Floats, Floats]:
    """The step R with a part of what `R_published` would still lack, which it then advances. `pace`
    is that part's share and its largest angle. It also returns the step's logarithm, and the
    covariance with the errors that the next steps undo."""
    before, step = matrix(R_published), matrix(R)
    lacking = log_between(product(before, step), rotation_of(frames[-1]))
    share, most = pace
    due = scaled(min(share, most / math.sqrt(dot(lacking, lacking) + 1e-30)), lacking)
    step = product(step, rodrigues(due))
    set_matrix(R_published, nearly_orthonormal(product(before, step)))
    turn = np.empty(3)
    widened = add_outer(add_diagonal(matrix(covariance), shake2), 1.0, due, due)
    turn[0], turn[1], turn[2] = log_between(IDENTITY, step)
    return as_array(step), turn, as_array(widened)
