"""How the gyro meets the smoother: what it hands to the window, and what stands in for the window
or for vision where they fail."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, length
from pnec_ros.base.estimate import Status
from pnec_ros.geometry import rotations
from pnec_ros.inertial.calibration import GyroCalibration, Prediction
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.smoother.step import DRIFT, Lost, Step, measured_step
from pnec_ros.two_view.solver import RelativePose

UNCHECKED_SHARE = 0.5
"""The error of a turn by a gyro whose given extrinsic rotation no turn has borne out yet."""


class GyroInput(NamedTuple):
    """Of a gyro whose calibration turns have borne out. Its samples may be faulty for a step."""

    calibration: GyroCalibration | None = None
    prediction: Prediction | None = None
    shutter_motion: tuple[Floats, Floats] | None = None
    """The angular velocity and acceleration during the target's readout."""


def gyro_input(gyro: Gyro | None, prediction: Prediction | None, readout_s: float) -> GyroInput:
    if not gyro or not gyro.calibrated:
        return GyroInput()
    return GyroInput(gyro.calibration, prediction, prediction and gyro.shutter_motion(readout_s))


def check_frozen_pair(gyro: Gyro, prediction: Prediction | None, pose: RelativePose) -> None:
    """Raises `Lost`, unless the gyro agrees: a compressed video at rest repeats its image too."""
    seen = rotations.log(pose.R), pose.covariance
    if prediction and gyro.calibrated and gyro.disagrees(prediction, *seen):
        raise Lost("the image has frozen while the gyro turns; does the driver repeat images?")


def reconcile(
    gyro: Gyro,
    step: Step,
    prediction: Prediction | None,
    in_window: bool,
    in_doubt: bool,
    fits_too: Callable[[Floats], bool],
) -> Step:
    """The gyro settles what the images leave open, but does not overrule them here. `in_window`
    says that the step has been solved with the gyro, `in_doubt` that another motion may be the
    right one, and `fits_too` whether the images allow a rotation."""
    seen = (step.turn, step.covariance)
    calibration = gyro.calibration
    disagrees = False
    if prediction and calibration:
        disagrees = gyro.disagrees(prediction, *seen)
        calibration.learn_noise(prediction, *seen)
        calibration.bound_bias(step.drift, prediction.seconds)
        # A wrong motion's error lasts from step to step, and would pass for a bias.
        set_aside = in_doubt if calibration.provisional else disagrees or in_window
        if not set_aside:
            calibration.update(prediction, *seen)
    if prediction and calibration and gyro.calibrated:
        if disagrees and fits_too(R := rotations.exp(prediction.turn)):
            step = measured_step(R, prediction.covariance, step.direction, step.inliers)
        elif not disagrees and not in_window:
            step = _weighted_mean(step, prediction)
        drift = DRIFT * calibration.bias_drift(prediction.seconds)
        step = step._replace(drift=step.drift + drift * EYE)
    elif prediction and in_doubt and not disagrees:
        # Whatever its axes, a gyro that reads a small turn rules out a large one.
        unchecked = (UNCHECKED_SHARE * length(prediction.turn)) ** 2 * EYE
        widened = prediction._replace(covariance=prediction.covariance + unchecked)
        step = _weighted_mean(step, widened)
    gyro.record_step(*seen, disagrees)
    return step


def _weighted_mean(step: Step, prediction: Prediction) -> Step:
    covariance = np.linalg.inv(
        np.linalg.inv(step.covariance) + np.linalg.inv(prediction.covariance)
    )
    change = covariance @ np.linalg.solve(prediction.covariance, prediction.turn - step.turn)
    return measured_step(
        rotations.exp(step.turn + change), covariance, step.direction, step.inliers
    )


def gyro_only_step(calibration: GyroCalibration, prediction: Prediction, reason: str) -> Step:
    turn = prediction.turn
    drift = calibration.coast(prediction) * EYE
    return Step(
        rotations.exp(turn), turn, prediction.covariance, drift, Status.GYRO_ONLY, reason=reason
    )
