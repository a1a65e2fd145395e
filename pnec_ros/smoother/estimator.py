"""Rotation from frame to frame, and the orientation that it adds up to."""

import math
import time
from dataclasses import replace

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, Integers, square
from pnec_ros.base.estimate import Estimate, Status
from pnec_ros.base.tracks import Tracks, discontinuity
from pnec_ros.geometry import rotations
from pnec_ros.inertial.filter import Prediction
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.smoother.doubt import DRIFT, PoseDoubt
from pnec_ros.smoother.frame_clock import FrameClock
from pnec_ros.smoother.vision import Hint, Lost, Step, Vision
from pnec_ros.two_view.settings import EstimatorSettings

UNSEEN_TURN_RATE = 0.5
"""rad/s: the standard deviation of how the camera turns while it is lost."""


class Estimator:
    def __init__(self, settings: EstimatorSettings | None = None, gyro: Gyro | None = None) -> None:
        self.settings = settings or EstimatorSettings()
        self.vision = Vision(self.settings)
        self.gyro = gyro
        self._clock = FrameClock()
        self._last: Tracks | None = None
        self.interrupted = False
        """The latest frame does not follow the one before."""
        self.drift: Floats = np.zeros((3, 3))
        """The covariance that the latest step has added to the orientation's."""
        self._R_world_camera: Floats = np.eye(3)
        self._doubt, self._lost_s = PoseDoubt(), 0.0

    def configure(self, settings: EstimatorSettings) -> None:
        """Change the settings between two frames, and keep the orientation."""
        self.settings = self.vision.settings = settings
        self.vision.restart()

    def notes(self) -> list[str]:
        """What the user should know of the run so far."""
        return [
            *filter(None, [self.vision.foreground.note]),
            *(self.gyro.notes if self.gyro else ()),
        ]

    def inlier_ids(self) -> Integers:
        """The latest frame's tracks that agree with the camera's motion."""
        return self.vision.inlier_ids()

    def process(self, tracks: Tracks) -> Estimate:
        began, last = time.perf_counter(), self._last
        status, step = Status.INITIALIZING, Step(EYE.copy(), np.zeros((3, 3)), None, 0)
        reason = self._interruption(last, tracks) if last else ""
        self.vision.check(tracks)
        prediction = (
            self.gyro.predict(last.stamp_ns, tracks.stamp_ns)
            if self.gyro and last and last.stamp_ns < tracks.stamp_ns
            else None
        )
        follows = bool(last) and not reason
        if last and follows:
            self._clock.advance(tracks.stamp_ns - last.stamp_ns)
        timed = replace(tracks, stamp_ns=self._clock.time_ns)
        self.vision.look(timed, follows, self._hint(prediction))
        self._last, self.interrupted = tracks, bool(reason)
        if last:
            try:
                step = self._fused(self._measure(reason, tracks.focal_sigma), prediction)
                status, self._lost_s = (
                    Status.ROTATION_ONLY if step.direction is None else Status.OK,
                    0.0,
                )
            except Lost as lost:
                seconds, reason = abs(tracks.stamp_ns - last.stamp_ns) * 1e-9, str(lost)
                status, step = self._unseen(seconds, prediction)
        self._R_world_camera = rotations.orthonormal(self._R_world_camera @ step.R)
        return Estimate(
            stamp_ns=tracks.stamp_ns,
            host_stamp_ns=(last or tracks).stamp_ns,
            status=status,
            R_world_camera=self._R_world_camera.copy(),
            pose_covariance=self._doubt.add(step.R, self.drift, step.by_lens, tracks.focal_sigma),
            R_host_target=step.R,
            covariance=step.covariance,
            direction=np.zeros(3) if step.direction is None else step.direction,
            tracks=len(tracks.ids),
            inliers=step.inliers,
            tracker_ms=tracks.tracker_ms,
            estimator_ms=1e3 * (time.perf_counter() - began),
            reason=reason,
            gyro=self.gyro.filter.state() if self.gyro and self.gyro.filter else None,
        )

    def _interruption(self, last: Tracks, tracks: Tracks) -> str:
        reason = discontinuity(last.stamp_ns, tracks.stamp_ns, self.settings.max_gap_s)
        return reason or ("the tracker started afresh" if tracks.epoch != last.epoch else "")

    def _hint(self, prediction: Prediction | None) -> Hint | None:
        if not (prediction and self.gyro):
            return None
        return Hint(prediction.turn, *self.gyro.shutter_motion(self.vision.shutter.readout_s))

    def _measure(self, interruption: str, focal_sigma: float) -> Step:
        try:
            if interruption:
                raise Lost(interruption)
            step = self.vision.measure()
        except Lost:
            self.vision.restart()
            raise
        step = step._replace(covariance=step.covariance + square(focal_sigma * step.by_lens[0]))
        # The gate only withholds the step. It changes neither the window nor any covariance.
        sigma_deg = math.degrees(math.sqrt(abs(step.covariance.diagonal().max())))
        if not sigma_deg <= self.settings.max_sigma_deg:
            raise Lost(f"the rotation is uncertain by {sigma_deg:.2g} degrees")
        return step

    def _fused(self, step: Step, prediction: Prediction | None) -> Step:
        self.drift = DRIFT * step.covariance
        if not (gyro := self.gyro):
            return step
        seen, known = (rotations.log(step.R), step.covariance), gyro.filter
        disagreed = prediction is not None and gyro.disagrees(prediction, *seen)
        # The gyro settles what the images leave open, but it never overrules them.
        twin = prediction is not None and disagreed and self.vision.yields_to(prediction.turn)
        if prediction and known and (twin or not disagreed):
            turn, covariance, added = known.advance(prediction, None if twin else seen)
            step = step._replace(R=rotations.exp(turn), covariance=covariance)
            self.drift = DRIFT * added * EYE
        gyro.note(*seen, disagreed)
        return step

    def _unseen(self, seconds: float, prediction: Prediction | None) -> tuple[Status, Step]:
        if prediction and self.gyro and self.gyro.filter:
            turn, covariance, added = self.gyro.filter.advance(prediction, None)
            self.drift = added * EYE
            return Status.GYRO_ONLY, Step(rotations.exp(turn), covariance, None, 0)

        def variance(seconds: float) -> Floats:
            return min(UNSEEN_TURN_RATE * seconds, math.pi) ** 2 * EYE

        # A turn goes on, so the lost frames' errors add up, and not their variances.
        self.drift = variance(self._lost_s + seconds) - variance(self._lost_s)
        self._lost_s += seconds
        return Status.LOST, Step(np.eye(3), variance(seconds), None, 0)
