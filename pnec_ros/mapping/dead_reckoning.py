"""The odometry as the map sees it: carried on through a loss, with sums that link two frames."""

import math
from dataclasses import dataclass, field

import numpy as np

from pnec_ros.base.arrays import EYE, Floats
from pnec_ros.base.estimate import Status
from pnec_ros.geometry import rotations
from pnec_ros.inertial.accelerometer import Reading
from pnec_ros.mapping.rotation_graph import lens_effect
from pnec_ros.smoother.integration import Orientation
from pnec_ros.smoother.observations import Observations
from pnec_ros.smoother.step import Step

WILDEST_RATE = 6.0
"""rad/s: no loss is taken to hide a faster turn."""
LEAST_ACCELERATION, ACCELERATION_MEMORY = 2.0, 0.9
"""rad/s^2: while it is lost, the camera speeds up as it lately has, and at least by this."""
ROUGHEST_RAD = math.radians(5)
"""A step that was withheld as too uncertain still serves the map, up to this sigma."""
RATE_MEMORY_S = 0.4
"""The last rate fades over this time."""


@dataclass
class Pose:
    """A frame. All vectors are in the world's axes, and all sums run from the first frame."""

    stamp_ns: int = 0
    R: Floats = field(default_factory=EYE.copy)
    noise: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    lens: Floats = field(default_factory=lambda: np.zeros(3))
    """The sum of what a focal length one sigma off adds to the steps."""
    losses: int = 0
    """How many frames were lost so far."""
    status: Status = Status.INITIALIZING
    direction: Floats = field(default_factory=lambda: np.zeros(3))
    """Of travel since the last frame, if the status is OK."""
    rate: Floats = field(default_factory=lambda: np.zeros(3))
    reading: Reading | None = None
    """The accelerometer's since the last frame, in the camera's axes."""
    log_speed_ratio: float = math.nan
    """The logarithm of its step's speed over that of the step before, if vision can tell."""
    observations: Observations | None = None
    """They come a frame later, when the shutter's distortion is known."""


class DeadReckoning:
    def __init__(self) -> None:
        self.pose = Pose()
        self.bridges = False
        """Off until a picture has come. Without any, the map's orientation is the odometry's."""
        self._R_bridge: Floats = np.eye(3)
        """All that the camera is taken to have turned while it was lost."""
        self._acceleration2, self._lost_s = 0.0, 0.0

    def add(self, now: Orientation, step: Step, interrupted: bool, focal_sigma: float) -> Pose:
        last = self.pose
        step_s = max(abs(now.stamp_ns - now.host_stamp_ns) * 1e-9, 1e-4)
        direction = step.direction
        rough = step.withheld if step.status is Status.LOST and self.bridges else None
        if rough and rough.covariance.trace() < ROUGHEST_RAD**2:
            step = rough
            self._R_bridge = last.R @ rough.R @ now.R_world_camera.T
        lost, turn = step.status is Status.LOST, step.turn
        if lost:
            rate, noise = (
                self._extrapolate(step_s, interrupted) if self.bridges else (turn, step.drift)
            )
        R = self._R_bridge @ now.R_world_camera
        if not lost:
            rate = R @ turn / step_s
            noise = R @ step.drift @ R.T
            self._lost_s = 0.0
            change = math.dist(rate.tolist(), last.rate.tolist()) / step_s * last.status.good
            self._acceleration2 += (1 - ACCELERATION_MEMORY) * (change**2 - self._acceleration2)
        self.pose = Pose(
            now.stamp_ns,
            R,
            last.noise + noise,
            last.lens + R @ lens_effect(turn, focal_sigma),
            last.losses + lost,
            step.status,
            np.zeros(3) if direction is None else last.R @ direction,
            rate,
        )
        return self.pose

    def _extrapolate(self, step_s: float, interrupted: bool) -> tuple[Floats, Floats]:
        """Turn on at the last rate. Returns what is left of it, and the added covariance."""
        before = self._unseen_variance()
        self._lost_s = math.inf if interrupted else (self._lost_s or step_s / 2) + step_s
        rate = self.pose.rate * math.exp(-step_s * self._lost_s / RATE_MEMORY_S**2)
        self._R_bridge = rotations.exp(step_s * rate) @ self._R_bridge
        return rate, (self._unseen_variance() - before) * EYE

    def _unseen_variance(self) -> float:
        acceleration = max(math.sqrt(self._acceleration2), LEAST_ACCELERATION)
        return min(acceleration * self._lost_s**2 / 2, WILDEST_RATE * self._lost_s, math.pi) ** 2
