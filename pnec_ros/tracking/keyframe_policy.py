"""Decides when the map gets a snapshot, which is a small picture that may become a keyframe."""

import numpy as np

from pnec_ros.base.arrays import Floats, Gray, Integers
from pnec_ros.tracking.scale import shrunk

MOST_PIXELS = 500_000
RELOCALISING, RELOCALISING_EVERY = 6, 3
"""After a break in tracking, so many come at this shorter interval, to find the way back soon."""
STILL_PX, STILL_FACTOR = 8.0, 8
"""While the view moves less than this, they come this much more rarely."""
FEWEST_TRACKS = 30


class KeyframePolicy:
    def __init__(self, every: int) -> None:
        self._every = every
        self._frames, self._displacement_px, self._relocalising = every, 0.0, 0

    def due(self, tracks: int, flows: Floats, continued: Integers) -> bool:
        """`continued` are the rows of `flows` that were tracked from the last frame."""
        self._frames += 1
        if len(continued) < max(tracks / 5, FEWEST_TRACKS / 2):
            self._relocalising = RELOCALISING
        elif self._displacement_px < STILL_PX:
            self._displacement_px += float(np.abs(flows[continued[::8]]).mean())
        every = self._every * (STILL_FACTOR if self._displacement_px < STILL_PX else 1)
        every = min(self._every, RELOCALISING_EVERY) if self._relocalising else every
        if not self._every or tracks < FEWEST_TRACKS or self._frames < every:
            return False
        self._frames, self._displacement_px, self._relocalising = (
            0,
            0.0,
            max(self._relocalising - 1, 0),
        )
        return True


def picture(gray: Gray) -> Gray:
    while gray.size > MOST_PIXELS:
        gray = shrunk(gray, 2)
    return gray.copy()
