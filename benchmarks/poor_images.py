"""Clips as a poorer camera would have filmed them: dim, defocused, in fog, or vignetted."""

from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np
from common import Clip

from pnec_ros.base.arrays import Floats

MOST_FRAMES = 200
NOISE = 1.5
"""In gray levels. It is added afterwards, as a sensor's is."""


def vignetted(gray: Floats) -> Floats:
    """The corners are 35% darker."""
    height, width = gray.shape
    y, x = np.ogrid[:height, :width]
    radius2 = ((2 * x - width) ** 2 + (2 * y - height) ** 2) / (width**2 + height**2)
    return gray * (1 - 0.35 * radius2)


FAULTS: dict[str, Callable[[Floats], Floats]] = {
    "dim": lambda gray: 0.08 * gray + 6,
    "defocused": lambda gray: cv2.GaussianBlur(gray, (0, 0), gray.shape[1] / 100),
    "in fog": lambda gray: vignetted(0.06 * cv2.GaussianBlur(gray, (0, 0), 1.5) + 170),
    "vignetted": vignetted,
}


def spoiled(clip: Clip, fault: str) -> Clip:
    rng, frames = np.random.default_rng(0), []
    for frame in clip.frames[:MOST_FRAMES]:
        gray = FAULTS[fault](frame.gray.astype(np.float32))
        gray += NOISE * rng.standard_normal(gray.shape, np.float32)
        frames.append(replace(frame, gray=gray.round().clip(0, 255).astype(np.uint8)))
    return replace(clip, frames=frames)
