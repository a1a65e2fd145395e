"""What the estimator says about a frame."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats


class Status(str, Enum):
    OK = "ok"
    ROTATION_ONLY = "rotation_only"
    """The rotation is good, but without parallax the direction of travel is unobservable."""
    INITIALIZING = "initializing"
    """The first frame, or the first after a reset."""
    LOST = "lost"
    """No measurement. The orientation is held, and the next frames recover by themselves."""
    GYRO_ONLY = "gyro_only"
    """Vision is lost, and the gyro carries the orientation on. It does not count as good."""

    @property
    def good(self) -> bool:
        return self in (Status.OK, Status.ROTATION_ONLY)

    def __str__(self) -> str:
        return self.value


class GyroState(NamedTuple):
    bias: tuple[float, float, float]
    """rad/s, in the gyro's axes."""
    offset_s: float
    """An image's stamp plus this is its time on the gyro's clock."""
    scale: float
    mount_sigma: float
    """rad, over all axes."""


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
    """The identity unless the status is good or GYRO_ONLY."""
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
    R_map_camera: Floats = field(default_factory=EYE.copy)
    """The orientation as known views, lines and gravity have corrected it. It may jump."""
    map_covariance: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    """rad^2, of d in R_true = R_map_camera @ exp(d)."""
    recognised_stamp_ns: int | None = None
    """Of the keyframe with which a loop has just been closed."""
    gyro: GyroState | None = None
    """What is known of the gyro, once there is one."""
    angular_velocity: Floats | None = None
    """rad/s in the camera's axes: the mean since the last frame. None while the camera is lost,
    and where the stamps or a frozen image would make it wrong."""
    R_level_camera: Floats | None = None
    """The map's orientation in a frame whose z is up. None until that is known."""
    level_covariance: Floats | None = None
    """rad^2, of d in R_true = R_level_camera @ exp(d)."""
