"""Whether a step's time can be trusted, so that its rotation gives a rate."""

import math
from collections import deque
from statistics import median

SHORTEST_STEP_S, FASTEST_RATE = 2e-4, 50.0
"""5,000 frames a second, and rad/s."""
BRISK_RAD, FROZEN_SHARE, LONGEST_FREEZE_S = math.radians(0.2), 0.02, 1.0
STAMPS = "correct the driver's stamps"


class RateGuard:
    def __init__(self) -> None:
        self._steps_s: deque[float] = deque(maxlen=15)
        self._angle, self._frozen_s = 0.0, 0.0
        self._went_back = False

    def objection(self, angle: float, step_s: float) -> str:
        """Call it once for each good step. Empty if there is none."""
        went_back, self._went_back = self._went_back, step_s < 0
        if went_back or self._went_back:
            return f"a stamp is earlier than the one before; {STAMPS}"
        self._steps_s.append(step_s)
        if step_s < SHORTEST_STEP_S or angle > FASTEST_RATE * step_s:
            return f"two frames are only {step_s:.2g} s apart by their stamps; {STAMPS}"
        if step_s < 0.25 * median(self._steps_s):
            return f"frames are stamped in bursts, {step_s:.2g} s apart; {STAMPS}"
        # No camera stops dead from one frame to the next.
        stopped = self._angle > BRISK_RAD and angle < FROZEN_SHARE * self._angle
        if stopped and self._frozen_s < LONGEST_FREEZE_S:
            self._frozen_s += step_s
            return "the image has frozen in a turn; does the driver repeat images?"
        was_frozen, self._angle, self._frozen_s = self._frozen_s > 0, angle, 0.0
        return "the image was frozen; does the driver repeat images?" * (was_frozen and not stopped)

    def jitter(self) -> float:
        """The latest step's relative doubt: how far it is from a whole number of usual steps."""
        frames = self._steps_s[-1] / median(self._steps_s)
        return abs(frames - max(round(frames), 1)) / frames
