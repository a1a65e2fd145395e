"""The error of a step in a view where many things move.

People who walk one way fit a camera motion nearly as well as the world does. A part of the flow
that passes for parallax may then be a turn, and a part of the turn may be their motion. Many
outliers together with large residuals show such a view, and the parallax gives the error's size.
"""

import math

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.smoother.model_error import MEMORY, mostly_along
from pnec_ros.smoother.step import Step
from pnec_ros.two_view.matches import HOST, TARGET, Matches

USUAL_OUTLIERS, USUAL_NOISE = 0.12, 2.0
"""The share of outliers and the factor on the tracks' variance that a rigid scene may have."""
GAIN = 2.5
"""The error's share of the parallax, over the product of the excess outliers and noise."""
LIMIT_RAD = math.radians(0.45)
"""A crowd is no proof of an error, so it leaves a step within the default `max_sigma_deg`."""


class CrowdError:
    def __init__(self) -> None:
        self._covariance: Floats = np.zeros((3, 3))
        """The largest recent one. It fades slowly, since a false motion soon fits well."""

    def add(self, matches: Matches, R: Floats, outlier_share: float, noise: float) -> None:
        self._covariance = MEMORY**2 * self._covariance
        if outlier_share <= USUAL_OUTLIERS or noise <= USUAL_NOISE:
            return
        # For each match, the further turn that would leave it no parallax.
        turns = np.cross(matches[HOST : HOST + 3].T @ R, matches[TARGET : TARGET + 3].T)
        share = GAIN * (outlier_share - USUAL_OUTLIERS) * (noise - USUAL_NOISE)
        covariance = mostly_along(share**2 * turns.T @ turns / len(turns))
        covariance /= max(covariance.diagonal().max() / LIMIT_RAD**2, 1.0)
        self._covariance = max(self._covariance, covariance, key=np.trace)

    def added_to(self, step: Step) -> Step:
        """The step, with as much of the error as the limit has room for."""
        if self._covariance[0, 0] < 1e-14:
            return step
        room = (LIMIT_RAD**2 - step.covariance.diagonal()) / self._covariance.diagonal()
        return step.widened(min(max(room.min(), 0.0), 1.0) * self._covariance)
