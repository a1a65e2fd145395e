"""The other rigid motion in a view where many things move together.

A crowd that walks one way fits a camera motion as well as the world does, so no residual shows
that the window follows it. But now and then a pair, or a new window, picks the other group.
"""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, length, square
from pnec_ros.geometry import rotations
from pnec_ros.smoother.model_error import LARGEST_DIFFERENCE_RAD, MEMORY
from pnec_ros.smoother.step import Step

SIGMAS = 2.5
"""The step's covariance is widened until the rival lies within this many sigmas."""
LIMIT_RAD = math.radians(0.47)
"""A rival is no proof of an error, so it leaves a step within the default `max_sigma_deg`."""


class RivalMotion:
    def __init__(self) -> None:
        self._difference: Floats = np.zeros(3)
        """The largest recent turn between a step and its rival. It fades."""
        self._last_turn: Floats | None = None

    def add(self, step: Step, R_pair: Floats, is_evidence: bool, settled: bool) -> None:
        """Until a window has `settled`, the step before is a rival too."""
        differences = []
        if is_evidence:
            differences.append(rotations.log(R_pair.T @ step.R))
            if not settled and self._last_turn is not None:
                differences.append(step.turn - self._last_turn)
        # A smaller difference is noise, which `ModelError` measures.
        others = (each for each in differences if length(each) > LARGEST_DIFFERENCE_RAD)
        self._difference = max((MEMORY * self._difference, *others), key=length)
        self._last_turn = step.turn

    def covered_by(self, step: Step) -> Step:
        """The step, with a covariance that is wide enough towards the rival."""
        if (angle := length(self._difference)) < 1e-9:
            return step
        axis = self._difference / angle
        lacking = min(angle / SIGMAS, LIMIT_RAD) ** 2 - axis @ step.covariance @ axis
        return step.widened(lacking * square(axis)) if lacking > 0 else step
