"""Whether the given lens is right, or the smoother is to refine it.

The prior is a spike and a slab. A good calibration is better than any that a few seconds of
footage give, so the lens is held at first. The marginalisation prior still gathers what the
keyframes say of it, and once that contradicts a term, the wide prior takes over for it.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.smoother.lens_evidence import LensEvidence
from pnec_ros.smoother.marginalisation import without_frames
from pnec_ros.smoother.state import FOCAL, GYRO, LENS_SIZE, RADIAL, Prior

HELD_SIGMA = 1e-5
FOCAL_SIGMA, RADIAL_SIGMA = 0.015, 0.03
"""Of a nominal calibration, or of a camera whose focus moves."""
RELATIVE_SIGMAS = (1.0, 1.0, 0.7, 0.7, 0.15, 0.15, 0.15, 0.15)
"""Of the eight terms of a free lens, over that of its focal length."""
CONTRADICTION_SIGMAS, KEYFRAMES_PER_REVIEW = 4.0, 3
TRACKING_BIAS = 0.005
"""The tracks' own biases feign a correction of this size, however many there are."""
SUSPECT_CORRECTION, GROSS_CORRECTION = 0.04, 0.16
MISFIT_NOISE, MISFIT_FRAMES, MISFIT_ERROR = 60.0, 20, 0.4
"""Residuals of this many times the tracks' variance are beyond a crowd or a poor video. Twice that
over so many frames is reported, and a turn is then uncertain by this share or more."""

LARGEST_RISE = 30.0


class LensPrior:
    """In self-calibration the lens is a guess with all its terms free, and `freedom` says how far
    its focal length may be off. `on_tripod` then rules out a translation."""

    def __init__(self, focal_sigma: float, freedom: float = 0.0, on_tripod: bool = False) -> None:
        self.focal_sigma, self.free, self.on_tripod = focal_sigma, bool(freedom), on_tripod
        self._wide: Floats = np.array([max(focal_sigma, FOCAL_SIGMA), RADIAL_SIGMA]) ** -2
        self.information: Floats = np.full(LENS_SIZE, HELD_SIGMA**-2)
        if freedom:
            self.information = self._wide = (freedom * np.array(RELATIVE_SIGMAS)) ** -2
        self.evidence = LensEvidence()
        self._keyframes = 0

    def review(self, prior: Prior) -> Prior:
        """Call it when a keyframe has been marginalised. Returns the prior to go on with."""
        self._keyframes += 1
        if self._keyframes % KEYFRAMES_PER_REVIEW or (self.information == self._wide).all():
            return prior
        marginal = without_frames(self._with_information(prior, self._wide))
        covariance = np.linalg.inv(marginal.H)
        errors = (covariance @ marginal.gradient - marginal.calibration)[FOCAL:GYRO]
        variances = covariance.diagonal()[FOCAL:GYRO]
        contradicted = errors**2 > CONTRADICTION_SIGMAS**2 * variances + TRACKING_BIAS**2
        # A free focal length would stand in for a distortion that is held.
        contradicted[1] |= contradicted[0]
        information = np.where(contradicted, self._wide, self.information)
        prior, self.information = self._with_information(prior, information), information
        return prior

    def _with_information(self, prior: Prior, information: Floats) -> Prior:
        H, gradient, change = prior.H.copy(), prior.gradient.copy(), information - self.information
        lens = np.arange(FOCAL, GYRO) + len(H) - len(prior.calibration)
        H[lens, lens] += change
        gradient[lens] += change * prior.calibration[FOCAL:GYRO]
        return prior._replace(H=H, gradient=gradient)


class LensMonitor:
    """The running test of how well the camera model explains the tracks: by the residuals, and by
    how far the smoother has had to bend the lens."""

    def __init__(self) -> None:
        self.reported_error = 0.0
        """Of the focal length, relative, while the `LensCheck` finds one."""
        self._noises: deque[float] = deque(maxlen=MISFIT_FRAMES)
        self._correction = 0.0

    def add(self, noise: float, calibration: Floats) -> None:
        self._noises.append(noise)
        self._correction = max(abs(calibration.item(FOCAL)), abs(calibration.item(RADIAL)) / 2)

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
