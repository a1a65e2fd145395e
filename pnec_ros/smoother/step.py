"""The rotation from one frame to the next, as it passes through the pipeline."""

from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats
from pnec_ros.base.estimate import Status
from pnec_ros.geometry.rotations import log

DRIFT = 2.5
"""Neighbouring steps share tracks and err alike, so their variances add up this much faster."""


class Lost(Exception):
    """Vision cannot measure this step. The message says why."""


class Step(NamedTuple):
    R: Floats
    """R_host_target"""
    turn: Floats
    """Its rotation vector."""
    covariance: Floats
    """rad^2, of d in R_true = R @ exp(d)."""
    drift: Floats
    """What the step adds to the orientation's covariance. Neighbouring steps have correlated
    errors, so this differs from the step's own."""
    status: Status
    direction: Floats | None = None
    """Of travel, if there is parallax."""
    inliers: int = 0
    reason: str = ""
    """Why vision is lost."""
    withheld: "Step | None" = None
    """What vision has measured all the same, if it is only too uncertain to be published."""

    def widened(self, covariance: Floats) -> "Step":
        """A measured step, with a further error."""
        return self._replace(
            covariance=self.covariance + covariance, drift=self.drift + DRIFT * covariance
        )


def measured_step(R: Floats, covariance: Floats, direction: Floats | None, inliers: int) -> Step:
    status = Status.ROTATION_ONLY if direction is None else Status.OK
    return Step(R, log(R), covariance, DRIFT * covariance, status, direction, inliers)


def unmeasured_step(variance: float, drift: float, status: Status, reason: str = "") -> Step:
    return Step(np.eye(3), np.zeros(3), variance * EYE, drift * EYE, status, reason=reason)
