"""Predicts each step from a gyro. It aligns the gyro to the steps that vision measures, and sets it
aside while it contradicts them."""

import math
from collections import deque

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, chi_squared, length
from pnec_ros.geometry.vectors import Vector
from pnec_ros.inertial.accelerometer import GRAVITY, Accelerometer, Reading
from pnec_ros.inertial.alignment import (
    CALM_RATE,
    LONGEST_OFFSET_S,
    Alignment,
    Misfit,
    VisualStep,
    align,
    contradicted_angle,
    search_centre_s,
)
from pnec_ros.inertial.calibration import GyroCalibration, Prediction
from pnec_ros.inertial.conditions import GyroFault
from pnec_ros.inertial.faults import FaultMonitor, fault_within
from pnec_ros.inertial.image_jumps import ImageJumps
from pnec_ros.inertial.samples import Samples, noise_bound, period_s, rotation_between

HORIZON_S = 0.25
HISTORY, REPLAYED = 120, 60
GATE, GROSS_RAD = 25.0, math.radians(0.1)
"""A step that differs by this squared Mahalanobis distance, and this angle, disagrees."""
RECENT_STEPS, TOLERATED_DISAGREEMENTS = 12, 4
OVERRULING_S, RECOVERY = 4.0, 0.5
"""The gyro overrules the images for so long at most, since the fault may be its own after all.
Each second without that gives this share of a second back."""
SETTLED_EXTRINSIC_RAD = math.radians(3)
GIVEN_EXTRINSIC_RAD = math.radians(0.5)
TURNING_RATE, FILLER_WITHIN_NS = 0.05, 15_000_000
SLOWEST_PERIOD_S = 0.04
_OBSTACLES = (
    GyroFault.OTHER_CLOCK,
    GyroFault.UNKNOWN_UNIT,
    GyroFault.NOT_FOLLOWING,
    GyroFault.FROZEN,
    GyroFault.BURSTS,
)
OFFSET_STEP_S = 0.01
DEGREE = math.radians(1)


class Gyro:
    def __init__(self, extrinsic: Floats | None = None, offset_s: float | None = None) -> None:
        """The arguments are R_camera_gyro and the clocks' offset, if a calibration gives them."""
        self.extrinsic, self.offset_s = extrinsic, offset_s
        self.samples = Samples()
        self.accelerometer = Accelerometer()
        self.calibration: GyroCalibration | None = None
        """None until it is aligned, and while it is not believed."""
        self.monitor = FaultMonitor(self.samples)
        self.faults: dict[GyroFault, float] = {}
        """Each kind of fault so far, with the figure that goes with it, if there is one."""
        self._steps: deque[VisualStep] = deque(maxlen=HISTORY)
        self._disagreed: deque[bool] = deque(maxlen=RECENT_STEPS)
        self._frames = 0
        self._overruled_s = 0.0
        self._jumps = ImageJumps()
        self._last_sample = 0, 0.0, False
        self.period_s = 0.0
        self._table: Floats = np.empty((0, 4))
        self._interval = (0.0, 0.0)

    @property
    def horizon_s(self) -> float:
        """A frame sees the samples that are stamped up to so long after it."""
        return search_centre_s(self.offset_s) + HORIZON_S

    def add(self, stamp_ns: int, rate: Vector, acceleration: Vector | None = None) -> bool:
        """Store a sample of the IMU. Returns whether it is the newest one."""
        if acceleration is not None:
            self.accelerometer.samples.add(stamp_ns, *acceleration)
        if any(rate):
            self._last_sample = stamp_ns, math.hypot(*rate), acceleration is None
        elif self._is_filler(stamp_ns, acceleration):
            self.faults[GyroFault.ZEROS_BETWEEN] = 0.0
            return False
        return self.samples.add(stamp_ns, *rate)

    def _is_filler(self, stamp_ns: int, acceleration: Vector | None) -> bool:
        """Whether zero rates only fill a message of the accelerometer's. A gyro at rest may read
        zero, but one that turns does not, and its messages keep their form."""
        last_ns, speed, was_alone = self._last_sample
        suspect = speed > TURNING_RATE or (was_alone and acceleration is not None)
        return suspect and abs(stamp_ns - last_ns) < FILLER_WITHIN_NS

    def obstacle(self) -> tuple[GyroFault, float]:
        """Why it is not used, with the figure that goes with that. NONE if it only lacks turns."""
        sizes = np.linalg.norm(self.samples.table[-2000:, 1:], axis=1)
        if len(sizes) and not self.samples.peak:
            return GyroFault.ONLY_ZEROS, 0.0
        if len(sizes) > 20 and np.median(abs(sizes / GRAVITY - 1)) < 0.15:
            return GyroFault.ACCELERATIONS, 0.0
        if (
            len(sizes) > 2
            and (step_s := float(np.diff(self.samples.table[-200:, 0]).mean())) > SLOWEST_PERIOD_S
        ):
            return GyroFault.TOO_SLOW, 1 / step_s
        fault = next((each for each in _OBSTACLES if each in self.faults), self.monitor.fault)
        return fault, self.faults.get(fault, 0.0)

    def _refuse(self, seeming: GyroFault) -> None:
        """Name the true cause, if there is a plainer one than what the fault seems to be."""
        fault, figure = self.obstacle()
        if fault < GyroFault.ONLY_ZEROS:
            fault, figure = seeming, 0.0
        self.faults[fault] = figure

    def read_accelerometer(self, host_ns: int, stamp_ns: int) -> Reading | None:
        """Over the step that was last predicted. A given extrinsic rotation serves until the
        motion has calibrated one, so that a robot at rest is level at once."""
        known = self.calibration
        doubted = self.faults.keys() & {*_OBSTACLES}
        if not self.accelerometer.samples.added or not (
            known or (self.extrinsic is not None and not doubted)
        ):
            return None
        offset_ns = round(1e9 * (known.offset_s if known else self.offset_s or 0.0))
        varies = len(self._table) > 3 and bool((self._table[-1, 1:] != self._table[-4, 1:]).any())
        if not (
            found := self.accelerometer.read(host_ns + offset_ns, stamp_ns + offset_ns, varies)
        ):
            return None
        R, covariance = (
            (known.extrinsic, known.extrinsic_covariance)
            if known
            else (self.extrinsic, GIVEN_EXTRINSIC_RAD**2 * EYE)
        )
        assert R is not None
        return Reading(R @ found[0], (stamp_ns - host_ns) * 1e-9, found[1], R, covariance)

    def needed_until_ns(self, stamp_ns: int, readout_s: float) -> int:
        """The time of the last sample that a frame could use."""
        ahead_s = self.calibration.offset_s + abs(readout_s) / 2 if self.calibration else -HORIZON_S
        return stamp_ns + round(ahead_s * 1e9)

    def predict(self, host_ns: int, stamp_ns: int) -> Prediction | None:
        """The step between two frames, if the gyro can tell it. Call it once for each frame."""
        if stamp_ns <= host_ns:
            return None
        self._interval = start_s, end_s = (
            self.samples.seconds(host_ns),
            self.samples.seconds(stamp_ns),
        )
        self._table = self.samples.until(end_s + self.horizon_s)
        self._frames += 1
        if len(self._table) > 2 and (not self.period_s or self._frames % 16 == 0):
            self.period_s = period_s(self._table)
            if self.calibration:
                self.calibration.density_bound = noise_bound(self._table, self.period_s)
        offset_s = self.calibration.offset_s if self.calibration else search_centre_s(self.offset_s)
        resting = bool(self._steps) and length(self._steps[-1].turn) < 0.01 * (end_s - start_s)
        self.monitor.check(
            self._table, start_s + offset_s, end_s + offset_s, self.period_s, resting
        )
        self.faults |= dict.fromkeys(self.samples.defects, 0.0)
        if (
            self.monitor.is_worth_reporting(in_use=bool(self.calibration))
            and self.monitor.fault not in self.faults
        ):
            self._refuse(self.monitor.fault)
        if self.monitor.fault or not self.calibration:
            return None
        return self.calibration.predict(self._table, start_s, end_s)

    @property
    def calibrated(self) -> bool:
        """Whether its calibration is more than provisional. Until then it only bridges a loss."""
        return bool(self.calibration and not self.calibration.provisional)

    def predict_rotation(self, host_ns: int, stamp_ns: int) -> Floats | None:
        """R_host_target as a guess for the tracker, with no test for faults."""
        start_s, end_s = self.samples.seconds(host_ns), self.samples.seconds(stamp_ns)
        if not (known := self.calibration):
            return None
        span_s = start_s + known.offset_s, end_s + known.offset_s
        return rotation_between(
            self.samples.until(end_s + self.horizon_s), *span_s, known.A, known.bias
        )

    def shutter_motion(self, readout_s: float) -> tuple[Floats, Floats]:
        """The rate and the acceleration over the latest frame's readout."""
        assert self.calibration is not None
        half_s = max(abs(readout_s), 0.01) / 2
        middle_s = self._interval[1]
        early, late = (
            self.calibration.integral(self._table, s, s + half_s).turn
            for s in (middle_s - half_s, middle_s)
        )
        return np.add(early, late) / (2 * half_s), np.subtract(late, early) / half_s**2

    def disagrees(self, prediction: Prediction, turn: Floats, covariance: Floats) -> bool:
        innovation = turn - prediction.turn
        return bool(
            chi_squared(innovation, covariance + prediction.covariance) > GATE
            and length(innovation) > min(GROSS_RAD, 0.1 * length(turn) + GROSS_RAD / 5)
        )

    def overrules(
        self, prediction: Prediction, turn: Floats, covariance: Floats, view_is_taken: bool
    ) -> bool:
        """Whether the step is not the camera's own. Call it for each one that was predicted."""
        # A gyro that reads no turn is right about that, however it is mounted.
        is_sure = self.calibrated or length(prediction.turn) < CALM_RATE * prediction.seconds
        jumps = self._jumps.add(turn, prediction.turn)
        is_suspect = (view_is_taken and is_sure) or (jumps and self.calibrated)
        disagrees = is_suspect and self.disagrees(prediction, turn, covariance)
        change = prediction.seconds if disagrees else -RECOVERY * prediction.seconds
        self._overruled_s = min(max(self._overruled_s + change, 0.0), OVERRULING_S)
        return disagrees and self._overruled_s < OVERRULING_S

    def record_step(self, turn: Floats, covariance: Floats, disagreed: bool) -> None:
        """Keep a step that vision has measured, and align the gyro anew when that is due."""
        if not self.monitor.corrupt:
            self._steps.append(VisualStep(*self._interval, turn, covariance))
        self._disagreed.append(disagreed)
        if disagreed and not self.calibrated and length(turn) > GROSS_RAD:
            self.calibration = None  # The first turn has not borne it out.
        if self.calibration and self.calibrated and sum(self._disagreed) > TOLERATED_DISAGREEMENTS:
            known, self.calibration = self.calibration, None
            self._calibrate()  # The first turns may have hidden a mirror.
            if (
                not self.calibration
                or abs(self.calibration.extrinsic - known.extrinsic).max() < 0.1
            ):
                self._refuse(GyroFault.NOT_FOLLOWING)
                self.calibration = None
                self._steps.clear()
        unsettled = self.calibration and self.calibration.mount_sigma > SETTLED_EXTRINSIC_RAD
        every = 32 if unsettled else 2 + len(self._steps) // 8
        if (unsettled or not self.calibrated) and self._frames % every == 0:
            self._calibrate()

    def forget_steps(self) -> None:
        """For when vision may have followed something else than the world until now."""
        self.calibration = None
        self._steps.clear()
        self._disagreed.clear()

    def _calibrate(self) -> None:
        if len(table := self._table) < 3:
            return
        centre_s = search_centre_s(self.offset_s)
        first_s = table[0, 0] + LONGEST_OFFSET_S - centre_s
        last_s = table[-1, 0] - LONGEST_OFFSET_S - centre_s
        steps = [
            step
            for step in self._steps
            if first_s <= step.start_s
            and step.end_s <= last_s
            and not fault_within(
                table,
                step.start_s + centre_s,
                step.end_s + centre_s,
                self.period_s,
                self.samples.peak,
            )
        ]
        try:
            found = align(table, steps, self.extrinsic, self.offset_s)
        except Misfit:
            found = None
            self._refuse(GyroFault.NOT_FOLLOWING)
        if found and found.provisional and self.faults.keys() & {*_OBSTACLES}:
            return
        if found is None or (found.provisional and self.calibrated):
            return
        if (known := self.calibration) and not self._improves(found, known):
            if found.fixes_all_axes:
                known.open_axis = 0 * EYE
            return
        unit = next((each for each in (1.0, DEGREE) if 0.75 < found.scale / each < 1.3), None)
        if (unit is None or found.contradicts) and not found.convincing:
            return
        if unit is None:
            self.faults[GyroFault.UNKNOWN_UNIT] = 1 / found.scale
            self.calibration = self.calibration if self.calibrated else None
            return
        self._start(found, unit)

    @staticmethod
    def _improves(found: Alignment, known: GyroCalibration) -> bool:
        if known.provisional:
            return not found.provisional or abs(found.offset_s - known.offset_s) > OFFSET_STEP_S
        return found.fixes_all_axes and abs(found.extrinsic - known.extrinsic).max() > 0.1

    def _start(self, found: Alignment, unit: float) -> None:
        if unit == DEGREE:
            self.faults[GyroFault.DEGREES] = 0.0
        if np.linalg.det(found.extrinsic) < 0:
            self.faults[GyroFault.LEFT_HANDED] = 0.0
        elif found.contradicts and self.extrinsic is not None:
            apart_deg = math.degrees(contradicted_angle(found, self.extrinsic))
            self.faults[GyroFault.WRONG_EXTRINSIC] = apart_deg
        self.calibration = fresh = GyroCalibration(found, unit)
        fresh.density_bound = noise_bound(self._table, self.period_s)
        for step in list(self._steps)[-REPLAYED:]:
            times = step.start_s + fresh.offset_s, step.end_s + fresh.offset_s
            if not fault_within(self._table, *times, self.period_s, self.samples.peak):
                prediction = fresh.predict(self._table, step.start_s, step.end_s)
                fresh.bound_bias(step.covariance, prediction.seconds)
                fresh.update(prediction, step.turn, step.covariance)
        self._disagreed.clear()
