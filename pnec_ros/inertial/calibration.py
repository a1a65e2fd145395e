"""A gyro's calibration with its covariance, and the step that it predicts."""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, chi_squared, length
from pnec_ros.base.estimate import GyroState
from pnec_ros.geometry import rotations
from pnec_ros.geometry.vectors import as_matrix
from pnec_ros.inertial.alignment import Alignment
from pnec_ros.inertial.samples import EDGE_S, Integral, integrate

# The corrections: of the extrinsic rotation, as exp(d) R; the bias; each axis's scale; the offset.
EXTRINSIC, BIAS, SCALE, OFFSET, SIZE = slice(0, 3), slice(3, 6), slice(6, 9), 9, 10
WALKS = np.array([*[1e-5] * 3, *[5e-5] * 3, *[1e-5] * 3, 5e-5])
"""Per root of a second."""
FIRST_BIAS = 0.05
"""rad/s"""
USUAL_DENSITY = 2.5e-4
"""rad/s/sqrt(Hz): the noise of a common MEMS gyro."""
STAMP_JITTER_S = 1e-4
WANDER_S, WANDER_SIGMAS = 0.5, 2.0
"""The offset has wandered if the innovations of this time put it so many sigmas elsewhere."""
HEAVY_TAIL = 4.0
"""Student's degrees of freedom, for a step of vision."""
NOISE_GAIN, LARGEST_NOISE = 0.05, 1000.0
"""The factor on the usual variances follows each step by this share, up to this limit."""


class Prediction(NamedTuple):
    turn: Floats
    jacobian: Floats
    """By the corrections."""
    variance: float
    """rad^2 per axis, of the gyro's noise."""
    jitter: float
    """rad^2 per axis, since a frame's stamp is a little off."""
    covariance: Floats
    """With the calibration's."""
    seconds: float


class GyroCalibration:
    def __init__(self, alignment: Alignment, unit: float) -> None:
        """`unit` is 1 for rad/s."""
        self.extrinsic, self.bias = alignment.extrinsic.copy(), alignment.bias.copy()
        self.scales: Floats = np.full(3, unit)
        self.offset_s, self._unit = alignment.offset_s, unit
        self.corrections: Floats = np.zeros(SIZE)
        """Their sum since the alignment."""
        self.P: Floats = np.diag([0, 0, 0, *[FIRST_BIAS**2] * 3, *[0.003**2] * 3, 0])
        self.P[OFFSET, OFFSET] = alignment.offset_sigma_s**2
        self.P[EXTRINSIC, EXTRINSIC] = alignment.extrinsic_covariance
        self.P[SCALE, SCALE] += max(0.01, abs(alignment.scale / unit - 1) / 2) ** 2
        self.provisional = alignment.provisional
        self.open_axis = 0 * EYE if alignment.fixes_all_axes else alignment.extrinsic_covariance
        """rad^2. Turns about one axis leave the extrinsic rotation about it open. The filter takes
        the gyro's noise for turns about the others, so only a later alignment can close it."""
        self.density_bound = math.inf
        self.noise = 1.0
        """The factor on the usual variances that the residuals show."""
        self._excess = 0.0
        self._least_bias_variance = FIRST_BIAS**2
        self._offset_score, self._offset_information = 0.0, 1.0
        """Fading sums of J^T r and J^T J, whitened, for the offset alone."""
        self._age_s = 0.0
        """For how long vision has measured it."""
        self._unseen: Floats = np.zeros((3, SIZE))
        """The Jacobian of the turn since then."""
        self._cache()

    def _cache(self) -> None:
        self.A = self.extrinsic * self.scales
        """The camera's rate is A (rate - bias)."""
        self._arguments = as_matrix(self.A), tuple(self.bias.tolist())

    @property
    def extrinsic_covariance(self) -> Floats:
        return np.asarray(self.P[EXTRINSIC, EXTRINSIC] + self.open_axis)

    @property
    def mount_sigma(self) -> float:
        return math.sqrt(abs(self.extrinsic_covariance.trace()))

    def state(self) -> GyroState:
        x, y, z = (self.bias * self._unit).tolist()
        return GyroState(
            (x, y, z), self.offset_s, float(self._unit * 3 / self.scales.sum()), self.mount_sigma
        )

    def rate_variances(self, rate: Floats, period_s: float) -> tuple[float, float]:
        """Of a corrected sample, per axis: from the calibration, and from noise."""
        relative = self.P[EXTRINSIC, EXTRINSIC].trace() + self.P[SCALE, SCALE].trace()
        steady = float(self.P[BIAS, BIAS].trace() + relative * (rate @ rate)) / 3
        return steady, min(self.density_bound * self._unit, 50 * USUAL_DENSITY) ** 2 / period_s

    def walk(self, seconds: float) -> Floats:
        """The variances that this time adds. A gyro that fits badly is let wander faster, as after
        a change of temperature."""
        variances = WALKS**2 * seconds * self.noise**1.5
        # A window is too sure of a crowd, and a bias learned there would repeat its drift for ever.
        variances[BIAS] += np.maximum(self._least_bias_variance - self.P.diagonal()[BIAS], 0.0)
        # Stamps that are made in software wander.
        error = self._offset_score / self._offset_information
        unexplained = error**2 - WANDER_SIGMAS**2 / self._offset_information
        variances[OFFSET] += max(unexplained, 0.0) * seconds / WANDER_S
        return np.asarray(variances)

    def integral(self, table: Floats, start_s: float, end_s: float) -> Integral:
        """Between two times on the images' clock."""
        return integrate(table, start_s + self.offset_s, end_s + self.offset_s, *self._arguments)

    def predict(self, table: Floats, start_s: float, end_s: float) -> Prediction:
        seconds = end_s - start_s
        turn, raw = self.integral(table, start_s, end_s)
        early, late = (self.integral(table, s - EDGE_S, s + EDGE_S).turn for s in (start_s, end_s))
        (x, y, z), J = turn, np.empty((3, SIZE))
        J[:, EXTRINSIC] = (0, z, -y), (-z, 0, x), (y, -x, 0)
        J[:, BIAS], J[:, SCALE] = -seconds / self._unit * self.A, self.A * raw
        J[:, OFFSET] = np.subtract(late, early) / (2 * EDGE_S)
        # While the extrinsic rotation is far from known, its error is not linear either.
        J_extrinsic, P_extrinsic = J[:, EXTRINSIC], self.P[EXTRINSIC, EXTRINSIC]
        nonlinear = np.vdot(J_extrinsic @ P_extrinsic, J_extrinsic) * min(P_extrinsic.trace(), 1.0)
        variance = USUAL_DENSITY**2 * seconds + float(nonlinear)
        jitter = (STAMP_JITTER_S * math.hypot(*late) / (2 * EDGE_S)) ** 2
        # A misfit beyond the noise that the samples can have is a fault, and must not pass for it.
        noise = min(self.noise, max((self.density_bound * self._unit / USUAL_DENSITY) ** 2, 1.0))
        covariance = J @ self.P @ J.T + (noise * variance + 2 * self.noise * jitter) * EYE
        return Prediction(np.array(turn), J, variance, jitter, covariance, seconds)

    def move_to(self, corrections: Floats, P: Floats, seconds: float) -> None:
        """Take this estimate, after vision has measured a step of so many seconds."""
        change = corrections - self.corrections
        self.corrections, self.P = corrections.copy(), P
        self.extrinsic = rotations.exp(change[EXTRINSIC]) @ self.extrinsic
        self.bias = self.bias + change[BIAS] / self._unit
        self.scales = self.scales * np.exp(change[SCALE])
        self.offset_s += float(change[OFFSET])
        self._age_s += seconds
        self._unseen = np.zeros((3, SIZE))
        self._cache()

    def bound_bias(self, drift: Floats, seconds: float) -> None:
        """The bias is known no better than the steps' drift allows."""
        information = 3 * seconds**2 / drift.trace()
        self._least_bias_variance = 1 / (1 / self._least_bias_variance + information)

    def learn_noise(self, prediction: Prediction, turn: Floats, covariance: Floats) -> None:
        """From the part of a step's innovation that neither vision nor the calibration explains."""
        usual, innovation = prediction.variance + 2 * prediction.jitter, turn - prediction.turn
        expected = (covariance + prediction.covariance).trace()
        explained = (covariance + prediction.jacobian @ self.P @ prediction.jacobian.T).trace()
        excess = (min(length(innovation) ** 2, 9 * expected) - explained) / (3 * usual)
        self._excess += NOISE_GAIN * (excess - self._excess)
        self.noise = min(max(self._excess, 1.0), LARGEST_NOISE)
        J = prediction.jacobian[:, OFFSET]
        fading = math.exp(-prediction.seconds / WANDER_S)
        weight = 3 / max(expected, length(innovation) ** 2)
        self._offset_score = fading * self._offset_score + weight * float(J @ innovation)
        self._offset_information = fading * self._offset_information + weight * float(J @ J) + 1.0

    def update(self, prediction: Prediction, turn: Floats, covariance: Floats) -> None:
        """A Kalman update by one step of vision, for where there is no window to refine it in."""
        expected = prediction.covariance
        innovation = turn - prediction.turn
        outlier = (HEAVY_TAIL + chi_squared(innovation, expected + covariance)) / (HEAVY_TAIL + 3)
        total = expected + covariance * max(outlier, 1.0)
        crossed = prediction.jacobian @ self.P
        gain = np.linalg.solve(total, crossed).T
        if self.provisional:  # At rest, the noise of the rates would pass for knowledge.
            gain[EXTRINSIC] = gain[SCALE] = gain[OFFSET] = 0.0
        P = self.P + gain @ total @ gain.T - gain @ crossed - crossed.T @ gain.T
        P = (P + P.T) / 2 + np.diag(self.walk(prediction.seconds))
        self.move_to(self.corrections + gain @ innovation, P, prediction.seconds)

    def bias_drift(self, seconds: float) -> float:
        """The variance per axis that the bias's error adds to the orientation in a step.
        That error lasts for as long as it took to learn, or until the bias has wandered off."""
        variance = float(self.P[BIAS, BIAS].trace()) / 3
        return 2 * variance * seconds * min(self._age_s, variance / WALKS[BIAS.start] ** 2)

    def coast(self, prediction: Prediction) -> float:
        """A step without vision. Returns the variance per axis that it adds to the orientation."""
        before = np.vdot(self._unseen @ self.P, self._unseen)
        self._unseen = rotations.exp(-prediction.turn) @ self._unseen + prediction.jacobian
        self.P = self.P + np.diag(WALKS**2 * prediction.seconds)
        growth = float(np.vdot(self._unseen @ self.P, self._unseen) - before)
        noise = self.noise * prediction.variance + self.bias_drift(prediction.seconds)
        return max(growth / 3, 0.0) + noise
