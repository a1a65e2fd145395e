"""Whether the given lens is right, or the smoother is to refine it.

The prior is a spike and a slab. A good calibration is better than any that a few seconds of
footage give, so the lens is held at first. The marginalisation prior still gathers what the
keyframes say of it, and once that contradicts a term, the wide prior takes over for it.
"""

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.smoother.marginalisation import calibration_prior, without_frames
from pnec_ros.smoother.shutter import Shutter
from pnec_ros.smoother.state import CALIBRATION_SIZE, LENS_SIZE, Prior

HELD_SIGMA = 1e-5
FOCAL_SIGMA, RADIAL_SIGMA = 0.015, 0.03
"""Of a nominal calibration, or of a camera whose focus moves."""
CONTRADICTION_SIGMAS = 3.5


class LensPrior:
    def __init__(self, focal_sigma: float) -> None:
        self.focal_sigma = focal_sigma
        self._wide: Floats = np.array([max(focal_sigma, FOCAL_SIGMA), RADIAL_SIGMA]) ** -2
        self.information: Floats = np.full(LENS_SIZE, HELD_SIGMA**-2)

    def review(self, prior: Prior) -> Prior:
        """Call it when a keyframe has been marginalised. Returns the prior to go on with."""
        if (self.information == self._wide).all():
            return prior
        marginal = without_frames(self._with_information(prior, self._wide))
        covariance = np.linalg.inv(marginal.H)
        errors = (covariance @ marginal.gradient - marginal.calibration)[:LENS_SIZE]
        contradicted = errors**2 > CONTRADICTION_SIGMAS**2 * covariance.diagonal()[:LENS_SIZE]
        information = np.where(contradicted, self._wide, self.information)
        prior, self.information = self._with_information(prior, information), information
        return prior

    def _with_information(self, prior: Prior, information: Floats) -> Prior:
        H, gradient, change = prior.H.copy(), prior.gradient.copy(), information - self.information
        lens = np.arange(LENS_SIZE) + len(H) - CALIBRATION_SIZE
        H[lens, lens] += change
        gradient[lens] += change * prior.calibration[:LENS_SIZE]
        return prior._replace(H=H, gradient=gradient)


def first_prior(lens: LensPrior, shutter: Shutter) -> Prior:
    """On the calibration alone, before any keyframe has added to it."""
    values = np.array([0.0, 0.0, shutter.given_s or 0.0])
    return calibration_prior(values, np.append(lens.information, shutter.readout_information))
