"""A keyframe: a picture with its ORB descriptors and the positions of its tracks."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray, Integers
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.mapping.descriptors import OrbExtractor, repeated_share
from pnec_ros.smoother.observations import Observations
from pnec_ros.tracking.keyframe_policy import MOST_PIXELS
from pnec_ros.tracking.scale import shrunk

DESCRIBED_PIXELS = 160_000
ANCHORS = 320
GRID_PX = 32
PATTERN = 0.5


@dataclass(eq=False)
class Keyframe:
    snapshot: Snapshot
    picture: Gray
    shrinkage: float
    """Of the picture, in whose pixels all positions here are."""
    corners: Floats
    descriptors: Integers
    anchors: Floats
    """Where tracks were, and so where a patch can be found again."""
    observations: Observations
    slot: int = 0
    """In the graph."""
    loop_closures: int = 0
    encoded: list[bytes] = field(default_factory=list)
    """The picture as a JPEG, once a map file has needed it. Copies of the keyframe share it."""

    @property
    def camera(self) -> Camera:
        return self.snapshot.camera

    @property
    def is_stored(self) -> bool:
        """It is from an earlier run, whose tracks are gone."""
        return not len(self.observations.ids)

    @property
    def half_diagonal_rad(self) -> float:
        camera = self.camera
        return math.atan(math.hypot(camera.width / camera.fx, camera.height / camera.fy) / 2)

    @cached_property
    def repeats(self) -> bool:
        """Whether it shows a pattern, which may look the same from elsewhere."""
        return repeated_share(self.descriptors, self.corners) > PATTERN

    def restored(self, slot: int) -> "Keyframe":
        """As a later run gets it."""
        observations = self.observations._replace(ids=self.observations.ids[:0])
        return replace(self, slot=slot, observations=observations)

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
    slot: int, snapshot: Snapshot, observations: Observations, model: Keyframe | None
) -> Keyframe:
    """Without descriptors yet. With a `model` from a stored map, the picture gets its scale."""
    gray, camera = snapshot.picture, snapshot.camera
    assert gray is not None
    shrinkage: float = max(camera.width // gray.shape[1], 1)
    zoom = model.camera.fx / model.shrinkage / (camera.fx / shrinkage) if model else 1.0
    zoom = min(max(zoom, 0.25), math.sqrt(MOST_PIXELS / gray.size) - 0.01)
    if model and abs(zoom - 1) > 0.1:
        way = cv2.INTER_AREA if zoom < 1 else cv2.INTER_LINEAR
        gray = np.asarray(cv2.resize(gray, None, fx=zoom, fy=zoom, interpolation=way), np.uint8)
        shrinkage /= zoom
    tracked = (observations.pixels.astype(float) + 0.5) / shrinkage - 0.5
    anchors = tracked[np.linspace(0, len(tracked) - 1, min(ANCHORS, len(tracked))).astype(int)]
    undescribed = np.empty((0, 2)), np.empty((4, 0), np.uint64)
    snapshot = replace(snapshot, picture=gray)
    return Keyframe(snapshot, gray, shrinkage, *undescribed, anchors, observations, slot)


def describe(view: Keyframe, extractor: OrbExtractor, model: Keyframe | None) -> None:
    """Give it its descriptors, which take as long as half a frame."""
    half = 1 + ((model or view).picture.size > DESCRIBED_PIXELS)
    small = shrunk(view.picture, half)
    seen = view.observations
    tracked, on_robot = (view.in_picture(each) / half for each in (seen.pixels, seen.on_robot))
    mask = _world_mask(small, tracked, on_robot, GRID_PX // half)
    corners, view.descriptors = extractor.describe(small, mask)
    view.corners = (corners + 0.5) * half - 0.5


def _world_mask(gray: Gray, tracked: Floats, on_robot: Floats, cell_px: int) -> Gray:
    """Near the tracks in use, and not on the robot. All views share that, and what is masked."""
    cells = _cells_near(gray, tracked, cell_px) & ~_cells_near(gray, on_robot, cell_px)
    whole = cv2.resize(cells, None, fx=cell_px, fy=cell_px, interpolation=cv2.INTER_NEAREST)
    return np.ascontiguousarray(whole[: gray.shape[0], : gray.shape[1]], np.uint8)


def _cells_near(gray: Gray, tracked: Floats, cell_px: int) -> Gray:
    grid = np.zeros([side // cell_px + 1 for side in gray.shape], np.uint8)
    columns, rows = tracked.astype(int).T // cell_px
    grid.put(rows * grid.shape[1] + columns, 255, mode="clip")
    return np.asarray(cv2.morphologyEx(grid, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8)), np.uint8)
