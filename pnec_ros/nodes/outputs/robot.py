"""Pose, twist, IMU and TF in the robot's conventions, REP 103, 105 and 145."""

from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import (
    PoseArray,
    PoseWithCovariance,
    PoseWithCovarianceStamped,
    Twist,
    TwistWithCovariance,
    TwistWithCovarianceStamped,
)
from sensor_msgs.msg import Imu

from pnec_ros.base.arrays import EYE, Floats, square
from pnec_ros.base.estimate import Estimate, Status
from pnec_ros.geometry.rotations import R_BODY_OPTICAL, angle_between, log
from pnec_ros.inertial.propagation import Propagated
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import listen_to_tf
from pnec_ros.nodes.launch_plan.options import EstimatorOptions
from pnec_ros.nodes.outputs.base_link import BaseLink
from pnec_ros.nodes.outputs.broadcaster import Broadcaster
from pnec_ros.sources.gyro import NOT_GIVEN

# robot_localization needs variances above zero, and loses precision on huge ones.
UNMEASURED_VARIANCE, SMALLEST_VARIANCE = 1e3, 1e-9
ORIGIN = np.zeros(3)
KEYFRAME_RADIUS_M = 3.0
JOINT_RATE_ERROR = 0.05
"""The relative error of a joint's rate, from its encoder's timing and from interpolating TF."""
JOINT_RATE_SPAN_NS = 10_000_000
"""For /pnec/imu, a joint's rate is taken over so long before the sample."""


class RobotOutputs:
    """The body is the base frame, or else the camera in body axes. Its orientation is
    R_odom_body = R_odom_world @ R_world_camera @ R_body_camera^T, with the link as it was then."""

    def __init__(self, node: BaseNode, options: EstimatorOptions) -> None:
        # /tf is busy on a robot, so it is only heard if something on it can matter.
        self.tree = listen_to_tf(node, self._release, bool(options.base_frame or options.imu))
        self._frames = BaseLink(node, self.tree, options.base_frame)
        self._samples = BaseLink(node, self.tree, options.base_frame)
        self._tf = Broadcaster(node, options, self.tree)
        self._camera_frame = ""
        self.R_odom_world: Floats | None = None
        """The link at the first frame, once it is known."""
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pnec/pose", 10)
        self._map_pose = node.create_publisher(PoseWithCovarianceStamped, "pnec/map_pose", 10)
        self._keyframes = node.create_publisher(PoseArray, "pnec/keyframes", 1)
        self._twist = node.create_publisher(TwistWithCovarianceStamped, "pnec/twist", 10)
        self._imu = node.create_publisher(Imu, "pnec/imu", 100) if options.imu else None

    @property
    def trouble(self) -> str:
        """Why the outputs are withheld, if they are."""
        return self._frames.trouble

    def _release(self) -> None:
        self._frames.release()
        self._samples.release()

    def publish(self, estimate: Estimate, camera_frame: str, timing_sigma: float) -> None:
        """`timing_sigma` is the relative uncertainty of the time since the last frame."""
        self._camera_frame = camera_frame
        stamps_ns = estimate.stamp_ns, estimate.host_stamp_ns
        self._frames.when_known(
            camera_frame, stamps_ns, partial(self._publish_frame, estimate, timing_sigma)
        )

    def _publish_frame(
        self, estimate: Estimate, timing_sigma: float, link: Floats, host_link: Floats | None
    ) -> None:
        rigid = not self._frames.turns(self._camera_frame)
        if self.R_odom_world is None or rigid or estimate.status is Status.INITIALIZING:
            self.R_odom_world = link
        stamp_ns, origin = estimate.stamp_ns, self.R_odom_world
        R_odom_camera, R_map_camera = (
            origin @ estimate.R_world_camera,
            origin @ estimate.R_map_camera,
        )
        # TF goes first, so that a subscriber can look up the frames of what follows.
        self._tf.send(
            stamp_ns, self._camera_frame, R_odom_camera @ link.T, R_map_camera @ R_odom_camera.T
        )
        for publisher, frame, R, covariance in (
            (self._pose, self._tf.odom, R_odom_camera, estimate.pose_covariance),
            (self._map_pose, self._tf.map, R_map_camera, estimate.map_covariance),
        ):
            if estimate.status is not Status.LOST and publisher.get_subscription_count():
                pose = PoseWithCovariance(
                    pose=conversions.pose(R @ link.T, ORIGIN),
                    covariance=_six_by_six(R @ covariance @ R.T),
                )
                header = conversions.header(stamp_ns, frame)
                publisher.publish(PoseWithCovarianceStamped(header=header, pose=pose))
        rate = estimate.angular_velocity
        if rate is not None and host_link is not None and self._twist.get_subscription_count():
            self._publish_twist(estimate, timing_sigma * rate, link, host_link)

    def _publish_twist(
        self, estimate: Estimate, timing_error: Floats, link: Floats, host_link: Floats
    ) -> None:
        step_s = (estimate.stamp_ns - estimate.host_stamp_ns) / 1e9
        self._tf.warn_if_unlinked()
        turn = log(host_link @ estimate.R_host_target @ link.T)
        covariance = estimate.covariance + square(step_s * timing_error)
        covariance = link @ covariance @ link.T + _joint_variance(link, host_link) * EYE
        twist = TwistWithCovariance(
            twist=Twist(angular=conversions.vector(turn / step_s)),
            covariance=_six_by_six(covariance / step_s**2),
        )
        header = conversions.header(estimate.stamp_ns, self._tf.body)
        self._twist.publish(TwistWithCovarianceStamped(header=header, twist=twist))

    @property
    def imu_is_heard(self) -> bool:
        return bool(self._imu and self._imu.get_subscription_count())

    def publish_imu(self, stamp_ns: int, state: Propagated | None) -> None:
        """Each sample gets a message. What is not known is marked, and never repeated."""
        if state is None or self.R_odom_world is None:
            self._publish_sample(stamp_ns, None, None, None)
        else:
            stamps_ns = stamp_ns, stamp_ns - JOINT_RATE_SPAN_NS
            publish = partial(self._publish_sample, stamp_ns, state)
            self._samples.when_known(self._camera_frame, stamps_ns, publish)

    def _publish_sample(
        self, stamp_ns: int, state: Propagated | None, link: Floats | None, earlier: Floats | None
    ) -> None:
        message = Imu(
            header=conversions.header(stamp_ns, self._tf.body),
            orientation_covariance=NOT_GIVEN,
            angular_velocity_covariance=NOT_GIVEN,
            linear_acceleration_covariance=NOT_GIVEN,
        )
        if state and link is not None and earlier is not None and self.R_odom_world is not None:
            R, span_s = self.R_odom_world @ state.R_world_camera, JOINT_RATE_SPAN_NS * 1e-9
            message.orientation = conversions.quaternion(R @ link.T)
            message.orientation_covariance = (
                R @ state.covariance @ R.T + SMALLEST_VARIANCE * EYE
            ).ravel()
            rate = link @ state.angular_velocity + log(earlier @ link.T) / span_s
            variance = state.rate_variance + _joint_variance(link, earlier) / span_s**2
            message.angular_velocity = conversions.vector(rate)
            message.angular_velocity_covariance = variance * EYE.ravel()
        if self._imu:
            self._imu.publish(message)

    def keyframe_listeners(self) -> int:
        return int(self._keyframes.get_subscription_count())

    def publish_keyframes(self, stamp_ns: int, orientations: list[Floats]) -> None:
        """Each as an arrow that points where it looks, from a sphere about the origin."""
        if self.keyframe_listeners() and self.R_odom_world is not None:
            turned = (self.R_odom_world @ R @ R_BODY_OPTICAL.T for R in orientations)
            poses = [conversions.pose(R, KEYFRAME_RADIUS_M * R[:, 0]) for R in turned]
            header = conversions.header(stamp_ns, self._tf.map)
            self._keyframes.publish(PoseArray(header=header, poses=poses))


def _joint_variance(link: Floats, earlier_link: Floats) -> float:
    return (JOINT_RATE_ERROR * angle_between(link, earlier_link)) ** 2


def _six_by_six(rotation_covariance: Floats) -> Any:
    full = np.diag([UNMEASURED_VARIANCE] * 3 + [SMALLEST_VARIANCE] * 3)
    full[3:, 3:] += rotation_covariance
    return full.ravel()
