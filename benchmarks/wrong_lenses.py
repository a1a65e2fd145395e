"""Clips with a calibration that is a little off, as one from a data sheet is."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pnec_ros import Camera


def zoomed(camera: Camera, factor: float) -> Camera:
    return replace(camera, fx=factor * camera.fx, fy=factor * camera.fy)


def bent(camera: Camera, k1: float) -> Camera:
    distortion = np.array(camera.D if len(camera.D) else np.zeros(4))
    distortion[0] += k1
    return replace(camera, distortion=tuple(distortion))


LENS_ERRORS: dict[str, Callable[[Camera], Camera]] = {
    "3% short": lambda camera: zoomed(camera, 0.97),
    "3% long": lambda camera: zoomed(camera, 1.03),
    "bent": lambda camera: bent(camera, 0.03),
}
