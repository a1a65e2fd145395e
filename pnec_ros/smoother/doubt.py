"""Covariances that hold more than the tracks' own noise."""

import math

from pnec_ros.base.arrays import EYE, Floats
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.vectors import Matrix, Vector, as_matrix, dot, inverse, times

USUAL_DISAGREEMENT = 3.4
"""Up to this squared Mahalanobis distance, successive windows differ by their noise alone."""
SHAKE_SHARE = 0.11
"""Of the vibration within a frame, which is too quick for the shutter's model."""
DRIFT = 2.5
"""Neighbouring steps share tracks and err alike, so their variances add up this much faster."""


@kernel
def _mahalanobis(miss: Vector, covariance: Matrix) -> float:
    squared = dot(miss, times(inverse(covariance), miss))
    return squared if math.isfinite(squared) else USUAL_DISAGREEMENT


class StepDoubt:
    """A step's formal covariance takes the tracks' errors as independent. On real cameras they
    are not, and then each window revises the one before by more than that covariance allows."""

    def __init__(self) -> None:
        self._log_disagreement, self._count = math.log(2 * USUAL_DISAGREEMENT), 0

    def learn(self, revision: Floats, formal: Floats) -> None:
        squared = _mahalanobis(tuple(revision.tolist()), as_matrix(formal))
        self._count = min(self._count + 1, 8)
        self._log_disagreement += (math.log(max(squared, 0.5)) - self._log_disagreement) / (
            self._count + 1
        )

    def widened(self, formal: Floats, shake_rad: float) -> Floats:
        # Errors that last are mostly common to both windows, so they grow faster than they show.
        excess = math.exp(self._log_disagreement) / USUAL_DISAGREEMENT
        return (0.7 + excess * min(excess, 10.0)) * formal + (SHAKE_SHARE * shake_rad) ** 2 * EYE
