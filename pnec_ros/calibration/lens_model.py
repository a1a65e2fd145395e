"""The lenses that footage is fitted with, as vectors of six parameters."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from pnec_ros.base.arrays import Floats
from pnec_ros.geometry.camera import Camera

FOCAL, K1, K2, CX, CY, READOUT = range(6)
PINHOLE, FISHEYE = "plumb_bob", "equidistant"
WIDEST_PINHOLE_RAD = math.radians(66)
"""From the axis."""
PINHOLE_MISFIT = 4e-4
"""Over the image's diagonal."""


@dataclass(frozen=True)
class Lens:
    width: int
    height: int
    model: str
    values: Floats
    """The focal length's logarithm, two radial terms, the centre's offset over the diagonal, and
    the readout time."""
    aspect: float = 1.0
    """A pixel's width over its height, which is fy over fx."""

    @classmethod
    def guess(cls, width: int, height: int, aspect: float = 1.0) -> "Lens":
        """Between a pinhole and a fisheye, which this model both holds."""
        return cls(
            width,
            height,
            FISHEYE,
            np.array([math.log(0.55 * math.hypot(width, height / aspect)), 0.2, 0.05, 0, 0, 0]),
            aspect,
        )

    @classmethod
    def seeing(cls, pixels: Floats, bearings: Floats) -> "Lens | None":
        """The one that sees these pixels in these directions. Its image's size is only a guess."""
        width, height = (int(size) + 1 for size in pixels.max(axis=0))
        start = cls.guess(width, height)

        def lens(step: Floats) -> "Lens":
            return replace(start.moved(np.append(step[:5], 0.0)), aspect=math.exp(step[5]))

        fit = least_squares(
            lambda step: (lens(step).camera().project(bearings) - pixels).ravel(),
            np.zeros(6),
            max_nfev=30,
        )
        return lens(fit.x) if fit.fun.std() < 4 * PINHOLE_MISFIT * start.diagonal else None

    @property
    def diagonal(self) -> float:
        return math.hypot(self.width, self.height)

    @property
    def readout_s(self) -> float:
        return float(self.values[READOUT])

    def camera(self) -> Camera:
        log_focal, k1, k2, right, down, _ = self.values.tolist()
        centre = (
            (self.width - 1) / 2 + right * self.diagonal,
            (self.height - 1) / 2 + down * self.diagonal,
        )
        focal = math.exp(log_focal)
        return Camera(
            self.width, self.height, focal, focal * self.aspect, *centre, self.model, (k1, k2)
        )

    def moved(self, step: Floats) -> "Lens":
        return replace(self, values=self.values + step)

    def zoomed(self, factor: float) -> "Lens":
        return self.moved(math.log(factor) * np.eye(6)[FOCAL])

    def sees(self, pixels: Floats) -> bool:
        return bool(np.isfinite(self.camera().unproject(pixels)).all())

    def as_pinhole(self, pixels: Floats) -> "Lens | None":
        """If one sees these pixels in the same directions."""
        bearings = self.camera().unproject(pixels)
        if not bearings[:, 2].min() > math.cos(WIDEST_PINHOLE_RAD):
            return None
        start = replace(self, model=PINHOLE, values=self.values * (1, 0, 0, 1, 1, 1))
        fit = least_squares(
            lambda x: (
                start.moved(np.append(x, (0, 0, 0))).camera().project(bearings) - pixels
            ).ravel(),
            np.zeros(3),
        )
        found = start.moved(np.append(fit.x, (0, 0, 0)))
        return (
            found if fit.fun.std() < PINHOLE_MISFIT * self.diagonal and found.sees(pixels) else None
        )
