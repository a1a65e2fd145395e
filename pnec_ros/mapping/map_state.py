"""What the map knows as a whole, for people to look at."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pnec_ros.base.arrays import Floats

SEARCHING = "the camera is not found in the stored map yet; show it a place that the map knows"


class MapState(NamedTuple):
    R_level_map: Floats | None = None
    tilt_sigma: float = math.inf
    """rad, per axis."""
    directions: Sequence[Floats] = ()
    """Of each wing of the building: its three vanishing directions as columns, in the map."""
    references: tuple[str, ...] = ()
    """Which of "gravity", "lines" and "known views" hold the orientation now."""
    searching: bool = False

    @property
    def held_by(self) -> str:
        return ", ".join(self.references) or "the odometry alone"
