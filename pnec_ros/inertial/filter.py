"""A Kalman filter on the gyro's calibration, which each step by vision measures."""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, length, square
from pnec_ros.base.estimate import GyroState
from pnec_ros.geometry import rotations
from pnec_ros.geometry.vectors import as_matrix
from pnec_ros.inertial.alignment import Alignment
from pnec_ros.inertial.samples import EDGE_S, Integral, integrate

# The errors: of the extrinsic rotation, as exp(d) R; the bias; each axis's scale; the offset; and
# the orientation that the steps have added up to.
EXTRINSIC, BIAS, SCALE, OFFSET, POSE, SIZE = (
    slice(0, 3),
    slice(3, 6),
    slice(6, 9),
    9,
    slice(10, 13),
    13,
)
WALKS = np.array([*[1e-5] * 3, *[5e-5] * 3, *[1e-5] * 3, 5e-5, 0, 0, 0])
"""Per root of a second."""
USUAL_DENSITY = 2e-4
"""rad/s/sqrt(Hz): the noise of a common MEMS gyro, until the steps show more."""
HEAVY_TAIL = 4.0
USUAL_LAG = 0.7
"""In sigmas: how far the recent steps, on average, point to another offset by chance."""
TRUSTED_SHARE, SHORTEST_TRUST_S, GAP_MEMORY_S = 0.3, 0.7, 20.0
"""A bias that was learned from a few seconds of vision repeats their drift for ever. So the steps
return to vision's sum, within this share of the calibration's age. An older gap is forgotten."""


class Prediction(NamedTuple):
    turn: Floats
    jacobian: Floats
    noise: Floats
    covariance: Floats
    seconds: float


class GyroFilter:
    def __init__(self, alignment: Alignment, unit: float) -> None:
        """`unit` is 1 for rad/s."""
        self.extrinsic, self.bias = alignment.extrinsic.copy(), alignment.bias.copy()
        self.scales: Floats = np.full(3, unit)
        self.offset_s, self._unit = alignment.offset_s, unit
        self.P: Floats = np.diag([0, 0, 0, *[0.05**2] * 3, *[0.003**2] * 3, 0, 0, 0, 0])
        self.P[OFFSET, OFFSET] = alignment.offset_sigma_s**2
        self.P[EXTRINSIC, EXTRINSIC] = alignment.extrinsic_covariance
        self.P[SCALE, SCALE] += max(0.01, abs(alignment.scale / unit - 1) / 2) ** 2
        self.density_bound = math.inf
        self._excess = self._lag = 0.0
        self.provisional, self._age_s = alignment.provisional, 0.0
        self._gap: Floats = np.zeros(3)
        """From the sum of the fused steps to that of vision's."""
        self._cache()

    def _cache(self) -> None:
        self.A = self.extrinsic * self.scales
        """The camera's rate is A (rate - bias)."""
        self._arguments = as_matrix(self.A), tuple(self.bias.tolist())

    @property
    def mount_sigma(self) -> float:
        return math.sqrt(abs(self.P[EXTRINSIC, EXTRINSIC].trace()))

    def state(self) -> GyroState:
        x, y, z = (self.bias * self._unit).tolist()
        return GyroState(
            (x, y, z), self.offset_s, float(self._unit * 3 / self.scales.sum()), self.mount_sigma
        )

    def rate_variances(self, rate: Floats, period_s: float) -> tuple[float, float]:
        """Of a corrected sample, per axis: from the calibration, and from noise."""
        relative = self.mount_sigma**2 + self.P[SCALE, SCALE].trace()
        steady = float(self.P[BIAS, BIAS].trace() + relative * (rate @ rate)) / 3
        return steady, min(self.density_bound * self._unit, 50 * USUAL_DENSITY) ** 2 / period_s

    def integral(self, table: Floats, start_s: float, end_s: float) -> Integral:
        """Between two times on the images' clock."""
        return integrate(table, start_s + self.offset_s, end_s + self.offset_s, *self._arguments)

    def predict(self, table: Floats, start_s: float, end_s: float) -> Prediction:
        seconds, (turn, raw) = end_s - start_s, self.integral(table, start_s, end_s)
        early, late = (self.integral(table, s - EDGE_S, s + EDGE_S).turn for s in (start_s, end_s))
        (x, y, z), J = turn, np.zeros((3, SIZE))
        J[:, EXTRINSIC] = (0, z, -y), (-z, 0, x), (y, -x, 0)
        J[:, BIAS], J[:, SCALE] = -seconds / self._unit * self.A, self.A * raw
        J[:, OFFSET] = np.subtract(late, early) / (2 * EDGE_S)
        density2 = (
            min(self.density_bound * self._unit, math.sqrt(max(USUAL_DENSITY**2, self._excess)))
            ** 2
        )
        covariance = J @ self.P @ J.T
        # While the extrinsic rotation is far from known, its error is not linear either.
        by_extrinsic = np.einsum(
            "ij,ij", J[:, EXTRINSIC] @ self.P[EXTRINSIC, EXTRINSIC], J[:, EXTRINSIC]
        )
        noise = (
            density2 * seconds + by_extrinsic * min(self.mount_sigma**2, 1.0) + 1e-14
        ) * np.eye(3)
        return Prediction(np.array(turn), J, noise, covariance + noise, seconds)

    def advance(
        self, prediction: Prediction, seen: tuple[Floats, Floats] | None
    ) -> tuple[Floats, Floats, float]:
        """The step's turn and covariance, and the variance that it adds to the orientation.

        `seen` is vision's turn and covariance. The step's own error is one more state.
        """
        turn, J, noise, expected, seconds = prediction
        before, A = self.P[POSE, POSE].trace(), np.vstack((np.eye(SIZE), J))
        A[POSE, POSE] = rotations.exp(-turn)
        A[POSE] += J
        P = A @ self.P @ A.T
        P[POSE.start :, POSE.start :] += np.tile(noise, (2, 2))
        self._gap = math.exp(-seconds / GAP_MEMORY_S) * A[POSE, POSE] @ self._gap
        if seen is not None:
            innovation, total = seen[0] - turn, expected + seen[1]
            chi_squared = float(innovation @ np.linalg.solve(total, innovation))
            excess = (
                min(length(innovation) ** 2, 9 * total.trace()) - (total + seen[1] - noise).trace()
            )
            self._excess += 0.03 * (excess / (3 * seconds) - self._excess)
            R = seen[1] * max((HEAVY_TAIL + chi_squared) / (HEAVY_TAIL + 3), 1.0)
            gain = np.linalg.solve(expected + R, P[SIZE:]).T
            if self.provisional:  # At rest, the noise of the rates would pass for knowledge.
                gain[EXTRINSIC] = gain[SCALE] = gain[OFFSET] = 0.0
            change, shared = gain @ innovation, gain @ P[SIZE:]
            P += gain @ (expected + R) @ gain.T - shared - shared.T
            self._correct(change)
            P[OFFSET, OFFSET] *= self._offset_inflation(J[:, OFFSET], innovation, total)
            turn, self._age_s = turn + change[SIZE:], self._age_s + seconds
            self._gap += seen[0] - turn
        self.P = (P[:SIZE, :SIZE] + P[:SIZE, :SIZE].T) / 2 + np.diag(WALKS**2 * seconds)
        trusted_s = max(TRUSTED_SHARE * self._age_s, SHORTEST_TRUST_S, seconds)
        due = seconds / trusted_s * self._gap
        self._gap -= due
        added = max(
            self.P[POSE, POSE].trace() - before, min(noise.trace(), P[SIZE:, SIZE:].trace())
        )
        return turn + due, P[SIZE:, SIZE:] + square(due), (added + due @ self._gap) / 3

    def start_afresh(self) -> None:
        """Forget the orientation's error, so that later steps do not correct the earlier ones."""
        self.P[POSE], self.P[:, POSE], self._gap = 0.0, 0.0, np.zeros(3)

    def _offset_inflation(self, J_offset: Floats, innovation: Floats, covariance: Floats) -> float:
        """Stamps made in software wander. Then step after step asks for the same change."""
        weights = np.linalg.solve(covariance, J_offset)
        lag = float(weights @ innovation) / math.sqrt(weights @ J_offset + 1e-12)
        self._lag += 0.1 * (min(max(lag, -3.0), 3.0) - self._lag)
        return max((self._lag / USUAL_LAG) ** 2, 1.0) if self.P[OFFSET, OFFSET] < 0.002**2 else 1.0

    def _correct(self, change: Floats) -> None:
        self.extrinsic = rotations.exp(change[EXTRINSIC]) @ self.extrinsic
        self.bias = self.bias + change[BIAS] / self._unit
        self.scales = self.scales * (1 + change[SCALE])
        self.offset_s += float(change[OFFSET])
        self._cache()
