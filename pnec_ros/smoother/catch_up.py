"""Lets the published orientation follow the window's revisions without a jump.

The window revises its earlier frames as it learns more, but a published step cannot be taken back.
So each new step also carries a share of the correction that is still owed.
"""

import math

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.rotations import log_between, nearly_orthonormal, rodrigues
from pnec_ros.geometry.vectors import (
    IDENTITY,
    add_outer,
    as_array,
    dot,
    matrix,
    product,
    scaled,
    set_matrix,
)
from pnec_ros.smoother.state import Frames, Window, rotation_of, set_vector

SHARE, SHARE_IN_PLACE, SHARE_WITH_GYRO = 0.1, 0.5, 0.05
"""How much of the correction one step carries: in general, in a pure rotation, and with a gyro."""
SHARE_OF_GATE = 0.5
"""A correction widens its step's covariance, so it stays within this share of `max_sigma_deg`."""


class CatchUp:
    def __init__(self, max_sigma_deg: float) -> None:
        self._largest_rad = SHARE_OF_GATE * math.radians(max_sigma_deg)
        self._R_first_published: Floats = np.eye(3)
        """The product of the steps since the window began."""

    def forget(self, window: Window, R: Floats) -> None:
        """Drop what is owed, so that the next step is published as R."""
        self._R_first_published = window.frames["R"][-1] @ R.T

    def amend(self, R: Floats, R_instead: Floats) -> None:
        """The last step was published otherwise."""
        self._R_first_published = self._R_first_published @ R.T @ R_instead

    def apply(
        self, window: Window, R: Floats, covariance: Floats, pure_rotation: bool, with_gyro: bool
    ) -> tuple[Floats, Floats, Floats]:
        """The step R with its share of the correction, its logarithm, and its wider covariance."""
        share = SHARE_WITH_GYRO if with_gyro else SHARE_IN_PLACE if pure_rotation else SHARE
        R_published = self._R_first_published
        return _corrected(window.frames, R_published, R, covariance, share, self._largest_rad)


@kernel
def _corrected(
    frames: Frames, R_published: Floats, R: Floats, covariance: Floats, share: float, largest: float
) -> tuple[Floats, Floats, Floats]:
    """It also advances `R_published` by the corrected step."""
    before, step = matrix(R_published), matrix(R)
    owed = log_between(product(before, step), rotation_of(frames[-1]))
    correction = scaled(min(share, largest / math.sqrt(dot(owed, owed) + 1e-30)), owed)
    step = product(step, rodrigues(correction))
    set_matrix(R_published, nearly_orthonormal(product(before, step)))
    turn = np.empty(3)
    set_vector(turn, log_between(IDENTITY, step))
    widened = add_outer(matrix(covariance), 1.0, correction, correction)
    return as_array(step), turn, as_array(widened)
