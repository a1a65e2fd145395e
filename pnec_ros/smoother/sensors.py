"""What the smoother knows of the shutter, the lens, the gyro and a crowd. It outlasts a window."""

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.inertial.calibration import GyroCalibration, Prediction
from pnec_ros.smoother.crowding import Crowding
from pnec_ros.smoother.lens import LensPrior
from pnec_ros.smoother.lens_terms import LENS_SIZE
from pnec_ros.smoother.prior import after_random_walk, calibration_prior, with_gyro
from pnec_ros.smoother.shutter import Shutter
from pnec_ros.smoother.solver import Solution
from pnec_ros.smoother.state import GYRO, LENS, READOUT, Prior


class Sensors:
    def __init__(self, shutter: Shutter, lens: LensPrior) -> None:
        self.shutter, self.lens = shutter, lens
        self.gyro: GyroCalibration | None = None
        self.crowding = Crowding()
        self.forget()

    @property
    def readout_s(self) -> float:
        return float(self.calibration[READOUT]) if self.shutter.readout_axis else 0.0

    def forget(self) -> None:
        self.prior = self.first_prior()
        self.calibration: Floats = self.prior.calibration.copy()

    def first_prior(self) -> Prior:
        """On the calibration alone, before any keyframe has added to it."""
        values = np.append(self.shutter.given_s or 0.0, np.zeros(LENS_SIZE))
        prior = calibration_prior(values, self._first_information())
        return with_gyro(prior, self.gyro) if self.gyro else prior

    def aged(self, prior: Prior, seconds: float) -> Prior:
        """The prior to go on with, once a keyframe that lay so long before the next has left."""
        return after_random_walk(prior, self.gyro.walk(seconds)) if self.gyro else prior

    def learn(self, found: Solution, prior: Prior, prediction: Prediction | None) -> None:
        """From a window's solution that has proved sound."""
        self.prior, self.calibration = prior, found.window.calibration
        if self.lens.free:
            information = found.information_on_last(len(self.calibration))
            self.lens.evidence.add(self.calibration, information, self._first_information())
        elif self.gyro and prediction:
            corrections = self.calibration[GYRO:]
            covariance = np.linalg.inv(found.information_on_last(len(corrections)))
            self.gyro.move_to(corrections, covariance, prediction.seconds)

    def _first_information(self) -> Floats:
        information = np.zeros((GYRO, GYRO))
        information[READOUT, READOUT] = self.shutter.readout_information
        information[LENS, LENS] = self.lens.information
        return information
