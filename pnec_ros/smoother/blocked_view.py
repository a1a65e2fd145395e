"""Notices a view that may rest only because the camera has frozen, or its lens is covered.

Either looks like a camera that stands still, so a gyro that goes on turning would get the blame.
"""

import math
from collections import deque

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.ids import shared_rows

COVERING_FRAMES, SURVIVING_SHARE = 15, 0.2
"""A cover leaves less than this share of the tracks, within so many frames."""
RESTING_RAD = math.radians(0.15)
"""A cover's tracks are faint and noisy, but most of them move less than this in a step."""


class BlockedView:
    def __init__(self) -> None:
        self.frozen = False
        """This image repeats the last, or is the first one after that."""
        self._repeated = False
        self._frames_since_covered = COVERING_FRAMES
        self._ids: deque[Integers] = deque([np.empty(0, np.uint64)], COVERING_FRAMES)
        self._bearings: Floats = np.empty((3, 0))

    @property
    def covered(self) -> bool:
        """New tracks have replaced the old ones and rest. It lasts while the cover slides away."""
        return self._frames_since_covered < COVERING_FRAMES

    def add(self, ids: Integers, bearings: Floats) -> None:
        """`ids` ascend, and `bearings` are (3, N)."""
        old_rows, rows = shared_rows(self._ids[-1], ids)
        before, now = self._bearings.take(old_rows, axis=1), bearings.take(rows, axis=1)
        repeats = len(rows) > 0 and before.tobytes() == now.tobytes()
        self.frozen, self._repeated = repeats or self._repeated, repeats

        survivors = len(shared_rows(self._ids[0], ids)[0])
        was_covered = not self._frames_since_covered
        self._frames_since_covered += 1
        if was_covered or survivors < SURVIVING_SHARE * len(self._ids[0]):
            flows = np.linalg.norm(now - before, axis=0)
            if np.count_nonzero(flows < RESTING_RAD) > len(flows) / 2:
                self._frames_since_covered = 0
        self._ids.append(ids)
        self._bearings = bearings
