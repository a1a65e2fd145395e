"""The two Imu topics, by REP 145. What is not known is marked, and never repeated."""

from functools import partial
from typing import Any

from sensor_msgs.msg import Imu

from pnec_ros.base.arrays import EYE, Floats
from pnec_ros.base.estimate import Estimate, Status
from pnec_ros.geometry.rotations import log
from pnec_ros.inertial.propagation import Propagated
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.outputs.base_link import SMALLEST_VARIANCE, BaseLink, joint_variance
from pnec_ros.sources.imu.recorded import NOT_GIVEN

JOINT_RATE_SPAN_NS = 10_000_000
"""A joint's rate is taken over so long before the sample."""
ACCELERATION_VARIANCE = 0.2**2
"""(m/s^2)^2: the readings are passed on with their bias."""
HANDOVER_NS = 300_000_000
"""So long after the gyro's last attitude, the frames take over."""


class ImuOutputs:
    """/pnec/imu holds the odometry's orientation, and /pnec/attitude the level one."""

    def __init__(self, node: BaseNode, link: BaseLink, body: str, has_gyro: bool) -> None:
        self.link, self._body = link, body
        self._odometry = node.create_publisher(Imu, "pnec/imu", 100) if has_gyro else None
        self._attitude = node.create_publisher(Imu, "pnec/attitude", 100)
        self._sampled_ns: int | None = None

    @property
    def is_heard(self) -> bool:
        return any(
            each and each.get_subscription_count() for each in (self._odometry, self._attitude)
        )

    def publish_sample(
        self,
        stamp_ns: int,
        state: Propagated | None,
        camera_frame: str,
        R_odom_world: Floats | None,
    ) -> None:
        if state and R_odom_world is not None:
            publish = partial(self._publish_state, stamp_ns, state, R_odom_world)
            self.link.when_known(camera_frame, (stamp_ns, stamp_ns - JOINT_RATE_SPAN_NS), publish)
        elif self._odometry:
            self._odometry.publish(self._blank(stamp_ns))

    def publish_frame(
        self, estimate: Estimate, link: Floats, twist: tuple[Floats, Floats] | None
    ) -> None:
        """`twist` is the body's angular velocity and its covariance."""
        by_gyro = (
            self._sampled_ns is not None and abs(estimate.stamp_ns - self._sampled_ns) < HANDOVER_NS
        )
        if by_gyro or not self._attitude.get_subscription_count():
            return
        message = self._blank(estimate.stamp_ns)
        if twist:
            message.angular_velocity = conversions.vector(twist[0])
            message.angular_velocity_covariance = (twist[1] + SMALLEST_VARIANCE * EYE).ravel()
        if estimate.status is not Status.LOST:
            _orient(message, estimate.R_level_camera, estimate.level_covariance, link)
        self._attitude.publish(message)

    def _publish_state(
        self,
        stamp_ns: int,
        state: Propagated,
        R_odom_world: Floats,
        link: Floats,
        earlier: Floats | None,
    ) -> None:
        message = self._blank(stamp_ns)
        span_s = JOINT_RATE_SPAN_NS * 1e-9
        if earlier is not None:
            rate = link @ state.angular_velocity + log(earlier @ link.T) / span_s
            variance = state.rate_variance + joint_variance(link, earlier) / span_s**2
            message.angular_velocity = conversions.vector(rate)
            message.angular_velocity_covariance = variance * EYE.ravel()
        if self._odometry and self._odometry.get_subscription_count():
            _orient(message, R_odom_world @ state.R_world_camera, state.covariance, link)
            self._odometry.publish(message)
        if self._attitude.get_subscription_count():
            _orient(message, state.R_level_camera, state.level_covariance, link)
            if state.acceleration is not None:
                message.linear_acceleration = conversions.vector(link @ state.acceleration)
                message.linear_acceleration_covariance = ACCELERATION_VARIANCE * EYE.ravel()
            self._attitude.publish(message)
            self._sampled_ns = stamp_ns

    def _blank(self, stamp_ns: int) -> Any:
        return Imu(
            header=conversions.header(stamp_ns, self._body),
            orientation_covariance=NOT_GIVEN,
            angular_velocity_covariance=NOT_GIVEN,
            linear_acceleration_covariance=NOT_GIVEN,
        )


def _orient(message: Any, R_camera: Floats | None, covariance: Floats | None, link: Floats) -> None:
    if R_camera is None or covariance is None:
        message.orientation = conversions.quaternion(EYE)
        message.orientation_covariance = NOT_GIVEN
    else:
        message.orientation = conversions.quaternion(R_camera @ link.T)
        message.orientation_covariance = (
            R_camera @ covariance @ R_camera.T + SMALLEST_VARIANCE * EYE
        ).ravel()
