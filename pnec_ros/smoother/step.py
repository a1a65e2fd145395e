"""The rotation from one frame to the next, as it passes through the pipeline."""

from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.estimate import Status


class Lost(Exception):
    """Vision cannot measure this step. The message says why."""


class Step(NamedTuple):
    R: Floats
    """R_host_target"""
    covariance: Floats
    """rad^2, of d in R_true = R @ exp(d)."""
    drift: Floats
    """What the step adds to the orientation's covariance. Neighbouring steps have correlated
    errors, so this differs from the step's own."""
    status: Status
    direction: Floats | None = None
    """Of travel, if there is parallax."""
    inliers: int = 0
    J_lens: Floats = np.zeros((2, 3))
    """Of the rotation, by the relative errors of the focal length and the radial distortion."""
    reason: str = ""
    """Why vision is lost."""
