"""The error of a step in a view where many things move.

People who walk one way fit a camera motion nearly as well as the world does. A part of the flow
that passes for parallax may then be a turn, and a part of the turn may be their motion. Many
outliers show such a view, the more so with large residuals. The parallax gives the error's size.
"""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, cross_rows, square
from pnec_ros.smoother.model_error import MEMORY, mostly_along
from pnec_ros.smoother.step import Step
from pnec_ros.two_view.matches import HOST, TARGET, Matches

USUAL_OUTLIERS, USUAL_NOISE = 0.12, 2.0
"""The share of outliers and the factor on the tracks' variance that a rigid scene may have."""
COMMON_GAIN = 1.5
"""For each excess outlier, so much of the common parallax may be a turn, whatever the residuals."""
MISFIT_GAIN = 2.5
"""And so much of any parallax, times the excess noise."""
LIMIT_RAD = math.radians(0.45)
"""A crowd is no proof of an error, so it leaves a step within the default `max_sigma_deg`."""


class CrowdError:
    def __init__(self) -> None:
        self._by_misfit: Floats = np.zeros((3, 3))
        """The largest recent covariance. It fades slowly, since a false motion soon fits well."""

    def widen(self, step: Step, matches: Matches, outlier_share: float, noise: float) -> Step:
        """The step, with as much of the error as the limit has room for."""
        error = self._by_misfit = MEMORY**2 * self._by_misfit
        if (excess := outlier_share - USUAL_OUTLIERS) > 0:
            # For each match, the further turn that would leave it no parallax.
            turns = cross_rows(matches[HOST : HOST + 3].T @ step.R, matches[TARGET : TARGET + 3].T)
            share = MISFIT_GAIN * excess * max(noise - USUAL_NOISE, 0.0)
            by_misfit = mostly_along(share**2 * turns.T @ turns / len(turns))
            by_misfit /= max(by_misfit.diagonal().max() / LIMIT_RAD**2, 1.0)
            error = self._by_misfit = max(self._by_misfit, by_misfit, key=np.trace)
            # A pure rotation has taken nothing for parallax, as when a lorry passes a still camera.
            if step.direction is not None:
                error = error + mostly_along(square(COMMON_GAIN * excess * turns.mean(axis=0)))
        if error[0, 0] < 1e-14:
            return step
        room = (LIMIT_RAD**2 - step.covariance.diagonal()) / error.diagonal()
        return step.widened(min(max(room.min(), 0.0), 1.0) * error)
