"""The pipeline: track the image, solve the pair, smooth, and correct by the map.

`RotationOdometry` runs all of it. The nodes run its two halves, `Tracker` and `Estimator`, in
two processes.
"""

import math
import time
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pnec_ros.base.arrays import EYE, Floats, Gray, square
from pnec_ros.base.estimate import Estimate, Status
from pnec_ros.base.tracks import Tracks
from pnec_ros.config import Config, load_config
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.rotations import checked_rotation
from pnec_ros.geometry.vectors import Vector
from pnec_ros.inertial.calibration import Prediction
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.inertial.report import GyroReport
from pnec_ros.mapping.map import Correction, Map
from pnec_ros.mapping.map_file import StoredMap, read_map, write_map
from pnec_ros.smoother.blocked_view import BlockedView
from pnec_ros.smoother.front_end import FrontEnd
from pnec_ros.smoother.gyro_fusion import check_frozen_pair, gyro_input, gyro_only_step, reconcile
from pnec_ros.smoother.integration import Integrator, Orientation, focal_effect
from pnec_ros.smoother.pair import Pair
from pnec_ros.smoother.smoother import Smoother
from pnec_ros.smoother.step import Lost, Step, unmeasured_step
from pnec_ros.tracking.tracker import Tracker
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import explains


class RotationOdometry:
    """Tells how a camera turned, image by image.

    Args:
        camera: The images' calibration.
        config: Settings, or a YAML file of them, or "paper" for the paper's system.
        mask: An image that is zero where nothing is to be tracked.
        R_camera_gyro: The gyro's extrinsic rotation. If it is not given, the motion tells it.
        map_file: A map from an earlier run, if the file exists. `save_map` writes one.
    """

    def __init__(
        self,
        camera: Camera,
        config: Config | Path | str = "default",
        mask: Gray | None = None,
        *,
        R_camera_gyro: ArrayLike | None = None,
        map_file: Path | str | None = None,
    ) -> None:
        self._stored_map = None if map_file is None else read_map(Path(map_file).expanduser())
        self.config = config if isinstance(config, Config) else load_config(config)
        self.tracks: Tracks | None = None
        """The latest image's features."""
        self._camera, self._mask = camera, mask
        self._R_camera_gyro = (
            None if R_camera_gyro is None else checked_rotation("R_camera_gyro", R_camera_gyro)
        )
        self._tracker, self._estimator = self._new_parts()

    def process(self, gray: Gray, stamp_ns: int) -> Estimate:
        """Take the next image, a 2-D uint8 array."""
        gyro = self._estimator.gyro
        self.tracks = self._tracker.process(
            gray, int(stamp_ns), gyro.predict_rotation if gyro else None
        )
        if self._tracker.snapshot:
            self._estimator.map.add_snapshot(self._tracker.snapshot)
        return self._estimator.process(self.tracks)

    def add_gyro(
        self, stamp_ns: int, rate: ArrayLike, acceleration: ArrayLike | None = None
    ) -> None:
        """Take a sample in rad/s, in the gyro's axes. Give those up to an image before that image,
        and if you have them, those up to 0.25 s after it. `acceleration` is in m/s^2 and the same
        axes, as an accelerometer reads it: 9.81 upwards at rest."""
        rates = _three("rate", rate, "rad/s")
        force = None if acceleration is None else _three("acceleration", acceleration, "m/s^2")
        self._estimator.gyro = self._estimator.gyro or Gyro(self._R_camera_gyro)
        self._estimator.gyro.add(int(stamp_ns), rates, force)

    def save_map(self, path: Path | str) -> None:
        """Write the map, for a later run's `map_file`. It replaces no file but another map."""
        read_map(path := Path(path).expanduser())
        write_map(path, self._estimator.map.stored())

    def reset(self) -> None:
        """Forget all that was seen or learned, but for the `map_file`, as a new object would."""
        self._tracker, self._estimator = self._new_parts()
        self.tracks = None

    def _new_parts(self) -> tuple[Tracker, "Estimator"]:
        tracker = Tracker(self._camera, self.config.tracker, self._mask)
        return tracker, Estimator(self.config.estimator, stored_map=self._stored_map)


def _three(name: str, values: ArrayLike, unit: str) -> Vector:
    try:
        x, y, z = map(float, values)  # type: ignore[union-attr, arg-type]
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be three numbers, in {unit}") from None
    return x, y, z


class Estimator:
    """All that follows the tracker."""

    def __init__(
        self,
        settings: EstimatorSettings | None = None,
        gyro: Gyro | None = None,
        stored_map: StoredMap | None = None,
    ) -> None:
        self.settings = settings or EstimatorSettings()
        self.gyro, self.gyro_report = gyro, GyroReport()
        self.front_end = FrontEnd(self.settings)
        self.smoother = Smoother(self.settings)
        self.integrator = Integrator()
        self.map = Map(stored_map)
        self._blocked_view = BlockedView()

    def process(self, tracks: Tracks) -> Estimate:
        began = time.perf_counter()
        last = self.front_end.last_tracks
        checked = self.front_end.check(tracks)
        prediction = (
            self.gyro.predict(last.stamp_ns, tracks.stamp_ns) if self.gyro and last else None
        )
        gyro_turn = prediction.turn if prediction and self.gyro and self.gyro.calibrated else None
        self.front_end.add(checked, gyro_turn)
        if self.gyro:
            self._blocked_view.add(checked.ids, checked.bearings[:3])
        self.smoother.use_calibration(tracks)
        if self.front_end.was_misled:
            self._begin_anew()
            if self.gyro:
                self.gyro.forget_steps()
                prediction = None

        if last:
            try:
                pair = self.front_end.solve_pair(gyro_turn, self.smoother.ambiguous)
                if self.gyro and self._blocked_view.frozen:
                    check_frozen_pair(self.gyro, prediction, pair.pose)
            except Lost as lost:
                self.front_end.forget_motion()
                self.smoother.restart()
                step = self._without_vision(last, tracks, prediction, str(lost))
            else:
                step = self._smooth(pair, last, tracks, prediction)
        else:
            step = unmeasured_step(0.0, 0.0, Status.INITIALIZING)

        orientation = self.integrator.add(step, tracks, (last or tracks).stamp_ns)
        corrected = self._correct(orientation, step, tracks)
        if self.gyro:
            self.gyro_report.update(self.gyro)
        return Estimate(
            **orientation._asdict(),
            **corrected._asdict(),
            status=step.status,
            R_host_target=step.R,
            covariance=step.covariance,
            direction=np.zeros(3) if step.direction is None else step.direction,
            tracks=len(tracks.ids),
            inliers=step.inliers,
            reason=step.reason,
            gyro=self.gyro.calibration.state() if self.gyro and self.gyro.calibration else None,
            tracker_ms=tracks.tracker_ms,
            estimator_ms=1e3 * (time.perf_counter() - began),
        )

    def configure(self, settings: EstimatorSettings) -> None:
        """Change the settings between two frames, and keep the orientation."""
        self.settings = self.front_end.settings = self.smoother.settings = settings
        self.front_end.forget_motion()
        self.smoother.restart()

    def notes(self) -> list[str]:
        """What the user should know of the run so far."""
        of_imu = *self.gyro_report.notes.values(), self.gyro.accelerometer.note if self.gyro else ""
        return [note for note in (self.front_end.static_tracks.note, *of_imu) if note]

    def _smooth(
        self, pair: Pair, last: Tracks, tracks: Tracks, prediction: Prediction | None
    ) -> Step:
        step = self.smoother.add(
            pair, gyro_input(self.gyro, prediction, self.smoother.sensors.readout_s)
        )
        turn, lens_error = step.turn, self.smoother.lens_error
        alternative = self.front_end.alternative_turn(pair, step)
        if alternative is not None:
            step = step.widened(square(alternative))
        if tracks.focal_sigma:
            step = step.widened(square(focal_effect(turn, tracks.focal_sigma)))
        if lens_error:
            step = step.widened(lens_error**2 * (square(turn) + turn @ turn / 4 * EYE))
        window = self.smoother.window
        self.front_end.accept(pair, step, window.inliers() if window else False)
        if self.front_end.moving_tracks.swap_if_surrounded():
            self._begin_anew()

        # The gate only withholds the step. It changes neither the window nor any covariance.
        sigma_deg = math.degrees(math.sqrt(abs(step.covariance.diagonal().max())))
        if not sigma_deg <= self.settings.max_sigma_deg:
            reason = f"the rotation is uncertain by {sigma_deg:.2g} degrees, over max_sigma_deg"
            final = self._without_vision(last, tracks, prediction, reason, withheld=step)
        elif self._is_overruled(step, prediction):
            self.front_end.forget_motion()
            self.smoother.restart()
            reason = "the images contradict the gyro, and seem to be blocked or damaged"
            return self._without_vision(last, tracks, prediction, reason)
        elif self.gyro:
            in_window = self.smoother.window is not None
            in_doubt = self.smoother.tied or self._someone_passes
            fits_too = partial(self._fits_too, pair)
            final = reconcile(self.gyro, step, prediction, in_window, in_doubt, fits_too)
        else:
            return step
        # What the gyro has put right, the window's revisions must not put right again. But a window
        # that a person has pulled along is never revised, and must not be caught up with.
        if final.R is not step.R and final.status is not Status.LOST and not self._someone_passes:
            self.smoother.catch_up.amend(step.R, final.R)
        return final

    def _is_overruled(self, step: Step, prediction: Prediction | None) -> bool:
        if not (self.gyro and prediction):
            return False
        view_is_taken = self._someone_passes or self._blocked_view.covered
        return self.gyro.overrules(prediction, step.turn, step.covariance, view_is_taken)

    @property
    def _someone_passes(self) -> bool:
        crowding, static_tracks = self.smoother.sensors.crowding, self.front_end.static_tracks
        return crowding.someone_passes or static_tracks.intruded

    def _fits_too(self, pair: Pair, R: Floats) -> bool:
        """If this rotation explains the pair as well, the window chose wrongly, and begins anew."""
        if fits := self.smoother.ambiguous and explains(pair.matches, pair.pose, R, self.settings):
            self._begin_anew()
        return fits

    def _begin_anew(self) -> None:
        self.front_end.forget_motion(only_direction=True)
        self.smoother.restart()

    def _without_vision(
        self,
        last: Tracks,
        tracks: Tracks,
        prediction: Prediction | None,
        reason: str,
        withheld: Step | None = None,
    ) -> Step:
        if prediction and self.gyro and self.gyro.calibration:
            return gyro_only_step(self.gyro.calibration, prediction, reason)
        seconds = abs(tracks.stamp_ns - last.stamp_ns) * 1e-9
        return self.integrator.held_step(seconds, reason, withheld)

    def _correct(self, now: Orientation, step: Step, tracks: Tracks) -> Correction:
        if host := self.front_end.host:
            self.map.add_observations(
                self.smoother.host_observations(host), self.smoother.sensors.readout_s
            )
        gyro = self.gyro
        interrupted = bool(self.front_end.interruption)
        reading = gyro.read_accelerometer(now.host_stamp_ns, now.stamp_ns) if gyro else None
        log_speed_ratio = self.smoother.log_speed_ratio() if reading else math.nan
        corrected = self.map.correct(
            now, step, interrupted, tracks.focal_sigma, reading, log_speed_ratio
        )
        if gyro and reading:
            gyro.accelerometer.report(self.map.gravity.note)
        return corrected
