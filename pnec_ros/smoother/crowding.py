"""How much of the view has lately disagreed with the camera's motion, as in a crowd."""

from collections import deque

import numpy as np

from pnec_ros.base.arrays import Mask

FRAMES = 15
CROWDED_SHARE = 0.15
"""A rigid scene has a smaller share of outliers."""


class Crowding:
    def __init__(self) -> None:
        self.outlier_share = 0.0
        """The mean over the latest pairs."""
        self._shares: deque[float] = deque(maxlen=FRAMES)

    @property
    def crowded(self) -> bool:
        return self.outlier_share >= CROWDED_SHARE

    def add(self, inliers: Mask) -> None:
        self._shares.append(1 - np.count_nonzero(inliers) / len(inliers))
        self.outlier_share = sum(self._shares) / len(self._shares)
