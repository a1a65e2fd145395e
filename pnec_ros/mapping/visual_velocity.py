"""What vision knows of the camera's velocity: its direction, and by what factor the speed changes.

The noise of both is measured by their second differences, of which a smooth motion has little.
"""

import math
from collections import deque

from pnec_ros.base.arrays import EYE, Floats, length, square
from pnec_ros.base.estimate import Status
from pnec_ros.mapping.dead_reckoning import Pose

FIRST_SCATTER, SCATTER_MEMORY = 0.015, 0.9
CORRELATION = 3.0
"""Neighbouring frames err alike, so their scatter understates a variance by this factor."""
LEAST_SIGMA, DOUBTFUL_SIGMA = 0.008, 0.026
"""As shares of the speed. The second holds where vision may follow a crowd or a false motion."""
LARGEST_RATIO = 3.0
"""Beyond this, one of two speeds is little more than noise."""
SCALE_WALK = 0.01
"""The least drift of vision's scale, as a share per root of a second."""


class VisualVelocity:
    def __init__(self) -> None:
        self._recent: deque[Pose] = deque(maxlen=3)
        self._speed_scatter2 = self._direction_scatter2 = FIRST_SCATTER**2
        self._pending = math.nan
        """The logarithm of the newest step's speed, over that at the last ratio."""

    @property
    def scale_walk2(self) -> float:
        """The variance that the scale gains in a second, as a share."""
        return SCALE_WALK**2 + self._speed_scatter2

    def covariance(self, along: Floats) -> Floats:
        """Of a unit velocity in this direction."""
        least2 = (DOUBTFUL_SIGMA if math.isnan(self._pending) else LEAST_SIGMA) ** 2
        scatter = self._direction_scatter2 * (EYE - square(along))
        return least2 * EYE + CORRELATION * (scatter + self._speed_scatter2 * square(along))

    def add(self, pose: Pose) -> None:
        """Call it for each frame in turn."""
        self._pending += pose.log_speed_ratio
        self._recent.append(pose)
        if len(self._recent) < 3:
            return
        first, middle, last = self._recent
        # A second difference has six times the variance of white noise, on each of its axes.
        gain = 1 - SCATTER_MEMORY
        if math.isfinite(change := last.log_speed_ratio - middle.log_speed_ratio):
            self._speed_scatter2 += gain * (change**2 / 6 - self._speed_scatter2)
        if first.status is middle.status is last.status is Status.OK:
            bend = length(first.direction - 2 * middle.direction + last.direction)
            self._direction_scatter2 += gain * (bend**2 / 12 - self._direction_scatter2)

    def take_ratio(self, following: Pose) -> float:
        """The speed at the latest frame, over that at the last call. NaN if it is unknown."""
        change = self._pending + following.log_speed_ratio / 2
        self._pending = -following.log_speed_ratio / 2
        return math.exp(change) if abs(change) < math.log(LARGEST_RATIO) else math.nan
