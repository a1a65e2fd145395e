"""Fuses each step by vision with the gyro's, and lets the gyro carry on where vision is lost."""

from collections.abc import Callable

from pnec_ros.base.arrays import EYE, Floats
from pnec_ros.base.estimate import Status
from pnec_ros.geometry import rotations
from pnec_ros.inertial.filter import GyroFilter, Prediction
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.smoother.step import DRIFT, Step


def fuse(
    gyro: Gyro, step: Step, prediction: Prediction | None, fits_too: Callable[[Floats], bool]
) -> Step:
    """The gyro settles what the images leave open, but never overrules them. `fits_too` says
    whether the images allow another rotation as well."""
    seen, calibration = (step.turn, step.covariance), gyro.filter
    disagrees = prediction is not None and gyro.disagrees(prediction, *seen)
    ambiguous = (
        prediction is not None
        and disagrees
        and gyro.checked
        and fits_too(rotations.exp(prediction.turn))
    )
    if prediction and calibration and calibration.provisional:
        calibration.advance(prediction, seen)
        calibration.start_afresh()
    elif prediction and calibration and (ambiguous or not disagrees):
        turn, covariance, added = calibration.advance(prediction, None if ambiguous else seen)
        step = step._replace(
            R=rotations.exp(turn), turn=turn, covariance=covariance, drift=DRIFT * added * EYE
        )
    gyro.record_step(*seen, disagrees)
    return step


def gyro_only_step(calibration: GyroFilter, prediction: Prediction, reason: str) -> Step:
    turn, covariance, added = calibration.advance(prediction, None)
    return Step(rotations.exp(turn), turn, covariance, added * EYE, Status.GYRO_ONLY, reason=reason)
