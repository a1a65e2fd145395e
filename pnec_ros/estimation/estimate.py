"""What the estimator says about a frame."""

from dataclasses import dataclass
from enum import Enum

from pnec_ros.geometry.arrays import Floats


class Status(str, Enum):
    OK = "ok"
    ROTATION_ONLY = "rotation_only"
    """The rotation is good, but without parallax the direction of travel is unobservable."""
    INITIALIZING = "initializing"
    """The first frame, or the first after a reset."""
    LOST = "lost"
    """No measurement. The orientation is held, and the next frames recover by themselves."""

    @property
    def good(self) -> bool:
        return self in (Status.OK, Status.ROTATION_ONLY)

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class Estimate:
    """In optical axes. The world is the first frame's camera, and the host is the last frame."""

    stamp_ns: int
    host_stamp_ns: int
    status: Status
    R_world_camera: Floats
    pose_covariance: Floats
    """rad^2, of d in R_true = R_world_camera @ exp(d)."""
    R_host_target: Floats
    """The identity unless the status is good."""
    covariance: Floats
    """rad^2, of d in R_true = R_host_target @ exp(d)."""
    direction: Floats
    """Of travel, in the host's axes. Zero unless the status is OK."""
    tracks: int
    inliers: int
    tracker_ms: float
    estimator_ms: float
    reason: str = ""
    """Why the frame is lost."""
