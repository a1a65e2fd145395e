"""Chooses the resolution to track at: how far to shrink an image, and where to detect corners."""

import math
from collections.abc import Iterator

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray, Integers, Mask
from pnec_ros.base.jit import kernel

MOST_PIXELS = 1_000_000
"""A larger image is shrunk first: the finer detail costs time, and the rotation gains nothing."""
USUAL_PIXELS = (170_000, 480_000)
"""Outside these sizes of an image, the grid's cells change their size, and not their number."""
SMALLEST_CELL_PX = 10
"""Closer patches share most of their pixels."""
COARSEST = 2
SUITS = 0.5
"""Corners are sought on the finest level on which this share of new features stays."""
UNDITHERED = 0.6
"""Where such a share of neighbouring pixels is equal, the image has no noise left."""


def shrinkage(width: int, height: int) -> int:
    """A power of two."""
    return 1 << max(math.ceil(math.log(width * height / MOST_PIXELS, 4)), 0)


def cell_size(usual_px: int, width: int, height: int) -> int:
    pixels = width * height
    growth = math.sqrt(pixels / min(max(pixels, USUAL_PIXELS[0]), USUAL_PIXELS[1]))
    return max(round(usual_px * growth), min(usual_px, SMALLEST_CELL_PX))


def shrunk(gray: Gray, factor: int) -> Gray:
    """The mean of each block of `factor` pixels a side. What is left over is cut off."""
    while factor > 1:
        height, width = (max(side // 2, 1) for side in gray.shape)
        whole = gray[: 2 * height, : 2 * width]
        gray = np.asarray(
            cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA), np.uint8
        )
        factor //= 2
    return gray


def shrunk_area(area: Mask, factor: int) -> Mask:
    """The blocks that hold any of it."""
    return shrunk(255 * area.view(np.uint8), factor) > 0


class DetectionLevel:
    """Each feature climbs or descends to its own level. This learns where new ones should start."""

    def __init__(self, coarsest: int) -> None:
        self._stays: Floats = np.ones(coarsest + 1)
        self.level = 0

    def learn(self, born: Integers, now: Integers, found: Mask) -> None:
        """From the first step of new features: the levels they were born on, and are on now."""
        self.level = min(_finest_suited(self._stays, born, now, found), self.level + 1)

    def fallbacks(self, gray: Gray, threshold: float) -> Iterator[tuple[int, float]]:
        """Further levels to search, each with its threshold, while corners are scarce.

        A defocused or dim scene has corners only on coarse levels. Each level halves the noise, so
        fainter corners count there. But a codec that has removed the noise has removed faint
        texture too, and what looks like it is the codec's own blocks.
        """
        rows = gray[::8]
        dithered = np.count_nonzero(rows[:, 1:] == rows[:, :-1]) < UNDITHERED * rows.size
        coarsest = len(self._stays) - 1
        for level in range(self.level + 1, coarsest + 1):
            yield level, threshold / 2**level if dithered else threshold
        if dithered and self.level == coarsest > 0:
            yield coarsest, threshold / 2**coarsest


@kernel
def _finest_suited(stays: Floats, born: Integers, now: Integers, found: Mask) -> int:
    finest = len(stays) - 1
    for level in range(finest, -1, -1):
        tried = kept = 0
        for i in range(len(born)):
            tried += found[i] and born[i] == level
            kept += found[i] and born[i] == level >= now[i]
        stays[level] = (100 * stays[level] + kept) / (100 + tried)
        finest = level if stays[level] > SUITS else finest
    return finest
