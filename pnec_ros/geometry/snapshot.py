"""What the tracker hands to the memory now and then: a small picture, and the camera."""

from dataclasses import dataclass

from pnec_ros.base.arrays import Gray
from pnec_ros.geometry.camera import Camera


@dataclass(frozen=True, eq=False)
class Snapshot:
    stamp_ns: int
    epoch: int
    camera: Camera
    picture: Gray | None
    """Shrunk by a power of two. None if the memory is off."""
