"""A keyframe: a picture with its ORB descriptors and the positions of its tracks."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray, Integers
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.mapping.descriptors import OrbExtractor, repeated_share
from pnec_ros.smoother.observations import Observations
from pnec_ros.tracking.scale import shrunk

DESCRIBED_PIXELS = 200_000
ANCHORS = 160
GRID_PX = 32
PATTERN = 0.5


@dataclass(eq=False)
class Keyframe:
    snapshot: Snapshot
    picture: Gray
    shrinkage: int
    """Of the picture, in whose pixels all positions here are."""
    corners: Floats
    descriptors: Integers
    anchors: Floats
    """Where tracks were, and so where a patch can be found again."""
    observations: Observations
    slot: int = 0
    """In the graph."""
    loop_closures: int = 0

    @property
    def camera(self) -> Camera:
        return self.snapshot.camera

    @cached_property
    def repeats(self) -> bool:
        """Whether it shows a pattern, which may look the same from elsewhere."""
        return repeated_share(self.descriptors, self.corners) > PATTERN

    def shared_with(self, earlier: "Keyframe") -> float:
        """The share of the tracks that were there already. Ids are given in ascending order."""
        ids, then = self.observations.ids, earlier.observations.ids
        if self.snapshot.epoch != earlier.snapshot.epoch or not len(ids) or not len(then):
            return 0.0
        return int(ids.searchsorted(then[-1], "right")) / len(ids) if ids[0] <= then[-1] else 0.0

    def in_image(self, points: Floats) -> Floats:
        return (points + 0.5) * self.shrinkage - 0.5

    def in_picture(self, pixels: Floats) -> Floats:
        return (pixels + 0.5) / self.shrinkage - 0.5


def make_keyframe(
    snapshot: Snapshot, observations: Observations, extractor: OrbExtractor
) -> Keyframe:
    gray = snapshot.picture
    assert gray is not None
    shrinkage, half = (
        max(snapshot.camera.width // gray.shape[1], 1),
        1 + (gray.size > DESCRIBED_PIXELS),
    )
    tracked = (observations.pixels.astype(float) + 0.5) / shrinkage - 0.5
    small = shrunk(gray, half)
    corners, descriptors = extractor.describe(
        small, _world_mask(small, tracked / half, GRID_PX // half)
    )
    anchors = tracked[np.linspace(0, len(tracked) - 1, min(ANCHORS, len(tracked))).astype(int)]
    return Keyframe(
        snapshot, gray, shrinkage, (corners + 0.5) * half - 0.5, descriptors, anchors, observations
    )


def _world_mask(gray: Gray, tracked: Floats, cell_px: int) -> Gray:
    """Near the tracks in use. That leaves out what is masked or fixed, which every view shares."""
    grid = np.zeros([side // cell_px + 1 for side in gray.shape], np.uint8)
    columns, rows = np.clip(tracked // cell_px, 0, np.subtract(grid.shape[::-1], 1)).astype(int).T
    grid[rows, columns] = 255
    closed = cv2.morphologyEx(grid, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    whole = cv2.resize(closed, None, fx=cell_px, fy=cell_px, interpolation=cv2.INTER_NEAREST)
    return np.ascontiguousarray(whole[: gray.shape[0], : gray.shape[1]], np.uint8)
