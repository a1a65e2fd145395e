"""The keyframes' orientations, averaged over all rotations that were measured between them.

Each orientation has an error d in the map's axes, with R_true = exp(d) R. A measurement then sees
d_target - d_host, so the averaging is linear, and a Kalman filter does it one measurement at a
time. That also gives the covariance between any two, and forgets a keyframe without loss to the
rest. The last row is the focal length's error, which is allowed for but not corrected.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.geometry import rotations
from pnec_ros.smoother.integration import USUAL_FOCAL_SIGMA, focal_effect

HEAVY_TAIL = 6.0
"""Student's degrees of freedom: a measurement with a large innovation counts for less."""


def lens_effect(turn: Floats, focal_sigma: float) -> Floats:
    """What a focal length that is one sigma off adds to a turn, in the camera's axes."""
    return focal_effect(turn, max(focal_sigma, USUAL_FOCAL_SIGMA))


@kernel
def _subtract_square(P: Floats, rows: Floats, used: int) -> None:
    """P -= rows^T rows, on the slots in use and across to the lens."""
    for i in range(used):
        a, b, c = rows[0, i], rows[1, i], rows[2, i]
        for j in range(used):
            P[i, j] -= a * rows[0, j] + b * rows[1, j] + c * rows[2, j]
        P[i, -1] = P[-1, i] = P[i, -1] - a * rows[0, -1] - b * rows[1, -1] - c * rows[2, -1]


class RotationGraph:
    """Slot 0 begins as the origin."""

    def __init__(self, capacity: int) -> None:
        self.R: Floats = np.tile(np.eye(3), (capacity, 1, 1))
        self._P: Floats = np.zeros((3 * capacity + 1, 3 * capacity + 1))
        self._P[-1, -1], self.focal_sigma = 1.0, 0.0
        self._free, self._used = list(range(1, capacity)), 1

    def extend(self, slot: int, R: Floats, noise: Floats, lens: Floats) -> int:
        """A new slot that odometry ties to `slot`, with this noise and effect of the lens."""
        new = min(self._free)
        self._free.remove(new)
        self._used, self.R[new] = max(self._used, new + 1), R
        rows = self._P[_rows(slot)] + np.outer(lens, self._P[-1])
        rows[:, _rows(new)] = self.covariance(slot, noise, lens)
        self._P[_rows(new)], self._P[:, _rows(new)] = rows, rows.T
        return new

    def free(self, slot: int) -> None:
        self._free.append(slot)

    def covariance(self, slot: int, noise: Floats, lens: Floats) -> Floats:
        """Of an orientation that odometry ties to `slot`."""
        shared = (self._P[_rows(slot), -1] + lens / 2)[:, None] * lens
        return self._P[_rows(slot), _rows(slot)] + noise + shared + shared.T

    def variances_to(self, slot: int, others: list[int]) -> Floats:
        """Of the rotation from each of the others, summed over the axes, for a known lens."""
        P, own, theirs = (
            self._P,
            3 * slot + np.arange(3),
            3 * np.array(others)[:, None] + np.arange(3),
        )
        lens_error = P[own, -1] - P[theirs, -1]
        both = P[own, own] + P[theirs, theirs] - 2 * P[own, theirs]
        # Round a full circle, though, the lens's error does not cancel.
        whole_turns = np.linalg.norm(lens_error, axis=1) > np.pi * max(
            self.focal_sigma, USUAL_FOCAL_SIGMA
        )
        return np.asarray(both.sum(axis=1) - ~whole_turns * (lens_error**2).sum(axis=1))

    def innovation(
        self, host: int, target: int, R_host_target: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """By how much a measurement would turn the target; that turn's covariance as the graph
        expects it; and its covariance with every slot."""
        error = rotations.log(self.R[host] @ R_host_target @ self.R[target].T)
        lens = self.R[target] @ lens_effect(rotations.log(R_host_target), self.focal_sigma)
        rows = self._P[_rows(target)] - self._P[_rows(host)] - np.outer(lens, self._P[-1])
        own = rows[:, _rows(target)] - rows[:, _rows(host)] - np.outer(rows[:, -1], lens)
        return error, own, rows

    def measure(self, host: int, target: int, R_host_target: Floats, covariance: Floats) -> None:
        """`covariance` is in the target's axes."""
        error, expected, rows = self.innovation(host, target, R_host_target)
        noise = self.R[target] @ covariance @ self.R[target].T
        squared = error @ np.linalg.solve(expected + noise, error)
        innovation_covariance = expected + noise * max(
            (HEAVY_TAIL + squared) / (HEAVY_TAIL + 3), 1.0
        )
        whiten, used = np.linalg.inv(np.linalg.cholesky(innovation_covariance)), self._used
        rows = whiten @ rows
        _subtract_square(self._P, rows, 3 * used)
        turns = Rotation.from_rotvec(
            (whiten @ error @ rows[:, : 3 * used]).reshape(used, 3)
        ).as_matrix()
        self.R[:used] = turns @ self.R[:used]
        if np.linalg.norm(error) > 0.2:  # The errors' axes turn with their orientations.
            for slot in np.flatnonzero(np.trace(turns, axis1=1, axis2=2) < 2.99):
                self._P[_rows(slot)] = turns[slot] @ self._P[_rows(slot)]
                self._P[:, _rows(slot)] = self._P[:, _rows(slot)] @ turns[slot].T

    def loosen(self, slots: list[int], variance: float) -> None:
        """These slots may all be turned together, against the rest."""
        for axis in range(3):
            rows = 3 * np.array(slots) + axis
            self._P[np.ix_(rows, rows)] += variance


def _rows(slot: int) -> slice:
    return slice(3 * slot, 3 * slot + 3)
