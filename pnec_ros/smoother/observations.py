"""What the smoother hands to the map of one frame."""

from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, Integers, cross_rows
from pnec_ros.geometry.camera import Camera
from pnec_ros.smoother.lens_terms import undo_lens


class Observations(NamedTuple):
    """A frame's tracks on the world, and how its camera has distorted them."""

    ids: Integers
    pixels: Floats
    rate: Floats
    shake: Floats
    """(2, 3): the shutter's linear term that the rate does not explain, and its quadratic term."""
    sideways: bool
    """The shutter rolls along the columns."""
    lens: Floats
    """The smoother's corrections of the calibration, as `lens_terms` has them."""
    sweep: Floats
    """The translation during the readout, in the camera's axes, over the scene's mean distance."""
    on_robot: Floats = np.empty((0, 2))
    """The pixels of the tracks that were left out as a part of the robot."""

    def warp(self, readout_s: float) -> Floats:
        """Both of the shutter's terms, with a readout that may have been learned since."""
        return self.shake + np.outer((readout_s, 0.0), self.rate)

    def bearings(self, camera: Camera, pixels: Floats, readout_s: float) -> Floats:
        """Of pixels of this frame, as a global shutter would see them through the refined lens."""
        bearings = camera.unproject(pixels)
        if self.lens.any():
            bearings = np.transpose(undo_lens(self.lens, tuple(bearings.T)))
        axis, size = (0, camera.width) if self.sideways else (1, camera.height)
        taus = pixels[:, axis, None] / max(size - 1, 1) - 0.5
        linear, quadratic = self.warp(readout_s)
        bearings += taus * (cross_rows(linear + taus * quadratic, bearings) + self.sweep)
        # In any other layout, a kernel that takes them would compile anew in the middle of a run.
        return np.ascontiguousarray(bearings / np.linalg.norm(bearings, axis=1, keepdims=True))
