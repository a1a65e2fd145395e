"""How much of the view has lately disagreed with the camera's motion, as in a crowd."""

from collections import deque

import numpy as np

from pnec_ros.base.arrays import Mask

FRAMES = 15
CROWDED_SHARE = 0.15
"""A rigid scene has a smaller share of outliers."""
PASSING_SHARE, PASSING_FRAMES = 0.35, 30
"""So many outliers in one pair show a person who enters the view. For so long that person may then
fill it, and leave no outliers at all."""


class Crowding:
    def __init__(self) -> None:
        self.outlier_share = 0.0
        """The mean over the latest pairs."""
        self._shares: deque[float] = deque(maxlen=FRAMES)
        self._calm_frames = PASSING_FRAMES

    @property
    def someone_passes(self) -> bool:
        return self._calm_frames < PASSING_FRAMES

    @property
    def crowded(self) -> bool:
        return self.outlier_share >= CROWDED_SHARE

    def add(self, inliers: Mask, moving: int = 0, only_turns: bool = False) -> None:
        """The `moving` tracks were left out of the pair, and count as its outliers. A pair that
        `only_turns` also counts the first parallax of near points as outliers."""
        self._shares.append(1 - np.count_nonzero(inliers) / (len(inliers) + moving))
        self.outlier_share = sum(self._shares) / len(self._shares)
        enters = self._shares[-1] > PASSING_SHARE and not only_turns
        self._calm_frames = 0 if enters else self._calm_frames + 1
