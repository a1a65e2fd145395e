"""Clips as a poorer camera would have filmed them: dim, blurred, unevenly lit, framed or tiny."""

from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np
from common import Clip

from pnec_ros.base.arrays import Floats

MOST_FRAMES = 200
TINY_PIXELS = 160 * 120
NOISE = 1.5
"""In gray levels. It is added afterwards, as a sensor's is."""


def vignetted(gray: Floats) -> Floats:
    """The corners are 35% darker."""
    height, width = gray.shape
    y, x = np.ogrid[:height, :width]
    radius2 = ((2 * x - width) ** 2 + (2 * y - height) ** 2) / (width**2 + height**2)
    return gray * (1 - 0.35 * radius2)


def in_a_circle(gray: Floats) -> Floats:
    """All is black but an ellipse, as behind a fisheye lens."""
    height, width = gray.shape
    y, x = np.ogrid[:height, :width]
    return gray * (np.hypot(x / width - 0.5, y / height - 0.5) < 0.45)


def flickering(gray: Floats, frame: int) -> Floats:
    """Mains light under a rolling shutter: three bands of 10%, which jump from frame to frame."""
    phases = np.linspace(0, 6 * np.pi, len(gray), dtype=np.float32) + 2.1 * frame
    return gray * (0.9 + 0.1 * np.sin(phases)[:, None])


Change = Callable[[Floats, int], Floats]
"""It takes an image and its number."""
FAULTS: dict[str, Change] = {
    "dim": lambda gray, _: 0.08 * gray + 6,
    "defocused": lambda gray, _: cv2.GaussianBlur(gray, (0, 0), gray.shape[1] / 100),
    "in fog": lambda gray, _: vignetted(0.06 * cv2.GaussianBlur(gray, (0, 0), 1.5) + 170),
    "vignetted": lambda gray, _: vignetted(gray),
    "flickering": flickering,
    "bordered": lambda gray, _: in_a_circle(gray),
    "tiny": lambda gray, _: gray,
}
LIGHTS: dict[str, Change] = {
    "dim": FAULTS["dim"],
    "overexposed": lambda gray, _: 2.5 * gray,
    "another gamma": lambda gray, _: 150 * (gray / 255) ** 2.2,
    "hazy": lambda gray, _: 0.3 * gray + 120,
    "in fog": FAULTS["in fog"],
}


def spoiled(clip: Clip, fault: str) -> Clip:
    clip = replace(clip, frames=clip.frames[:MOST_FRAMES])
    if fault == "tiny":
        clip = clip.resized((TINY_PIXELS / clip.frames[0].gray.size) ** 0.5)
    return relit(clip, FAULTS[fault])


def relit(clip: Clip, change: Change) -> Clip:
    rng, frames = np.random.default_rng(0), []
    for number, frame in enumerate(clip.frames):
        gray = change(frame.gray.astype(np.float32), number)
        gray += NOISE * rng.standard_normal(gray.shape, np.float32)
        frames.append(replace(frame, gray=gray.round().clip(0, 255).astype(np.uint8)))
    return replace(clip, frames=frames)
