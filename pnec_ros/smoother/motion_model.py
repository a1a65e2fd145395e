"""What the motion prior expects of the camera, as learned from its recent path.

A camera on wheels, or in a walker's hand, travels where it looks, and so accelerates by w x v in a
turn. One on a gimbal keeps its course. The steering k, between 1 and 0, says which it is:

    dv/dt = k w x v + noise

It matters most in a turn before a wall. There the planar ambiguity's false motion keeps its course,
so a constant velocity would favour it.
"""

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.rotations import log_between
from pnec_ros.geometry.vectors import (
    IDENTITY,
    ZERO,
    Matrix,
    Vector,
    add_scaled,
    as_matrix,
    cross,
    dot,
    scaled,
    times,
    vector,
)
from pnec_ros.smoother.state import Frames, rotation_of, set_vector

MEMORY = 0.95
FIRST_ACCELERATION, LEAST_ACCELERATION = 3.0, 1e-3
"""Standard deviations, in the scene's distance per second squared."""
FIRST_DEGREES = 0.01
"""The first guess counts for so little, since a robot on wheels moves far more smoothly."""
FIRST_STEERING, STEERING_SIGMA = 0.5, 0.25


class MotionModel:
    def __init__(self) -> None:
        self.steering = FIRST_STEERING
        self._variance = FIRST_ACCELERATION**2
        self._squares, self._degrees = FIRST_DEGREES * self._variance, FIRST_DEGREES
        self._centripetal = ZERO

    @property
    def variance(self) -> float:
        """Of the noise on each axis, in the present turn."""
        return self._variance + STEERING_SIGMA**2 * dot(self._centripetal, self._centripetal)

    def begin_step(self, frames: Frames, R_newest_next: Floats, step_s: float) -> None:
        self._centripetal = _centripetal(frames, as_matrix(R_newest_next), step_s)

    def steer(self, frames: Frames) -> None:
        """Say how far steering has taken the newest frame, once it has its time."""
        _steer(frames, scaled(self.steering, self._centripetal))

    def learn(self, residual: Vector, posterior_variance: float) -> None:
        """From the newest acceleration. The noise follows MacKay's evidence rule: the squared
        residuals over the well-determined degrees of freedom."""
        change = STEERING_SIGMA**2 * dot(residual, self._centripetal) / self.variance
        self.steering = min(max(self.steering + change, 0.0), 1.0)
        self._degrees = MEMORY * self._degrees + max(3.0 - posterior_variance / self._variance, 0.1)
        self._squares = MEMORY * self._squares + dot(residual, residual)
        self._variance = self._squares / self._degrees + LEAST_ACCELERATION**2


@kernel
def _centripetal(frames: Frames, R_newest_next: Matrix, step_s: float) -> Vector:
    """w x v, from the next turn and the last move."""
    if len(frames) < 2:
        return ZERO
    before, newest = frames[-2], frames[-1]
    turn = times(rotation_of(newest), log_between(IDENTITY, R_newest_next))
    move = add_scaled(vector(newest["position"]), -1.0, vector(before["position"]))
    return scaled(1.0 / (step_s * (newest["time_s"] - before["time_s"])), cross(turn, move))


@kernel
def _steer(frames: Frames, acceleration: Vector) -> None:
    if len(frames) < 3:
        return
    early_s = frames[-2]["time_s"] - frames[-3]["time_s"]
    late_s = frames[-1]["time_s"] - frames[-2]["time_s"]
    before, last = vector(frames[-3]["steered"]), vector(frames[-2]["steered"])
    velocity = scaled(1.0 / early_s, add_scaled(last, -1.0, before))
    velocity = add_scaled(velocity, (early_s + late_s) / 2, acceleration)
    set_vector(frames[-1]["steered"], add_scaled(last, late_s, velocity))
