"""Turns a step into an angular velocity, unless its stamps or a frozen image make that wrong."""

import math
from collections import deque
from statistics import median

from pnec_ros.base.arrays import Floats, length
from pnec_ros.base.estimate import Status
from pnec_ros.smoother.step import Step

SHORTEST_STEP_S, FASTEST_RATE = 2e-4, 50.0
"""No camera takes over 5,000 frames a second, or is tracked at over 50 rad/s."""
BRISK_RAD, FROZEN_SHARE, LONGEST_FREEZE_S = math.radians(0.2), 0.02, 1.0
"""A step this much smaller than a brisk one before it counts as a repeated image, for so long."""
STAMPS = "correct the driver's stamps"


class RateMonitor:
    def __init__(self) -> None:
        self._steps_s: deque[float] = deque(maxlen=15)
        self._angle = self._usual_s = 0.0
        self.frozen_s = 0.0
        """For how long the image has been frozen."""
        self._went_back = False
        self.objection = ""
        """Why the latest step, though measured, gave no angular velocity."""
        self.relative_sigma = 0.0
        """Of the latest step's time: how far it is from a whole number of usual steps."""

    def measure(self, step: Step, step_s: float) -> Floats | None:
        """log(R) / dt"""
        if step.status in (Status.INITIALIZING, Status.LOST):
            self._angle, self.frozen_s, self.objection = 0.0, 0.0, ""
            return None
        self.objection = self._check(length(step.turn), step_s)
        if self.objection:
            return None
        frames = step_s / self._usual_s
        self.relative_sigma = abs(frames - max(round(frames), 1)) / frames
        return step.turn / step_s

    def _check(self, angle: float, step_s: float) -> str:
        went_back = self._went_back
        self._went_back = step_s < 0
        if went_back or self._went_back:
            return f"a stamp is earlier than the one before; {STAMPS}"
        self._steps_s.append(step_s)
        self._usual_s = median(self._steps_s)
        if step_s < SHORTEST_STEP_S or angle > FASTEST_RATE * step_s:
            return f"two frames are only {step_s:.2g} s apart by their stamps; {STAMPS}"
        if step_s < 0.25 * self._usual_s:
            return f"frames are stamped in bursts, {step_s:.2g} s apart; {STAMPS}"
        # No camera stops dead from one frame to the next.
        stopped = self._angle > BRISK_RAD and angle < FROZEN_SHARE * self._angle
        if stopped and self.frozen_s < LONGEST_FREEZE_S:
            self.frozen_s += step_s
            return "the image has frozen in a turn; does the driver repeat images?"
        was_frozen = self.frozen_s > 0
        self._angle = angle
        self.frozen_s = 0.0
        if was_frozen and not stopped:
            return "the image was frozen; does the driver repeat images?"
        return ""
