"""The orientation at a gyro's sample: the last frame's, carried on by the rates since."""

from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats
from pnec_ros.base.estimate import Estimate
from pnec_ros.geometry import rotations
from pnec_ros.inertial.faults import fault_within
from pnec_ros.inertial.gyro import Gyro


class Propagated(NamedTuple):
    R_world_camera: Floats
    covariance: Floats
    """rad^2, of d in R_true = R_world_camera @ exp(d)."""
    angular_velocity: Floats
    """rad/s in the camera's axes, corrected by the gyro's calibration."""
    rate_variance: float
    """(rad/s)^2, per axis."""
    R_level_camera: Floats | None = None
    level_covariance: Floats | None = None
    acceleration: Floats | None = None
    """The accelerometer's reading, in the camera's axes."""


class Propagation:
    """From one frame. It integrates each sample once, however many follow."""

    def __init__(self, gyro: Gyro, estimate: Estimate) -> None:
        self._gyro, self._estimate = gyro, estimate
        self._R_world_camera = estimate.R_world_camera
        self._reached_ns = estimate.stamp_ns

    def to_newest_sample(self) -> Propagated | None:
        """None unless the gyro is calibrated, and sound all the way from the frame."""
        gyro, samples, calibration = self._gyro, self._gyro.samples, self._gyro.calibration
        if calibration is None or gyro.monitor.corrupt or len(table := samples.table) < 2:
            return None
        reached_s = samples.seconds(self._reached_ns)
        now_s = table[-1, 0] - calibration.offset_s
        start_s, end_s = sorted((reached_s, now_s))
        on_its_clock = start_s + calibration.offset_s, end_s + calibration.offset_s
        if fault_within(table, *on_its_clock, gyro.period_s, samples.peak):
            return None
        turn = np.array(calibration.integral(table, start_s, end_s).turn)
        R = self._R_world_camera @ rotations.exp(turn if now_s > reached_s else -turn)
        self._R_world_camera = R
        self._reached_ns += round((now_s - reached_s) * 1e9)

        rate = calibration.A @ (table[-1, 1:] - calibration.bias)
        steady, noise = calibration.rate_variances(rate, gyro.period_s)
        elapsed_s = abs(self._reached_ns - self._estimate.stamp_ns) * 1e-9
        added = steady * elapsed_s**2 + noise * gyro.period_s * elapsed_s
        R_now_frame = R.T @ self._estimate.R_world_camera
        covariance = R_now_frame @ self._estimate.pose_covariance @ R_now_frame.T + added * EYE
        state = Propagated(R, covariance, rate, steady + noise)
        estimate = self._estimate
        if estimate.R_level_camera is None or estimate.level_covariance is None:
            return state
        return state._replace(
            R_level_camera=estimate.R_level_camera @ R_now_frame.T,
            level_covariance=R_now_frame @ estimate.level_covariance @ R_now_frame.T + added * EYE,
        )
