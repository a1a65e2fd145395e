"""Gravity in the rotation graph: a level frame, and the IMU's velocity, bias and lever arm.

An accelerometer cannot tell a tilt from an acceleration, but the camera sees which way it travels.
So the specific force f is integrated to a velocity, and that must point along the direction of
travel. A wrong tilt would soon make it point elsewhere, in a bend and under braking too.

    v <- v + R_level_camera (f - bias) dt - g dt
    0  = direction x (v + w x lever arm)
"""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, chi_squared, length, square
from pnec_ros.base.estimate import Status
from pnec_ros.geometry.rotations import skew
from pnec_ros.inertial.accelerometer import GRAVITY, UPSIDE_DOWN, WRONG_SIGN
from pnec_ros.mapping.dead_reckoning import Pose
from pnec_ros.mapping.level import UP, Vertical, level_axes, tilt_variance
from pnec_ros.mapping.rotation_graph import Jacobian, RotationGraph, between

BIAS_SIGMA, BIAS_WALK, NOISE_DENSITY = 0.15, 0.001, 0.01
"""m/s^2; the same per root of a second; and m/s per root of a second."""
LEVER_SIGMA_M, FIRST_SPEED_SIGMA = 0.3, 15.0
ACCELERATION_SIGMA, ACCELERATION_MEMORY_S = 1.2, 4.0
"""m/s^2: what is usual where vision says nothing of it, and how long it lasts."""
DIRECTION_SIGMA_RAD, SLIP_SIGMA, RESTING_SIGMA = math.radians(1.5), 0.03, 0.15
"""The last two are m/s: across the direction of travel, and of a camera that shows no parallax."""
GATE, MOST_DISAGREEMENTS = 25.0, 8
SIGN_EVIDENCE, SURE_SIGMAS = 3, 3.0
"""The sign is settled once the speed along the direction of travel has so often been this sure."""
UNKNOWN_SPEED_FACTOR = 4.0
"""Noise in the direction would otherwise pass for knowledge of the speed."""
SETTLED_RAD, DRIFT_RAD = math.radians(1.5), math.radians(0.5)
UNMEASURED = 1e6


class _Slots(NamedTuple):
    level: int
    velocity: int
    bias: int
    lever_arm: int


class Gravity:
    def __init__(self, graph: RotationGraph) -> None:
        self._graph = graph
        self._slots: _Slots | None = None
        self._extrinsic: Floats = np.eye(3)
        self._sign_evidence, self._disagreements = 0.0, 0
        self._image_down = 0.0
        """The first force's share along the image's y axis: -1 for an upright camera."""
        self._force: Floats = np.zeros(3)
        self._turns: Floats = np.zeros((3, 3))
        self._seconds = self._variance = 0.0
        self._broken = False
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
        if (reading := pose.reading) is None or pose.status is Status.LOST:
            self._broken = True
            return
        R_middle = (EYE - reading.seconds / 2 * skew(pose.rate)) @ pose.R
        self._force += reading.seconds * R_middle @ reading.force
        self._turns += reading.seconds * R_middle
        self._seconds += reading.seconds
        self._variance += reading.variance + NOISE_DENSITY**2 * reading.seconds

    def update(self, slot: int, pose: Pose, following: Pose) -> None:
        """`slot` is the pose's. The frame after it centres the direction of travel."""
        force = pose.R.T @ self._force
        turns = pose.R.T @ self._turns
        seconds = self._seconds
        variance = self._variance
        broken, self._broken = self._broken, False
        self._force = np.zeros(3)
        self._turns = np.zeros((3, 3))
        self._seconds = 0.0
        self._variance = 0.0
        graph = self._graph
        if self._slots and (broken or not seconds):
            graph.propagate(self._slots.velocity, {}, FIRST_SPEED_SIGMA**2 * EYE)
        if broken or not seconds or pose.reading is None:
            return
        if self._slots and self._is_astray(self._slots, slot):
            self._forget(self._slots)
        slots = self._slots = self._slots or self._start(slot, force, pose)
        change = (pose.reading.extrinsic @ self._extrinsic.T - EYE) @ pose.reading.force
        self._extrinsic = pose.reading.extrinsic
        graph.propagate(
            slots.bias, {slots.bias: EYE}, (BIAS_WALK**2 * seconds + change @ change) * EYE
        )

        R_level_camera = graph.R[slots.level].T @ graph.R[slot]
        gained = R_level_camera @ (force - turns @ graph.vector[slots.bias])
        J = {**self._by_orientation(slots, slot, gained), slots.bias: -R_level_camera @ turns}
        gained = gained - GRAVITY * seconds * UP
        # An extrinsic rotation that is off turns the acceleration with it.
        variance += float(gained @ gained) * pose.reading.extrinsic_covariance.trace()
        graph.vector[slots.velocity] += gained
        graph.propagate(slots.velocity, {**J, slots.velocity: EYE}, variance * EYE)

        unseen = self._measure_velocity(slots, slot, pose, following, gained, J, seconds)
        tilt = tilt_variance(graph, Vertical(slots.level, UP, 0.0, "gravity"), slot)
        self._transient = tilt / 2 * min(tilt / SETTLED_RAD**2, 1.0)
        self._disagreements = self._disagreements + 1 if unseen else max(self._disagreements - 1, 0)

    def _measure_velocity(
        self,
        slots: _Slots,
        slot: int,
        pose: Pose,
        following: Pose,
        gained: Floats,
        J_gained: Jacobian,
        seconds: float,
    ) -> bool:
        """Returns whether vision disagrees."""
        graph = self._graph
        usual = ACCELERATION_SIGMA**2 * ACCELERATION_MEMORY_S * seconds
        moving = pose.status is following.status is Status.OK
        total = pose.R.T @ (pose.direction + following.direction)
        moving = moving and bool(total @ total > 1.0)
        along = graph.R[slots.level].T @ graph.R[slot] @ total / (length(total) + 1e-12)
        # A bend may last for ever, but a change of speed does not.
        graph.update(
            J_gained, -gained, usual * EYE + moving * UNMEASURED * (EYE - square(along)), only=slots
        )
        if not moving and not pose.status is following.status is Status.ROTATION_ONLY:
            return False

        R_level_camera = graph.R[slots.level].T @ graph.R[slot]
        J_lever = R_level_camera @ skew(pose.R.T @ (pose.rate + following.rate) / 2)
        velocity = graph.vector[slots.velocity] + J_lever @ graph.vector[slots.lever_arm]
        J = {slots.velocity: EYE, slots.lever_arm: J_lever}
        noise = RESTING_SIGMA**2 * EYE
        if moving:
            along = R_level_camera @ total / length(total)
            speed = float(along @ velocity)
            speed_variance = float(along @ graph.covariance(J) @ along)
            if (
                abs(self._sign_evidence) < SIGN_EVIDENCE
                and speed**2 > SURE_SIGMAS**2 * speed_variance
            ):
                self._sign_evidence += math.copysign(1.0, speed)
            scatter = pose.direction - following.direction
            angle2 = DIRECTION_SIGMA_RAD**2 + float(scatter @ scatter) / 2
            across = EYE - square(along)
            J = {**J, **self._by_orientation(slots, slot, -speed * along)}
            J = {each: across @ block for each, block in J.items()}
            velocity = across @ velocity
            noise = (
                SLIP_SIGMA**2 + angle2 * (speed**2 + UNKNOWN_SPEED_FACTOR * speed_variance)
            ) * EYE
        # A distant scene shows no parallax at any speed, and a direction may be a false one.
        if chi_squared(velocity, graph.covariance(J) + noise) > GATE:
            return moving
        # Gravity corrects the map too, but only once the drift is large beside its own error.
        across_up = EYE - square(graph.R[slots.level, :, 2])
        settled = graph.covariance(between(slots.level, slot, across_up)).trace() < SETTLED_RAD**2
        drifted = graph.covariance({slot: across_up}).trace() > DRIFT_RAD**2
        graph.update(J, -velocity, noise, only=() if settled and drifted else slots)
        return False

    def _by_orientation(self, slots: _Slots, slot: int, vector: Floats) -> Jacobian:
        """Of a vector in the level frame that is fixed to the camera."""
        return between(slots.level, slot, -skew(vector) @ self._graph.R[slots.level].T)

    def _is_astray(self, slots: _Slots, slot: int) -> bool:
        """After a long loss, or a jump of the map, the level frame is better found anew."""
        variance = self._graph.covariance(between(slots.level, slot)).trace()
        return self._disagreements > MOST_DISAGREEMENTS or variance > math.radians(25) ** 2

    def _start(self, slot: int, force: Floats, pose: Pose) -> _Slots:
        assert pose.reading
        graph, up = self._graph, force / length(force)
        self._extrinsic = pose.reading.extrinsic
        self._image_down = float(up[1])
        R = graph.R[slot] @ level_axes(up).T
        tilt = (2 * ACCELERATION_SIGMA / GRAVITY) ** 2 * (EYE - square(R[:, 2]))
        by_extrinsic = GRAVITY * skew(up)
        bias = (
            BIAS_SIGMA**2 * EYE + by_extrinsic @ pose.reading.extrinsic_covariance @ by_extrinsic.T
        )
        vectors = FIRST_SPEED_SIGMA**2 * EYE, bias, LEVER_SIGMA_M**2 * EYE
        return _Slots(graph.extend(slot, R, tilt), *map(graph.add_vector, vectors))

    def _forget(self, slots: _Slots) -> None:
        for slot in slots:
            self._graph.free(slot)
        self._slots, self._disagreements = None, 0
