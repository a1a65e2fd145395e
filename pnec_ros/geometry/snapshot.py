"""A small picture and its camera, which the tracker hands to the map every few frames."""

from dataclasses import dataclass

from pnec_ros.base.arrays import Gray
from pnec_ros.geometry.camera import Camera


@dataclass(frozen=True, eq=False)
class Snapshot:
    stamp_ns: int
    epoch: int
    """That of its tracks. 0 if it is from a map file."""
    camera: Camera
    picture: Gray | None
    """Shrunk by a power of two. None if loop closure is off."""
