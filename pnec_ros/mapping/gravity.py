"""Gravity in the rotation graph: a level frame, and the IMU's velocity, bias and lever arm.

An accelerometer cannot tell a tilt from an acceleration, but the camera sees which way it travels,
and by what factor its speed s changes. So the specific force f is integrated to a velocity v, which
must agree with both. A wrong tilt would soon spoil that, in a bend and under braking too.

    v <- R_target_host v + (f - bias - g up) dt
    s <- ratio s
    0  = v + w x lever arm - s direction

All of this is in the camera's axes, where it is linear but for `up`. In level axes, each correction
of the tilt would turn the direction, and that would pass for knowledge of the speed.
"""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, chi_squared, length, square
from pnec_ros.base.estimate import Status
from pnec_ros.geometry.rotations import skew
from pnec_ros.inertial.accelerometer import GRAVITY, UPSIDE_DOWN, WRONG_SIGN, Reading
from pnec_ros.mapping.dead_reckoning import Pose
from pnec_ros.mapping.level import UP, Vertical, level_axes, tilt_variance
from pnec_ros.mapping.rotation_graph import Jacobian, RotationGraph, between
from pnec_ros.mapping.visual_velocity import VisualVelocity

BIAS_SIGMA, BIAS_WALK, NOISE_DENSITY = 0.15, 0.001, 0.01
"""m/s^2; the same per root of a second; and m/s per root of a second."""
LEVER_SIGMA_M, FIRST_SPEED_SIGMA = 0.3, 15.0
ACCELERATION_SIGMA, ACCELERATION_MEMORY_S = 1.2, 4.0
"""m/s^2: what is usual where vision says nothing of it, and how long it lasts."""
SLIP_SIGMA, RESTING_SIGMA = 0.03, 0.15
"""m/s: of the velocity that vision sees, however slow, and of a camera that shows no parallax."""
GATE, MOST_DISAGREEMENTS = 25.0, 8
SIGN_EVIDENCE, SURE_SIGMAS = 3, 3.0
"""The sign is settled once the speed along the direction of travel has so often been this sure."""
SETTLED_RAD, DRIFT_RAD = math.radians(1.5), math.radians(0.5)
FEIGNED_INFORMATION = 0.4
"""Vision's noise looks like a change of velocity that the accelerometer does not feel. That would
falsely show a slow camera, so each update takes this / E[s^2] from the information on s."""
UNMEASURED = 1e6
SCALAR = EYE[0]
"""A slot has three entries, of which the speed takes the first."""


class _Slots(NamedTuple):
    level: int
    velocity: int
    bias: int
    lever_arm: int
    speed: int


class _Preintegration:
    """The accelerometer's readings since a frame, in the world's axes."""

    def __init__(self, R_world_host: Floats) -> None:
        self.R_world_host = R_world_host
        self.force: Floats = np.zeros(3)
        self.J_force: Floats = np.zeros((3, 3))
        """By an offset of all readings."""
        self.seconds = self.variance = 0.0
        self.broken = False

    def add(self, pose: Pose) -> None:
        if (reading := pose.reading) is None or pose.status is Status.LOST:
            self.broken = True
            return
        J = reading.seconds * (EYE - reading.seconds / 2 * skew(pose.rate)) @ pose.R
        self.force += J @ reading.force
        self.J_force += J
        self.seconds += reading.seconds
        self.variance += reading.variance + NOISE_DENSITY**2 * reading.seconds


class Gravity:
    def __init__(self, graph: RotationGraph) -> None:
        self._graph = graph
        self._slots: _Slots | None = None
        self._extrinsic: Floats = np.eye(3)
        self._sign_evidence, self._disagreements = 0.0, 0
        self._image_down = 0.0
        """The first force's share along the image's y axis: -1 for an upright camera."""
        self._sums = _Preintegration(EYE)
        self._vision = VisualVelocity()
        self._transient = 0.0
        """rad^2: while the tilt is far from known, its linearisation adds an error of its own."""

    @property
    def vertical(self) -> Vertical | None:
        if not self._slots or self.note == UPSIDE_DOWN:
            return None
        return Vertical(
            self._slots.level, -UP if self.note == WRONG_SIGN else UP, self._transient, "gravity"
        )

    @property
    def note(self) -> str:
        """With the wrong sign all is mirrored, and the camera seems to travel backwards."""
        if self._sign_evidence <= -SIGN_EVIDENCE and self._image_down > -0.5:
            return WRONG_SIGN
        return UPSIDE_DOWN if self._image_down > 0.5 and self._sign_evidence < SIGN_EVIDENCE else ""

    def integrate(self, pose: Pose) -> None:
        """Call it for each frame in turn, up to the one of the next `update`."""
        self._sums.add(pose)
        if pose.reading:
            self._vision.add(pose)

    def update(self, slot: int, pose: Pose, following: Pose) -> None:
        """`slot` is the pose's. The frame after it centres what vision says of the velocity."""
        sums, self._sums = self._sums, _Preintegration(pose.R)
        ratio = self._vision.take_ratio(following)
        if sums.broken or not sums.seconds or pose.reading is None:
            if self._slots:
                self._graph.propagate(self._slots.velocity, {}, FIRST_SPEED_SIGMA**2 * EYE)
                self._forget_speed(self._slots)
            return
        if self._slots and self._is_astray(self._slots, slot):
            self._forget(self._slots)
        slots = self._slots = self._slots or self._start(slot, pose.R.T @ sums.force, pose.reading)

        gained, J_gained = self._predict_velocity(slots, slot, pose.R, pose.reading, sums)
        along = _direction_of_travel(pose, following)
        self._predict_speed(slots, math.nan if along is None else ratio, sums.seconds)
        # A bend may last for ever, but a change of speed does not.
        usual = ACCELERATION_SIGMA**2 * ACCELERATION_MEMORY_S * sums.seconds * EYE
        if along is not None:
            usual += UNMEASURED * (EYE - square(along))
        self._graph.update(J_gained, -gained, usual, only=slots)
        disagrees = False
        if along is not None or pose.status is following.status is Status.ROTATION_ONLY:
            rate = pose.R.T @ (pose.rate + following.rate) / 2
            # A distant scene shows no parallax at any speed, so that is no disagreement.
            disagrees = not self._measure_velocity(slots, slot, along, rate) and along is not None
        self._disagreements = max(self._disagreements + (1 if disagrees else -1), 0)
        tilt = tilt_variance(self._graph, Vertical(slots.level, UP, 0.0, "gravity"), slot)
        self._transient = tilt / 2 * min(tilt / SETTLED_RAD**2, 1.0)

    def _predict_velocity(
        self, slots: _Slots, slot: int, R_world: Floats, reading: Reading, sums: _Preintegration
    ) -> tuple[Floats, Jacobian]:
        """Returns the velocity that was gained, and its Jacobian."""
        graph = self._graph
        change = (reading.extrinsic @ self._extrinsic.T - EYE) @ reading.force
        self._extrinsic = reading.extrinsic
        walk = BIAS_WALK**2 * sums.seconds + change @ change
        graph.propagate(slots.bias, {slots.bias: EYE}, walk * EYE)

        R_camera_map, J_bias = graph.R[slot].T, -R_world.T @ sums.J_force
        fall = -GRAVITY * sums.seconds * R_camera_map @ graph.R[slots.level, :, 2]
        gained = R_world.T @ sums.force + J_bias @ graph.vector[slots.bias] + fall
        J = {**between(slots.level, slot, skew(fall) @ R_camera_map), slots.bias: J_bias}
        # An extrinsic rotation that is off turns the acceleration with it.
        variance = sums.variance + float(gained @ gained) * reading.extrinsic_covariance.trace()
        R_target_host = R_world.T @ sums.R_world_host
        graph.vector[slots.velocity] = R_target_host @ graph.vector[slots.velocity] + gained
        graph.propagate(slots.velocity, {**J, slots.velocity: R_target_host}, variance * EYE)
        return gained, J

    def _predict_speed(self, slots: _Slots, ratio: float, seconds: float) -> None:
        if math.isnan(ratio):
            self._forget_speed(slots)
            return
        graph = self._graph
        speed, variance = graph.vector[slots.speed, 0], graph.covariance({slots.speed: EYE})[0, 0]
        if 0 < variance < FIRST_SPEED_SIGMA**2:
            graph.fade(slots.speed, slots, FEIGNED_INFORMATION / (speed**2 + variance))
        graph.vector[slots.speed] *= ratio
        # Vision's errors are shares of the true speed, which may be far above the estimate.
        velocity = graph.vector[slots.velocity]
        mean_square = velocity @ velocity + graph.covariance({slots.velocity: EYE}).trace()
        walk = self._vision.scale_walk2 * seconds * mean_square
        graph.propagate(slots.speed, {slots.speed: ratio * EYE}, walk * square(SCALAR))

    def _measure_velocity(
        self, slots: _Slots, slot: int, along: Floats | None, rate: Floats
    ) -> bool:
        """The camera travels `along`, or else rests. Returns whether that is plausible."""
        graph = self._graph
        J = {slots.velocity: EYE, slots.lever_arm: skew(rate)}
        residual = graph.vector[slots.velocity] + skew(rate) @ graph.vector[slots.lever_arm]
        noise = RESTING_SIGMA**2 * EYE
        if along is not None:
            speed, variance = float(along @ residual), float(along @ graph.covariance(J) @ along)
            if abs(self._sign_evidence) < SIGN_EVIDENCE and speed**2 > SURE_SIGMAS**2 * variance:
                self._sign_evidence += math.copysign(1.0, speed)
            J[slots.speed] = -np.outer(along, SCALAR)
            residual += J[slots.speed] @ graph.vector[slots.speed]
            noise = SLIP_SIGMA**2 * EYE + (speed**2 + variance) * self._vision.covariance(along)
        if chi_squared(residual, graph.covariance(J) + noise) > GATE:
            self._forget_speed(slots)
            return False
        # Gravity corrects the map too, but only once the drift is large beside its own error.
        across_up = EYE - square(graph.R[slots.level, :, 2])
        settled = graph.covariance(between(slots.level, slot, across_up)).trace() < SETTLED_RAD**2
        drifted = graph.covariance({slot: across_up}).trace() > DRIFT_RAD**2
        graph.update(J, -residual, noise, only=() if settled and drifted else slots)
        return True

    def _is_astray(self, slots: _Slots, slot: int) -> bool:
        """After a long loss, or a jump of the map, the level frame is better found anew."""
        variance = self._graph.covariance(between(slots.level, slot)).trace()
        return self._disagreements > MOST_DISAGREEMENTS or variance > math.radians(25) ** 2

    def _start(self, slot: int, force: Floats, reading: Reading) -> _Slots:
        graph, up = self._graph, force / length(force)
        self._extrinsic = reading.extrinsic
        self._image_down = float(up[1])
        R = graph.R[slot] @ level_axes(up).T
        tilt = (2 * ACCELERATION_SIGMA / GRAVITY) ** 2 * (EYE - square(R[:, 2]))
        by_extrinsic = GRAVITY * skew(up)
        bias = BIAS_SIGMA**2 * EYE + by_extrinsic @ reading.extrinsic_covariance @ by_extrinsic.T
        velocity, lever_arm = FIRST_SPEED_SIGMA**2 * EYE, LEVER_SIGMA_M**2 * EYE
        vectors = velocity, bias, lever_arm, UNMEASURED * square(SCALAR)
        return _Slots(graph.extend(slot, R, tilt), *map(graph.add_vector, vectors))

    def _forget_speed(self, slots: _Slots) -> None:
        """Then only the direction counts, until the velocity has given the speed anew."""
        self._graph.vector[slots.speed] = 0.0
        self._graph.propagate(slots.speed, {}, UNMEASURED * square(SCALAR))

    def _forget(self, slots: _Slots) -> None:
        for slot in slots:
            self._graph.free(slot)
        self._slots, self._disagreements = None, 0


def _direction_of_travel(pose: Pose, following: Pose) -> Floats | None:
    """In the pose's axes, if the steps before and after it have one, and roughly the same."""
    total = pose.R.T @ (pose.direction + following.direction)
    moving = pose.status is following.status is Status.OK and length(total) > 1.0
    return total / length(total) if moving else None
