"""The accelerometer's samples, as their mean over each step, and the checks that they are sound."""

import logging
import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.inertial.samples import Samples, first_after

GRAVITY = 9.81
LONGEST_GAP_S = 0.12
PATIENT_S = 1.5
"""The readings must be implausible for so long before that is reported."""
MAGNITUDES = (0.6, 1.6)
"""Over gravity: a mean outside these is no accelerometer's in m/s^2."""
SMOOTHING_S = 0.5
FROZEN = "the accelerometer repeats one value, and is not used; restart its driver"
IN_G = "the accelerometer reads about 1 at rest, as if in g, and is not used; publish m/s^2"
NO_GRAVITY = (
    "the accelerometer shows no gravity, and is not used; publish its raw readings, "
    "with gravity still in them"
)
TOO_LARGE = "the accelerometer reads {:.3g} times gravity, and is not used; publish m/s^2"
WRONG_SIGN = (
    "the accelerometer has the wrong sign, which is allowed for; "
    "at rest it must read +9.81 upwards (REP 145)"
)
UPSIDE_DOWN = (
    "the accelerometer has the wrong sign, or else the camera is upside down; "
    "the level waits until the camera has travelled enough to tell"
)
log = logging.getLogger(__name__)


class Reading(NamedTuple):
    """In the camera's axes."""

    force: Floats
    """m/s^2: the mean specific force over a step."""
    seconds: float
    variance: float
    """(m/s)^2 per axis, of the force's integral."""
    extrinsic: Floats
    extrinsic_covariance: Floats


@kernel
def mean_between(table: Floats, start_s: float, end_s: float) -> tuple[Floats, float, float]:
    """The mean of the samples, each of which holds until halfway to the next; the longest time
    without one; and the mean square of their second differences."""
    first, last = first_after(table, start_s), first_after(table, end_s)
    mean, roughness = np.zeros(3), 0.0
    gap_s = max(table[0, 0] - start_s, end_s - table[-1, 0])
    for i in range(first - 1, last + 1):
        low = start_s if i == 0 else max((table[i - 1, 0] + table[i, 0]) / 2, start_s)
        high = end_s if i == len(table) - 1 else min((table[i, 0] + table[i + 1, 0]) / 2, end_s)
        gap_s = max(gap_s, table[i, 0] - table[i - 1, 0]) if i >= first else gap_s
        for axis in range(3):
            mean[axis] += table[i, axis + 1] * max(high - low, 0.0) / (end_s - start_s)
            values = (
                table[max(i - 2, 0), axis + 1],
                table[max(i - 1, 0), axis + 1],
                table[i, axis + 1],
            )
            roughness += (values[0] - 2 * values[1] + values[2]) ** 2
    return mean, gap_s, roughness / (3 * (last - first + 2))


class Accelerometer:
    def __init__(self) -> None:
        self.samples = Samples()
        self.note = ""
        """The first thing that was wrong with it."""
        self._warned = False
        self._mean: Floats | None = None
        self._scatter = self._faulty_s = 0.0

    def read(self, start_ns: int, end_ns: int, gyro_varies: bool) -> tuple[Floats, float] | None:
        """The mean force in its own axes, and the variance of its integral. The stamps are on its
        own clock. None if the samples are missing or unsound."""
        start_s, end_s = self.samples.seconds(start_ns), self.samples.seconds(end_ns)
        if len(table := self.samples.table) < 2 or not start_s < end_s:
            return None
        force, gap_s, roughness = mean_between(table, start_s, end_s)
        if gap_s > LONGEST_GAP_S:
            return None
        fault = (
            FROZEN if not roughness and gyro_varies else self._implausible(force, end_s - start_s)
        )
        self._faulty_s = (self._faulty_s + end_s - start_s) * bool(fault)
        if self._faulty_s > PATIENT_S:
            self.report(fault)
        # White noise would have a sixth of the roughness. Most of a vibration cancels in the sum.
        return None if fault else (force, roughness / 30 * gap_s * (end_s - start_s))

    def report(self, sentence: str) -> None:
        """One warning in all. The doubt about its sign is replaced once that is settled."""
        if sentence and not self._warned:
            log.warning(sentence)
        if not self._warned or self.note == UPSIDE_DOWN:
            self.note = sentence
            self._warned = self._warned or bool(sentence)

    def _implausible(self, force: Floats, seconds: float) -> str:
        gain = min(seconds / SMOOTHING_S, 1.0)
        self._mean = force if self._mean is None else self._mean + gain * (force - self._mean)
        size = math.hypot(*self._mean)
        self._scatter += gain * (abs(math.hypot(*force) - size) - self._scatter)
        if size > MAGNITUDES[1] * GRAVITY:
            return TOO_LARGE.format(size / GRAVITY)
        if size > MAGNITUDES[0] * GRAVITY:
            return ""
        return IN_G if abs(size - 1) < 0.15 and self._scatter < 0.15 else NO_GRAVITY
