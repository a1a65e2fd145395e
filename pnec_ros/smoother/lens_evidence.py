"""What each stretch of the footage says of the camera, and what they say together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats

GROUPS = 8
LEAST_SHARE = 0.25


class Stretch(NamedTuple):
    """A cost on the readout and the lens's corrections c: c^T H c - 2 b . c."""

    H: Floats
    b: Floats


class LensEvidence:
    """The differences between one solve's marginal and the next. They hold whatever the prior."""

    def __init__(self) -> None:
        self._present: list[Stretch] = []
        self._superseded: list[Stretch] = []
        self._last: Stretch | None = None

    @property
    def stretches(self) -> list[Stretch]:
        """Those under the present model, unless that came too late to tell much."""
        too_few = len(self._present) < LEAST_SHARE * len(self._superseded)
        return self._superseded if too_few else self._present

    def add(self, calibration: Floats, information: Floats, prior_information: Floats) -> None:
        """The marginal after a solve of the whole window, under a prior about zero."""
        now = Stretch(information - prior_information, information @ calibration)
        if self._last and np.isfinite(now.b).all():
            self._present.append(Stretch(now.H - self._last.H, now.b - self._last.b))
        self._last = now

    def interrupt(self) -> None:
        """The next solve does not build on the last."""
        self._last = None

    def supersede(self) -> None:
        """It was gathered under another model of the shutter."""
        self._superseded, self._present = self.stretches, []
        self.interrupt()


def combine(stretches: Sequence[Stretch], basis: Floats, prior: Stretch) -> tuple[Floats, Floats]:
    """The best x for c = basis @ x under this prior on x, and its standard deviations. These are
    the sandwich estimator's, so they hold whatever differs between groups of stretches."""
    Hs, bs = (np.array(each) for each in zip(*stretches, strict=True))
    firsts = np.unique(np.arange(GROUPS) * len(stretches) // GROUPS)
    Hs, bs = basis.T @ np.add.reduceat(Hs, firsts) @ basis, np.add.reduceat(bs, firsts) @ basis
    covariance = np.linalg.inv(Hs.sum(axis=0) + prior.H)
    x = covariance @ (bs.sum(axis=0) + prior.b)
    pulls = (bs - Hs @ x) @ covariance
    return x, np.sqrt(len(Hs) * pulls.var(axis=0, ddof=1) + abs(covariance.diagonal()))
