"""The errors of a step that the window's marginal covariance leaves out.

That covariance assumes a rigid scene, a true camera model and the right one of several motions.
Each term here covers a failure of one of these assumptions.
"""

import math

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, length, shortened, square
from pnec_ros.smoother.shutter import Shutter

MEMORY = 0.95
EXPECTED_NOISE = 1.5
"""On a static scene, the residuals exceed the tracks' covariances by up to this factor."""
LARGEST_DIFFERENCE_RAD = math.radians(0.45)
"""A pair that differs more from the window has taken a wrong motion, which says nothing of it."""
ISOTROPIC_SHARE = 0.1
MODEL_ERROR_GAIN = 1.5
"""The pair and the window are pulled partly the same way, so their difference understates it."""
UNMODELLED_SHAKE = 0.055
"""The share of the shaking that two terms of a rolling shutter cannot follow."""


class ModelError:
    """Residuals beyond the tracks' own noise come from what the model lacks, such as a moving
    crowd or a wrong lens. That does not average out over the tracks, and it pulls the pair and the
    window differently. So their recent differences measure it."""

    def __init__(self) -> None:
        self._count = 0
        self.covariance: Floats = np.zeros((3, 3))

    def add(self, difference: Floats, noise: float) -> None:
        self._count += 1
        gain = max(1 - MEMORY, 1 / self._count)
        self.covariance = (1 - gain) * self.covariance
        if noise > EXPECTED_NOISE:
            share = MODEL_ERROR_GAIN * (1 - EXPECTED_NOISE / noise) ** 2
            self.covariance += gain * share * mostly_along(square(plausible(difference)))


def plausible(difference: Floats) -> Floats:
    """The difference between the pair and the window, cut to `LARGEST_DIFFERENCE_RAD`."""
    return shortened(difference, LARGEST_DIFFERENCE_RAD)


def add_shutter_ambiguity(covariance: Floats, shutter: Shutter) -> None:
    """The shutter may roll, although it is still modelled as global."""
    if shutter.ambiguity is not None:
        covariance += square(shutter.ambiguity)


def add_motion_ambiguity(covariance: Floats, ambiguity: Floats, is_first_step: bool) -> None:
    """Another motion fits as well, and its step differs by the turn `ambiguity`."""
    if angle := length(ambiguity):
        covariance += square(ambiguity) / 4  # Either of the two motions is as likely.
        if is_first_step:  # One step gives the other motion's axis only to a third.
            covariance += angle**2 / 36 * EYE


def with_shake(covariance: Floats, shutter: Shutter) -> Floats:
    """With the shaking during a readout that the shutter's model cannot follow."""
    if not shutter.readout_axis:
        return covariance
    return covariance + UNMODELLED_SHAKE**2 * shutter.shake2 * EYE


def mostly_along(covariance: Floats) -> Floats:
    """For an error whose axes are known only roughly."""
    return covariance + ISOTROPIC_SHARE * covariance.trace() * EYE
