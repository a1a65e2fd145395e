"""The running test of how well the camera model explains the tracks."""

import math
from collections import deque
from statistics import median

SUSPECT_CORRECTION, GROSS_CORRECTION = 0.04, 0.16
MISFIT_NOISE, MISFIT_FRAMES, MISFIT_ERROR = 60.0, 20, 0.4
"""Residuals of this many times the tracks' variance are beyond a crowd or a poor video. Twice that
over so many frames is reported, and a turn is then uncertain by this share or more."""
LARGEST_RISE = 30.0


class LensMonitor:
    """It goes by the residuals, and by how far the smoother has had to bend the lens."""

    def __init__(self) -> None:
        self.reported_error = 0.0
        """Of the focal length, relative, while the `LensCheck` finds one."""
        self._noises: deque[float] = deque(maxlen=MISFIT_FRAMES)
        self._correction = 0.0

    def add(self, noise: float, correction: float) -> None:
        self._noises.append(noise)
        self._correction = correction

    @property
    def noise(self) -> float:
        """The usual factor on the tracks' variance, of late."""
        return median(self._noises) if len(self._noises) == MISFIT_FRAMES else 1.0

    @property
    def misfit(self) -> bool:
        """No motion of this camera comes near the tracks."""
        return self.noise > 2 * MISFIT_NOISE

    @property
    def bent(self) -> bool:
        """The lens had to be changed by more than a crowd or a poor video would feign."""
        return self._correction > GROSS_CORRECTION

    @property
    def suspects(self) -> bool:
        return self._correction > SUSPECT_CORRECTION

    @property
    def relative_error(self) -> float:
        """The share of each turn that the camera model may get wrong."""
        least = max(self._correction - SUSPECT_CORRECTION, self.reported_error)
        if max(noises := [*self._noises] or [0.0]) <= MISFIT_NOISE:
            return least
        # One poor solve right after a good one is no fault of the lens. Nor does a short stretch
        # that happens to fit clear it.
        latest = min(noises[-1], LARGEST_RISE * min(noises[-2:]))
        noise = max(median(noises), median(noises[-5:]), latest)
        by_residuals = (
            MISFIT_ERROR * min(math.sqrt(noise / MISFIT_NOISE), 3.0) * (noise > MISFIT_NOISE)
        )
        return max(by_residuals, least)
