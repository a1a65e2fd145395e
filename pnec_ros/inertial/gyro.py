"""When the gyro is believed, and what the user is told about it."""

import logging
import math
import re
from collections import deque

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.geometry import rotations
from pnec_ros.inertial.alignment import LONGEST_OFFSET_S, Alignment, Misfit, Seen, align
from pnec_ros.inertial.filter import BIAS, OFFSET, SCALE, GyroFilter, Prediction
from pnec_ros.inertial.samples import (
    FAULTS,
    FROZEN,
    MISSING,
    Samples,
    fault_within,
    noise_bound,
    period_s,
)

HORIZON_S = 0.25
"""A frame sees the samples up to so long after it, however many more there are."""
HISTORY, REPLAYED = 120, 60
GATE, GROSS_RAD = 25.0, math.radians(0.1)
"""A step that differs by this squared Mahalanobis distance, and this angle, disagrees."""
LATELY, TOLERATED = 12, 4
SETTLED_MOUNT_RAD = math.radians(3)
DEGREE = math.radians(1)
NOT_FOLLOWING = (
    "the images do not follow the gyro, so it is not used; switch the camera's stabilisation off, "
    "and check that both are on one rigid body and within 0.2 s on their clocks"
)
log = logging.getLogger(__name__)


class Gyro:
    def __init__(self, mount: Floats | None = None, offset_s: float | None = None) -> None:
        """The arguments are what a calibration gives."""
        self.mount, self.offset_s = mount, offset_s
        self.samples = Samples()
        self.filter: GyroFilter | None = None
        """None while it is not calibrated, or not believed."""
        self.notes: list[str] = []
        self.trouble = ""
        """With the latest frame."""
        self._seen: deque[Seen] = deque(maxlen=HISTORY)
        self._disagreed: deque[bool] = deque(maxlen=LATELY)
        self._frames = self._added = self._troubled = 0
        self.period_s = 0.0
        self._table: Floats = np.empty((0, 4))
        self._interval = (0.0, 0.0)

    @property
    def faulty(self) -> bool:
        """Samples that are only late are sound."""
        return self.trouble not in ("", FAULTS[MISSING])

    def needed_until_ns(self, stamp_ns: int, readout_s: float) -> int:
        """The time of the last sample that a frame could use."""
        ahead_s = self.filter.offset_s + abs(readout_s) / 2 if self.filter else -HORIZON_S
        return stamp_ns + round(ahead_s * 1e9)

    def predict(self, host_ns: int, stamp_ns: int) -> Prediction | None:
        """The step between two frames, if the gyro can tell it. Call it once for each frame."""
        self._interval = start_s, end_s = (
            self.samples.seconds(host_ns),
            self.samples.seconds(stamp_ns),
        )
        self._table, self._frames = self.samples.until(end_s + HORIZON_S), self._frames + 1
        if end_s <= start_s:
            self._seen.clear()
        if len(self._table) > 2 and (not self.period_s or self._frames % 16 == 0):
            self.period_s = period_s(self._table)
            if self.filter:
                self.filter.density_bound = noise_bound(self._table, self.period_s)
        self.trouble = self._fault()
        self._troubled = (self._troubled + 1) * bool(self.trouble)
        self.say(self.samples.complaint)
        if self._troubled >= (1 if self.filter and self.faulty else 8):
            self.say(self.trouble)
        if self.trouble or not self.filter or end_s <= start_s:
            return None
        return self.filter.predict(self._table, start_s, end_s)

    def predict_rotation(self, host_ns: int, stamp_ns: int) -> Floats | None:
        """R_host_target, unchecked: a guess for the tracker."""
        start_s, end_s = self.samples.seconds(host_ns), self.samples.seconds(stamp_ns)
        if not self.filter or len(table := self.samples.until(end_s + HORIZON_S)) < 2:
            return None
        return rotations.exp(np.array(self.filter.integral(table, start_s, end_s).turn))

    def shutter_motion(self, readout_s: float) -> tuple[Floats, Floats]:
        """The rate and the acceleration over the latest frame's readout."""
        assert self.filter is not None
        half_s, middle_s = max(abs(readout_s), 0.01) / 2, self._interval[1]
        early, late = (
            self.filter.integral(self._table, s, s + half_s).turn
            for s in (middle_s - half_s, middle_s)
        )
        return np.add(early, late) / (2 * half_s), np.subtract(late, early) / half_s**2

    def disagrees(self, prediction: Prediction, turn: Floats, covariance: Floats) -> bool:
        miss = turn - prediction.turn
        surprise = miss @ np.linalg.solve(covariance + prediction.covariance, miss)
        return bool(
            surprise > GATE
            and math.hypot(*miss) > min(GROSS_RAD, 0.1 * math.hypot(*turn) + GROSS_RAD / 5)
        )

    def note(self, turn: Floats, covariance: Floats, disagreed: bool) -> None:
        """Vision's step, to calibrate by."""
        if not self.faulty:
            self._seen.append(Seen(*self._interval, turn, covariance))
        self._disagreed.append(disagreed)
        if self.filter and sum(self._disagreed) > TOLERATED:
            known, self.filter = self.filter, None
            self._calibrate()  # The first turns may have hidden a mirror.
            if not self.filter or abs(self.filter.mount - known.mount).max() < 0.1:
                self.say(NOT_FOLLOWING)
                self.filter = None
                self._seen.clear()
        unsettled = self.filter and self.filter.mount_sigma > SETTLED_MOUNT_RAD
        every = 32 if unsettled else 2 + len(self._seen) // 8
        if (unsettled or not self.filter) and self._frames % every == 0:
            self._calibrate()

    def _fault(self) -> str:
        samples, (start_s, end_s) = self.samples, self._interval
        arriving, self._added = samples.added > self._added, samples.added
        if not samples.added:
            return "the gyro is silent; check its topic and its driver"
        if len(self._table) < 3 or self._table[-1, 0] < start_s - 1.0:
            if arriving or len(self._table) < 3:
                return "the gyro's stamps are far from the images'; stamp both by one clock"
            return FAULTS[MISSING]
        offset_s = self.filter.offset_s if self.filter else 0.0
        fault = fault_within(
            self._table, start_s + offset_s, end_s + offset_s, self.period_s, samples.peak
        )
        resting = self._seen and np.linalg.norm(self._seen[-1].turn) < 0.01 * (end_s - start_s)
        if fault == FROZEN and resting:  # A quiet gyro may well repeat itself.
            self._troubled = -8
        return FAULTS[fault]

    def _calibrate(self) -> None:
        if len(table := self._table) < 3:
            return
        first_s, last_s = table[0, 0] + LONGEST_OFFSET_S, table[-1, 0] - LONGEST_OFFSET_S
        steps = [
            step
            for step in self._seen
            if first_s <= step.start_s
            and step.end_s <= last_s
            and not fault_within(table, step.start_s, step.end_s, self.period_s, self.samples.peak)
        ]
        try:
            found = align(table, steps, self.mount, self.offset_s)
        except Misfit:
            found = None
            self.say(NOT_FOLLOWING)
        if found is None or (self.filter and not self._improves(found, self.filter)):
            return
        unit = next((each for each in (1.0, DEGREE) if 0.75 < found.scale / each < 1.3), None)
        if unit is None:
            self.say(
                f"the gyro's rates are {1 / found.scale:.3g} times the camera's, "
                "so it is not used; publish rad/s"
            )
            return
        self._start(found, unit)

    @staticmethod
    def _improves(found: Alignment, known: GyroFilter) -> bool:
        return (
            abs(found.mount - known.mount).max() > 0.1 and found.mount_covariance.trace() < 0.2**2
        )

    def _start(self, found: Alignment, unit: float) -> None:
        if unit == DEGREE:
            self.say("the gyro sends degrees a second, which are converted; publish rad/s")
        if np.linalg.det(found.mount) < 0:
            self.say(
                "the gyro's axes are left-handed, which is allowed for; negate one in its driver"
            )
        elif found.contradicts and self.mount is not None:
            apart = math.degrees(rotations.angle_between(found.mount, self.mount))
            self.say(
                f"the gyro's given mount is {apart:.0f} degrees from what the motion shows, "
                "and is not used; correct its TF or calibration"
            )
        self.filter = fresh = GyroFilter(found, unit)
        fresh.density_bound = noise_bound(self._table, self.period_s)
        for step in list(self._seen)[-REPLAYED:]:
            times = step.start_s + fresh.offset_s, step.end_s + fresh.offset_s
            if not fault_within(self._table, *times, self.period_s, self.samples.peak):
                fresh.advance(
                    fresh.predict(self._table, step.start_s, step.end_s),
                    (step.turn, step.covariance),
                )
        fresh.start_afresh()
        self._disagreed.clear()
        log.info(f"Using the gyro: {self.describe()}")

    def describe(self) -> str:
        if not (known := self.filter):
            return "waiting for turns to calibrate it by"
        state, sigmas = known.state(), np.sqrt(np.abs(known.P.diagonal()))
        return (
            "bias ({:.4f}, {:.4f}, {:.4f})".format(*state.bias)
            + f" +- {sigmas[BIAS].max():.4f} rad/s, "
            f"offset {1e3 * state.offset_s:.1f} +- {1e3 * sigmas[OFFSET]:.1f} ms, "
            f"scale {state.scale:.3f} +- {sigmas[SCALE].max():.3f}, "
            f"mount +- {math.degrees(state.mount_sigma):.1f} degrees"
        )

    def say(self, note: str) -> None:
        if note and not any(_kind(note) == _kind(each) for each in self.notes):
            self.notes.append(note)
            log.warning(note)


def _kind(note: str) -> str:
    """Its first clause, without figures."""
    return re.sub(r"[:;,].*|[\d.e+-]{2,}|\d", "", note)
