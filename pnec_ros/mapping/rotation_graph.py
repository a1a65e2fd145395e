"""The one graph of the map: keyframes, Manhattan frames and gravity, and all that ties them.

Each orientation has an error d in the map's axes, with R_true = exp(d) R. A measurement then sees
d_target - d_host, so the averaging is linear, and a Kalman filter does it one measurement at a
time. That also gives the covariance between any two, and forgets a slot without loss to the
rest. The last row is the focal length's error, which is allowed for but not corrected.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import EYE, Floats, Integers, chi_squared, square
from pnec_ros.base.jit import kernel
from pnec_ros.geometry import rotations
from pnec_ros.smoother.integration import USUAL_FOCAL_SIGMA, focal_effect

HEAVY_TAIL = 6.0
"""Student's degrees of freedom: a measurement with a large innovation counts for less."""
UNKNOWN_VARIANCE = math.pi**2
NO_LENS = np.zeros(3)
Jacobian = Mapping[int, Floats]
"""Of three quantities: a 3 x 3 block for each slot that they depend on."""


def lens_effect(turn: Floats, focal_sigma: float) -> Floats:
    """What a focal length that is one sigma off adds to a turn, in the camera's axes."""
    return focal_effect(turn, max(focal_sigma, USUAL_FOCAL_SIGMA))


def between(host: int, target: int, J: Floats = EYE) -> Jacobian:
    """The Jacobian of J (d_target - d_host)."""
    return {target: J, host: -J}


def beyond(innovation: Floats, covariance: Floats, sigmas: float) -> Floats:
    """The part of an innovation that the measurement's own error cannot account for. That error
    does not average out, so a correction within it would only spoil a good odometry."""
    return innovation * max(
        1 - sigmas / math.sqrt(chi_squared(innovation, covariance) + 1e-18), 0.0
    )


@kernel
def _subtract_square(P: Floats, rows: Floats, used: int) -> None:
    """P -= rows^T rows, on the slots in use and across to the lens."""
    for i in range(used):
        a, b, c = rows[0, i], rows[1, i], rows[2, i]
        for j in range(used):
            P[i, j] -= a * rows[0, j] + b * rows[1, j] + c * rows[2, j]
        P[i, -1] = P[-1, i] = P[i, -1] - a * rows[0, -1] - b * rows[1, -1] - c * rows[2, -1]


@kernel
def _covariance(P: Floats, slots: Integers, J: Floats, lens: Floats) -> Floats:
    """A P A^T, where A has these blocks in the slots' columns, and `lens` in the last."""
    count, total = 3 * len(slots), np.empty((3, 3))
    A, columns = np.empty((3, count + 1)), np.empty(count + 1, np.int64)
    for k in range(count + 1):
        columns[k] = 3 * slots[k // 3] + k % 3 if k < count else len(P) - 1
        for i in range(3):
            A[i, k] = J[k // 3, i, k % 3] if k < count else lens[i]
    for i in range(3):
        for j in range(3):
            total[i, j] = 0.0
            for a in range(count + 1):
                for b in range(count + 1):
                    total[i, j] += A[i, a] * P[columns[a], columns[b]] * A[j, b]
    return total


@kernel
def _variances_to(P: Floats, slot: int, others: Integers, half_circle: float) -> Floats:
    """`half_circle` is the lens's effect on such a turn. Round a full one, it does not cancel."""
    variances = np.empty(len(others))
    for k, other in enumerate(others):
        variance = by_lens = 0.0
        for axis in range(3):
            i, j = 3 * slot + axis, 3 * other + axis
            variance += P[i, i] + P[j, j] - 2 * P[i, j]
            by_lens += (P[i, -1] - P[j, -1]) ** 2
        variances[k] = variance if by_lens > half_circle**2 else variance - by_lens
    return variances


class RotationGraph:
    """Slot 0 begins as the origin. A slot holds an orientation `R`, or else a plain `vector`."""

    def __init__(self, capacity: int) -> None:
        self.R: Floats = np.tile(np.eye(3), (capacity, 1, 1))
        self.vector: Floats = np.zeros((capacity, 3))
        self.updates = 0
        self._is_vector = np.zeros(capacity, bool)
        self._P: Floats = np.zeros((3 * capacity + 1, 3 * capacity + 1))
        self._P[-1, -1], self.focal_sigma = 1.0, 0.0
        self._free, self._used = list(range(1, capacity)), 1

    def extend(self, slot: int, R: Floats, noise: Floats, lens: Floats = NO_LENS) -> int:
        """A new orientation that is tied to `slot`, with this noise and effect of the lens."""
        new = self._take_slot(is_vector=False)
        self.R[new] = R
        self.propagate(new, {slot: EYE}, noise, lens)
        return new

    def add_vector(self, covariance: Floats) -> int:
        """A new vector, which is zero and independent of all else."""
        new = self._take_slot(is_vector=True)
        self.vector[new] = 0.0
        self.propagate(new, {}, covariance)
        return new

    def propagate(self, slot: int, J: Jacobian, noise: Floats, lens: Floats = NO_LENS) -> None:
        """Make the slot's error this function of the present errors, plus noise."""
        own, rows = self._covariances(J, lens)
        rows[:, _rows(slot)] = (own + own.T) / 2 + noise
        self._P[_rows(slot)], self._P[:, _rows(slot)] = rows, rows.T

    def free(self, slot: int) -> None:
        self._free.append(slot)

    def covariance(self, J: Jacobian, lens: Floats = NO_LENS) -> Floats:
        """Of a function of the errors, to which a focal length one sigma off adds `lens`."""
        return _covariance(self._P, np.array([*J], np.int64), np.array([*J.values()]), lens)

    def variances_to(self, slot: int, others: list[int]) -> Floats:
        """Of the rotation from each of the others, summed over the axes, for a known lens."""
        half_circle = math.pi * max(self.focal_sigma, USUAL_FOCAL_SIGMA)
        return _variances_to(self._P, int(slot), np.array(others, np.int64), half_circle)

    def innovation(self, host: int, target: int, R_host_target: Floats) -> tuple[Floats, Floats]:
        """By how much a loop closure would turn the target, and the covariance expected of that."""
        error = rotations.log(self.R[host] @ R_host_target @ self.R[target].T)
        return error, self.covariance(between(host, target), self._loop_lens(target, R_host_target))

    def measure(
        self, host: int, target: int, R_host_target: Floats, covariance: Floats, dead_zone: float
    ) -> None:
        """Apply a loop closure. `covariance` is in the target's axes, and `dead_zone` in sigmas."""
        error, R = self.innovation(host, target, R_host_target)[0], self.R[target]
        noise = R @ covariance @ R.T
        lens = self._loop_lens(target, R_host_target)
        self.update(between(host, target), beyond(error, noise, dead_zone), noise, lens)

    def update(
        self,
        J: Jacobian,
        innovation: Floats,
        noise: Floats,
        lens: Floats = NO_LENS,
        only: Sequence[int] = (),
    ) -> None:
        """With `only`, it is Schmidt's update: just these slots are corrected."""
        expected, rows = self._covariances(J, lens)
        used = self._used
        outlier = (HEAVY_TAIL + chi_squared(innovation, expected + noise)) / (HEAVY_TAIL + 3)
        whiten = np.linalg.inv(np.linalg.cholesky(expected + noise * max(outlier, 1.0)))
        rows = whiten @ rows
        slots = np.array(only) if only else np.arange(used)
        if only:
            own = _all_rows(only)
            self._P[own] = changed = self._P[own] - rows[:, own].T @ rows
            self._P[:, own] = changed.T
        else:
            _subtract_square(self._P, rows, 3 * used)
            self.updates += 1
        steps = (whiten @ innovation @ rows[:, : 3 * used]).reshape(used, 3)[slots]
        self.vector[slots] += steps
        steps[self._is_vector[slots]] = 0.0
        turns = Rotation.from_rotvec(steps).as_matrix()
        self.R[slots] = turns @ self.R[slots]
        # The errors' axes turn with their orientations.
        for k in () if only else np.flatnonzero(np.linalg.norm(steps, axis=1) > 0.1):
            self._P[_rows(k)] = turns[k] @ self._P[_rows(k)]
            self._P[:, _rows(k)] = self._P[:, _rows(k)] @ turns[k].T

    def loosen(self, slots: list[int], variance: float) -> None:
        """These slots may all be turned together, against the rest."""
        for axis in range(3):
            rows = 3 * np.array(slots) + axis
            self._P[np.ix_(rows, rows)] += variance

    def fade(self, slot: int, slots: Sequence[int], information: float) -> None:
        """To first order, forget this much of the slot's first entry, and with it what that has
        told of these slots."""
        rows = _all_rows(slots)
        self._P[np.ix_(rows, rows)] += information * square(self._P[rows, 3 * slot])

    def marginal(self, slots: Sequence[int]) -> tuple[Floats, Floats]:
        """Copies of these orientations, and of their joint covariance."""
        rows = _all_rows(slots)
        return self.R[list(slots)], self._P.take(rows, 0).take(rows, 1)

    def restore(self, R: Floats, covariance: Floats) -> range:
        """Put a `marginal` into a new graph, whose origin then lies anywhere. Returns its slots."""
        slots = range(1, len(R) + 1)
        self.R[slots], self._used = R, slots.stop
        self._P[3 : 3 * slots.stop, 3 : 3 * slots.stop] = covariance
        self._free = self._free[len(R) :]
        self.loosen([0], UNKNOWN_VARIANCE)
        return slots

    def _take_slot(self, is_vector: bool) -> int:
        new = min(self._free)
        self._free.remove(new)
        self._used = max(self._used, new + 1)
        self._is_vector[new] = is_vector
        return new

    def _covariances(self, J: Jacobian, lens: Floats) -> tuple[Floats, Floats]:
        """That of a function of the errors, and its covariance with every row."""
        rows = lens[:, None] * self._P[-1]
        for slot, block in J.items():
            rows += block @ self._P[_rows(slot)]
        own = rows[:, -1:] * lens
        for slot, block in J.items():
            own += rows[:, _rows(slot)] @ block.T
        return own, rows

    def _loop_lens(self, target: int, R_host_target: Floats) -> Floats:
        """A wrong focal length spoils a loop closure as it does the odometry."""
        return np.asarray(
            -self.R[target] @ lens_effect(rotations.log(R_host_target), self.focal_sigma)
        )


def _rows(slot: int) -> slice:
    return slice(3 * slot, 3 * slot + 3)


def _all_rows(slots: Sequence[int]) -> Integers:
    return (3 * np.array(slots, int)[:, None] + np.arange(3)).ravel()
