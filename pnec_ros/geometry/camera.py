"""A calibrated camera: pixels to bearings and back."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pnec_ros.base.arrays import Floats, checked
from pnec_ros.geometry import lenses

MAX_PIXELS = 64_000_000
LONGEST_READOUT_S = 0.25
MOST_SKEW = 0.05
"""Over fx."""

# Each model's lens, and how many coefficients it takes at most.
_MODELS = {
    "plumb_bob": (lenses.PINHOLE, 5),
    "rational_polynomial": (lenses.PINHOLE, 8),
    "equidistant": (lenses.EQUIDISTANT, 4),
    "equirectangular": (lenses.EQUIRECTANGULAR, 0),
}


def check_image_size(width: int, height: int) -> None:
    if width < 1 or height < 1:
        raise ValueError(f"an image of {width} x {height} pixels is empty")
    if width * height > MAX_PIXELS:
        raise ValueError(
            f"an image of {width} x {height} pixels is over the limit of "
            f"{MAX_PIXELS // 10**6} megapixels; scale it down"
        )


@dataclass(frozen=True)
class Camera:
    """Intrinsics in OpenCV's conventions: pixel (0, 0) is the centre of the top left pixel."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()
    readout_s: float | None = None
    """From the top row to the bottom one, so negative if read upwards. 0 is a global shutter,
    and None has it learned from the images."""
    focal_sigma: float = 0.0
    """The focal length's relative uncertainty, where a calibration states it."""
    skew: float = 0.0

    def __post_init__(self) -> None:
        check_image_size(self.width, self.height)
        checked("K", (self.fx, self.fy, self.cx, self.cy, self.skew), (5,))
        checked("D", self.distortion, (None,))
        if min(self.fx, self.fy) <= 0:
            raise ValueError(f"K must have positive focal lengths, not {self.fx} and {self.fy}")
        if self.model not in _MODELS:
            raise ValueError(f"model must be one of {', '.join(_MODELS)}, not {self.model!r}")
        if self.readout_s is not None and not abs(self.readout_s) <= LONGEST_READOUT_S:
            raise ValueError(
                f"readout_s must be in seconds, at most {LONGEST_READOUT_S}, not {self.readout_s}"
            )
        if not 0 <= self.focal_sigma <= 1:
            raise ValueError(
                f"focal_sigma must be a share of the focal length, 0 to 1, not {self.focal_sigma}"
            )
        most = _MODELS[self.model][1]
        if any(self.distortion[most:]):
            raise ValueError(
                f"D has {len(self.distortion)} coefficients, but {self.model} takes {most}"
            )

    @classmethod
    def from_opencv(
        cls,
        K: ArrayLike,
        D: ArrayLike | None,
        width: int,
        height: int,
        model: str | None = None,
        readout_s: float | None = None,
    ) -> "Camera":
        """From a 3x3 camera matrix and distortion coefficients.

        `model` is "plumb_bob" or "rational_polynomial", by the length of D, unless it is given.
        Pass "equidistant" for a calibration from `cv2.fisheye`.
        """
        (fx, skew, cx), (_, fy, cy), last_row = checked("K", K, (3, 3)).tolist()
        if abs(skew) > MOST_SKEW * abs(fx) or last_row != [0, 0, 1]:
            raise ValueError("K must be [[fx, s, cx], [0, fy, cy], [0, 0, 1]], with a small skew s")
        distortion = checked("D", np.ravel(() if D is None else D), (None,)).tolist()
        model = model or ("rational_polynomial" if len(distortion) > 5 else "plumb_bob")
        while distortion and not distortion[-1]:
            distortion.pop()
        lens = fx, fy, cx, cy, model, tuple(distortion)
        return cls(int(width), int(height), *lens, readout_s, skew=skew)

    @classmethod
    def equirectangular(cls, width: int, height: int) -> "Camera":
        """A panorama of 360 by 180 degrees that looks forward in its middle."""
        fx, fy = width / (2 * math.pi), height / math.pi
        return cls(width, height, fx, fy, (width - 1) / 2, (height - 1) / 2, "equirectangular")

    @property
    def K(self) -> Floats:
        return np.array([[self.fx, self.skew, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    @property
    def D(self) -> Floats:
        """The coefficients, at the model's full length."""
        return self._padded()[: _MODELS[self.model][1]]

    def unproject(self, pixels: ArrayLike) -> Floats:
        """Unit bearings (N, 3) of pixels (N, 2); NaN where the lens sees nothing."""
        return lenses.unproject(*self._lens, checked("pixels", pixels, (None, 2)))

    def project(self, bearings: ArrayLike) -> Floats:
        """Pixels (N, 2) of directions (N, 3); NaN behind a pinhole camera."""
        return lenses.project(*self._lens, checked("bearings", bearings, (None, 3)))

    @cached_property
    def _lens(self) -> lenses.Lens:
        fx, fy, cx, cy, skew = map(float, (self.fx, self.fy, self.cx, self.cy, self.skew))
        return _MODELS[self.model][0], (fx, fy, cx, cy, skew), self._padded()

    def _padded(self) -> Floats:
        return np.array((*self.distortion, *[0.0] * 8))[:8]


def lens_of(camera: Camera) -> lenses.Lens:
    """As kernels take it."""
    return camera._lens
