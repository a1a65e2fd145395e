"""Decides when the map gets a snapshot, which is a small picture that may become a keyframe."""

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.tracking.scale import shrunk

MOST_PIXELS = 500_000
LEAST_RANGE, LARGEST_GAIN = 100, 10.0
"""Of a picture's gray levels, without the darkest and the brightest percent."""
RELOCALISING, RELOCALISING_EVERY = 6, 3
"""After a break in tracking, so many come at this shorter interval, to find the way back soon."""
STILL_PX, STILL_FACTOR = 14.0, 8
"""While the view moves less than this, they come this much more rarely."""
FEWEST_TRACKS = 30
"""For a keyframe. With few more than these, snapshots come often, for the sake of their lines."""
WEAK_PX, WEAK_EVERY_S = 0.2, 0.41
"""Between bare walls the tracks are this uncertain, and snapshots come at least this often."""


class KeyframePolicy:
    def __init__(self, every: int) -> None:
        self._every = every
        self._frames, self._displacement_px, self._relocalising = every, 0.0, 0
        self._last_ns = 0

    def due(self, stamp_ns: int, covariances: Floats, continued: int, flow_px: float) -> bool:
        """So many tracks have `continued` from the last frame, typically by this flow."""
        self._frames += 1
        tracks = len(covariances)
        if continued < max(tracks / 5, FEWEST_TRACKS / 2):
            self._relocalising = RELOCALISING
        else:
            self._displacement_px += flow_px
        every = self._every * (STILL_FACTOR if self._displacement_px < STILL_PX else 1)
        overdue = every == self._every and stamp_ns > self._last_ns + WEAK_EVERY_S * 1e9
        weak = overdue and np.count_nonzero(covariances[:, 0, 0] > WEAK_PX**2) > tracks / 2
        if self._relocalising or weak or tracks < 2 * FEWEST_TRACKS:
            every = min(self._every, RELOCALISING_EVERY)
        if not self._every or not tracks or self._frames < every:
            return False
        self._last_ns = stamp_ns
        self._frames = 0
        self._displacement_px = 0.0
        self._relocalising = max(self._relocalising - 1, 0)
        return True


def picture(gray: Gray) -> Gray:
    while gray.size > MOST_PIXELS:
        gray = shrunk(gray, 2)
    return _with_contrast(gray)


def _with_contrast(gray: Gray) -> Gray:
    """A copy. A dim or hazy image is stretched, so that it looks as it would in good light."""
    sample = np.sort(gray[::8, ::8], axis=None, kind="stable")
    low, high = sample[[len(sample) // 100, -1 - len(sample) // 100]].tolist()
    gain = min(LEAST_RANGE / (high - low + 1), LARGEST_GAIN)
    if gain <= 1:
        return gray.copy()
    levels = gain * (np.arange(256) - low) + low / gain
    return np.asarray(cv2.LUT(gray, levels.round().clip(0, 255).astype(np.uint8)), np.uint8)
