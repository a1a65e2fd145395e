"""Whether the shutter rolls, how fast, and how much the camera shakes within a frame."""

import math

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.smoother.adjust import (
    NEW_BEND,
    NEW_SKEW,
    RIGID,
    ROLLING,
    SWERVE,
    Fit,
    Priors,
)
from pnec_ros.smoother.sights import RATE, SKEW

READOUT_SIGMA_S, LONGEST_READOUT_S = 0.03, 0.07
SKEW_SIGMA_RAD = 2e-3
"""Before anything is known."""
MEMORY = 0.95
NEW_SHARE = 0.1
"""Successive windows share most of what they know of the readout."""
EVIDENCE = 0.08
"""A shutter is modelled once it explains this share of the cost twice running, or far more once."""
SHORTEST_READOUT_S = 0.004
"""One that proves shorter is taken for global, and the next trial has to explain more."""


class Spread:
    """The variance of a prior, learned from how far the results lie from it (MacKay's rule)."""

    def __init__(self, sigma: float, floor: float) -> None:
        self._squares, self._count, self._floor2 = 0.1 * sigma**2, 0.1, floor**2

    @property
    def variance(self) -> float:
        return self._squares / self._count + self._floor2

    def learn(self, fit: Fit, row: int) -> None:
        if left := sum(fit.covariance.item(k, k) for k in range(row, row + 3)):
            self._count = MEMORY * self._count + max(3.0 - left / self.variance, 0.1)
            self._squares = (
                MEMORY * self._squares + math.hypot(*fit.misses[row : row + 3].tolist()) ** 2
            )


class Shutter:
    """`given_s` is the calibration's readout: None if unknown, and 0 for a global shutter."""

    def __init__(self, given_s: float | None) -> None:
        self.given_s, self.rolling = given_s, bool(given_s)
        self.readout_s = given_s or 0.0
        self._skew_by_rate = self._rate_by_rate = 0.0
        self._skew, self._bend = Spread(SKEW_SIGMA_RAD, 1e-6), Spread(SKEW_SIGMA_RAD / 2, 1e-6)
        self._swerve = Spread(3e-3, 1e-6)
        self._frames = 0
        self._evidence, self._needed = 0.0, EVIDENCE

    @property
    def shake_rad(self) -> float:
        return math.sqrt(self._bend.variance) if self.rolling else 0.0

    @property
    def suspected(self) -> bool:
        return not self.rolling and self._evidence > self._needed / 2

    def priors(self, in_place: bool, rolling: bool | None = None) -> Priors:
        return Priors(
            ROLLING if (self.rolling if rolling is None else rolling) else RIGID,
            self.readout_s,
            self._skew.variance,
            self._bend.variance,
            self._swerve.variance,
            in_place,
        )

    def wants_trial(self) -> bool:
        """A trial costs more than a frame's solve, so it gets rare while it finds nothing."""
        due = self.suspected or self._frames < 4 or not self._frames % 8
        return self.given_s is None and not self.rolling and due

    def judge(self, trial: Fit) -> None:
        self.rolling = min(trial.gain, self._evidence + trial.gain / 2.5) > self._needed
        self._evidence = trial.gain

    def learn(self, fit: Fit, frames: Floats) -> None:
        self._frames += 1
        self._swerve.learn(fit, SWERVE)
        if not self.rolling:
            return
        self._skew.learn(fit, NEW_SKEW)
        self._bend.learn(fit, NEW_BEND)
        if self.given_s is None and len(frames) > 2:
            self._learn_readout(*_moments(frames[:-1]))

    def _learn_readout(self, skew_by_rate: float, rate_by_rate: float) -> None:
        """From how the skew changes with the rate."""
        self._skew_by_rate = 0.99 * self._skew_by_rate + NEW_SHARE * skew_by_rate
        self._rate_by_rate = 0.99 * self._rate_by_rate + NEW_SHARE * rate_by_rate
        information = self._rate_by_rate + self._skew.variance / READOUT_SIGMA_S**2
        readout_s = self._skew_by_rate / information
        self.readout_s = min(max(readout_s, -LONGEST_READOUT_S), LONGEST_READOUT_S)
        longest_s = abs(readout_s) + 2 * math.sqrt(self._skew.variance / information)
        if longest_s < SHORTEST_READOUT_S and self._skew.variance < (SKEW_SIGMA_RAD / 2) ** 2:
            self.rolling, self.readout_s, self._evidence = False, 0.0, 0.0
            self._needed = min(2 * self._needed, 0.4)


@kernel
def _moments(frames: Floats) -> tuple[float, float]:
    """The sums of the rate's deviation from its mean, times the skew and times itself."""
    with_skew = with_itself = 0.0
    for axis in range(3):
        mean = frames[:, RATE + axis].mean()
        for frame in frames:
            with_skew += (frame[RATE + axis] - mean) * frame[SKEW + axis]
            with_itself += (frame[RATE + axis] - mean) ** 2
    return with_skew, with_itself
