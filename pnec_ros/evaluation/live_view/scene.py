"""All that the view shows, in the axes of REP 103."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.estimate import Estimate
from pnec_ros.geometry.rotations import R_BODY_OPTICAL
from pnec_ros.mapping.map_state import MapState

Colour = tuple[int, int, int]
ESTIMATE, TRUTH, KEYFRAME = (70, 165, 255), (110, 225, 110), (255, 190, 70)
CORRECTION, LOST, MUTED, TEXT = (255, 110, 230), (255, 85, 85), (140, 147, 160), (240, 240, 240)
DIRECTION = (90, 220, 210)
BACKGROUND = (32, 35, 40)
MOST_PATH_POINTS = 400


class Correction(NamedTuple):
    """A loop closure."""

    stamp_ns: int
    keyframe_stamp_ns: int
    R_map_camera: Floats
    angle: float


@dataclass
class Scene:
    R_view_world: Floats = field(default_factory=R_BODY_OPTICAL.copy)
    """From the map's axes, in which all else here is given. Level, if up is known."""
    estimate: Estimate | None = None
    R_truth: Floats | None = None
    rpe_1_deg: float = np.nan
    keyframes: dict[int, Floats] = field(default_factory=dict)
    """R_map_camera, by stamp."""
    corrections: deque[Correction] = field(default_factory=lambda: deque(maxlen=50))
    """The latest ones."""
    correction_count: int = 0
    map_state: MapState = field(default_factory=MapState)
    path: list[tuple[Floats, Floats]] = field(default_factory=list)
    """The estimate's and the truth's positions."""

    def extend_path(self, estimate: Floats, truth: Floats) -> None:
        """A full path loses every other point of its older half, so its cost never grows."""
        self.path.append((estimate, truth))
        if len(self.path) > MOST_PATH_POINTS:
            self.path[: MOST_PATH_POINTS // 2] = self.path[: MOST_PATH_POINTS // 2 : 2]

    @property
    def position(self) -> Floats:
        """Of the camera, in the view's axes."""
        return self.R_view_world @ self.path[-1][0] if self.path else np.zeros(3)
