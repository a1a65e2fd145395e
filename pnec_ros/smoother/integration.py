"""Multiplies the steps up to an orientation, and propagates its covariance."""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, length
from pnec_ros.base.estimate import Status
from pnec_ros.base.jit import kernel
from pnec_ros.base.tracks import Tracks
from pnec_ros.geometry.rotations import nearly_orthonormal
from pnec_ros.geometry.vectors import (
    add,
    add_outer,
    as_array,
    matrix,
    product,
    set_matrix,
    times,
    transposed,
    vector,
)
from pnec_ros.smoother.angular_velocity import RateMonitor
from pnec_ros.smoother.step import Step, unmeasured_step

UNSEEN_TURN_RATE = 0.5
"""rad/s: the standard deviation of how fast the camera turns while it is lost. But a fast turn is
a common cause of a loss, so the last rate counts if it is higher."""
USUAL_FOCAL_SIGMA = 0.005
"""A usual calibration's relative error of the focal length."""


class Orientation(NamedTuple):
    """The odometry's part of an `Estimate`."""

    stamp_ns: int
    host_stamp_ns: int
    R_world_camera: Floats
    pose_covariance: Floats
    angular_velocity: Floats | None


def focal_effect(turn: Floats, focal_sigma: float) -> Floats:
    """What a focal length that is off by this share adds to a turn. It leaves a roll alone."""
    x, y, _ = turn.tolist()
    return np.array((focal_sigma * x, focal_sigma * y, 0.0))


class Integrator:
    """P <- R^T P R + drift, for each step R. A wrong focal length biases all steps alike, so its
    effect is summed first, and then squared."""

    def __init__(self) -> None:
        self.rates = RateMonitor()
        self._R_world_camera: Floats = np.eye(3)
        self._covariance: Floats = np.zeros((3, 3))
        self._focal_error: Floats = np.zeros(3)
        self._last_rate = self._unseen_rad = 0.0

    def held_step(self, seconds: float, reason: str, withheld: Step | None) -> Step:
        """The step of a lost frame: no rotation, with the variance of an unseen turn."""
        seconds += self.rates.frozen_s  # What a freeze has put off is now missing for good.
        rough_rad = length(withheld.turn) if withheld else self._last_rate * seconds
        angle = min(max(UNSEEN_TURN_RATE * seconds, rough_rad), math.pi)
        # A turn goes on, so the lost frames' errors add up, and not their variances.
        before, self._unseen_rad = self._unseen_rad, min(self._unseen_rad + angle, math.pi)
        drift = self._unseen_rad**2 - before**2
        return unmeasured_step(angle**2, drift, Status.LOST, reason)._replace(withheld=withheld)

    def add(self, step: Step, tracks: Tracks, host_stamp_ns: int) -> Orientation:
        if step.status.good:
            self._unseen_rad = 0.0
        sums = self._R_world_camera, self._covariance, self._focal_error
        by_lens = focal_effect(step.turn, max(USUAL_FOCAL_SIGMA, tracks.focal_sigma))
        R_world_camera, covariance = _advance(*sums, step.R, step.drift, by_lens)
        rate = self.rates.measure(step, (tracks.stamp_ns - host_stamp_ns) / 1e9)
        if rate is not None:
            self._last_rate = length(rate)
        elif self.rates.frozen_s:  # The orientation lags until the next fresh image.
            covariance += (self._last_rate * self.rates.frozen_s) ** 2 * EYE
        return Orientation(tracks.stamp_ns, host_stamp_ns, R_world_camera, covariance, rate)


@kernel
def _advance(
    R_world: Floats, P: Floats, focal_error: Floats, R: Floats, drift: Floats, by_lens: Floats
) -> tuple[Floats, Floats]:
    """Update the first three. Returns the orientation, and its whole covariance."""
    step, back = matrix(R), transposed(matrix(R))
    set_matrix(R_world, nearly_orthonormal(product(matrix(R_world), step)))
    set_matrix(P, product(product(back, matrix(P)), step))
    for i in range(3):
        for j in range(3):
            P[i, j] += drift[i, j]
    error = add(times(back, vector(focal_error)), vector(by_lens))
    focal_error[0], focal_error[1], focal_error[2] = error
    return as_array(matrix(R_world)), as_array(add_outer(matrix(P), 1.0, error, error))
