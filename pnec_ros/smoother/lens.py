"""Whether the given lens is right, or the smoother is to refine it.

The lens is held at first, but the smoother still gathers what the keyframes say of it.

Most real lenses differ from their calibration by some tenths of a pixel, in waves that its few
terms cannot follow. That shows within a few keyframes, and the distortion is then set free.
A calibration is still right on average, and footage can feign a focal length that is a percent off.
So that estimate is shrunk towards the given value, and the more, the nearer it is to its own error.
"""

import numpy as np

from pnec_ros.base.arrays import Floats, chi_squared, length
from pnec_ros.smoother.lens_evidence import LensEvidence
from pnec_ros.smoother.lens_terms import LENS_SIZE, bearing_jacobian
from pnec_ros.smoother.pair import Frame
from pnec_ros.smoother.solver import Solution
from pnec_ros.smoother.state import COLUMN_TIME, LENS, ROW_TIME, Prior

HELD_SIGMA = 1e-5
FOCAL_SIGMA = 0.015
"""Of a nominal calibration, or of a camera whose focus moves."""
DISTORTION_SIGMA = 7e-4
"""Of each mode, as a share of the image's radius."""
RELATIVE_SIGMAS = (1.0, 1.0, 0.7, 0.7, 0.15, 0.15, 0.15, 0.15)
"""Of the eight terms of a free lens, over that of its focal length."""
KEYFRAMES_PER_REVIEW, EARLY_KEYFRAMES = 3, 6
"""Each of the first keyframes has a review, since a short baseline takes a wrong lens for depth."""
FOCAL_CHI2, DISTORTION_CHI2 = 4.0, 20.0
"""What noise can explain, with one degree of freedom and with seven."""
FOCAL_BIAS, DISTORTION_BIAS = 0.007, 5e-4
"""The tracks' own biases feign corrections of this size, however many there are."""
HALF_VIEW_RAD = (0.05, 1.4)
GRID = np.linspace(-0.9, 0.9, 10)


def orthogonal_modes(frame: Frame) -> Floats:
    """(LENS_SIZE, LENS_SIZE): it turns the lens's terms into modes that are orthonormal over the
    image. The first is the mean focal length's relative error, and the others leave that alone."""
    x, y, z = frame.bearings[:3]
    angles = np.array((x, y)) * np.arccos(z.clip(-1, 1)) / (np.hypot(x, y) + 1e-12)
    # The tracks may fill only a part of the image, so its extent comes from their places in it.
    places = frame.observations[[COLUMN_TIME, ROW_TIME]]
    half_views = abs((angles * places).sum(axis=1)) / (2 * (places**2).sum(axis=1) + 1e-12)
    columns, rows = np.outer(half_views.clip(*HALF_VIEW_RAD), GRID)
    across, down = np.reshape(np.meshgrid(columns, rows), (2, -1))
    off_axis = np.hypot(across, down)
    shrink = np.sin(off_axis) / off_axis
    grid = np.column_stack((shrink * across, shrink * down, np.cos(off_axis)))
    modes = np.linalg.qr(bearing_jacobian(grid))[1][3:, 3:]
    return np.asarray(modes / modes[0, 0])


class LensPrior:
    """In self-calibration the lens is a guess with all its terms free, and `freedom` says how far
    its focal length may be off. `on_tripod` then rules out a translation."""

    def __init__(self, focal_sigma: float, freedom: float = 0.0, on_tripod: bool = False) -> None:
        self.focal_sigma = focal_sigma
        self.free = bool(freedom)
        self.on_tripod = on_tripod
        sigmas = freedom * np.array(RELATIVE_SIGMAS) if freedom else np.full(LENS_SIZE, HELD_SIGMA)
        self.information: Floats = np.diag(sigmas**-2)
        self.evidence = LensEvidence()
        self._modes: Floats | None = None
        self._holds_distortion = not freedom
        self._keyframes = 0

    def correction(self, terms: Floats) -> float:
        """The larger of the focal length's relative error and half the radial distortion, if those
        two stood for all the terms."""
        if self._modes is None or self._holds_distortion:
            return 0.0
        mean_focal, radial = (self._modes[:2] @ terms).tolist()
        radial /= self._modes.item(1, 1)
        return float(max(abs(mean_focal - radial * self._modes.item(0, 1)), abs(radial) / 2))

    def review(self, prior: Prior, found: Solution, keyframe: Frame) -> Prior:
        """Call it with each solution whose lens was free. Returns the prior to go on with."""
        self._keyframes += 1
        if self._keyframes > EARLY_KEYFRAMES and self._keyframes % KEYFRAMES_PER_REVIEW:
            return prior
        modes = self._modes = orthogonal_modes(keyframe) if self._modes is None else self._modes
        widest = max(self.focal_sigma, FOCAL_SIGMA)
        terms, covariance = self._estimate(found, _information(modes, widest))
        errors, covariance = modes @ terms, modes @ covariance @ modes.T
        sigma = shrinking_sigma(errors.item(0), covariance.item(0, 0), widest)
        # A free focal length would stand in for a distortion that is held.
        if sigma > HELD_SIGMA or _shows_distortion(errors[1:], covariance[1:, 1:]):
            self._holds_distortion = False
        if self._holds_distortion:
            return prior
        return self._replace_in(prior, _information(modes, sigma))

    def _estimate(self, found: Solution, information: Floats) -> tuple[Floats, Floats]:
        """The terms and their covariance, if this had been their prior."""
        H = found.information_on_last(len(found.window.calibration))
        pull = H @ found.window.calibration
        H[LENS, LENS] += information - self.information
        covariance = np.linalg.inv(H)[LENS]
        return covariance @ pull, covariance[:, LENS]

    def _replace_in(self, prior: Prior, information: Floats) -> Prior:
        H = prior.H.copy()
        gradient = prior.gradient.copy()
        change = information - self.information
        first = len(H) - len(prior.calibration)
        self.information = information
        H[first:, first:][LENS, LENS] += change
        gradient[first:][LENS] += change @ prior.calibration[LENS]
        return prior._replace(H=H, gradient=gradient)


def shrinking_sigma(error: float, variance: float, widest: float) -> float:
    """Under a prior of sigma `widest`, the focal length has this error and variance. Returns the
    sigma that leaves error - doubt / error of it, or nothing. That is the non-negative garrote."""
    doubt = FOCAL_BIAS**2 + FOCAL_CHI2 * variance
    if not (error**2 > doubt and variance > 0):
        return HELD_SIGMA
    return max(float((widest**-2 + doubt / (error**2 - doubt) / variance) ** -0.5), HELD_SIGMA)


def _shows_distortion(errors: Floats, covariance: Floats) -> bool:
    return length(errors) > DISTORTION_BIAS and chi_squared(errors, covariance) > DISTORTION_CHI2


def _information(modes: Floats, focal_sigma: float) -> Floats:
    """On the terms, with the distortion free."""
    whitened = modes / DISTORTION_SIGMA
    whitened[0] = modes[0] / focal_sigma
    return np.asarray(whitened.T @ whitened)
