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

from pnec_ros.base.arrays import EYE, Floats, square
from pnec_ros.base.estimate import Estimate, Status
from pnec_ros.geometry.rotations import R_BODY_OPTICAL, log
from pnec_ros.inertial.propagation import Propagated
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import listen_to_tf
from pnec_ros.nodes.launch_plan.options import EstimatorOptions
from pnec_ros.nodes.outputs.base_link import SMALLEST_VARIANCE, BaseLink, joint_variance
from pnec_ros.nodes.outputs.broadcaster import Broadcaster
from pnec_ros.nodes.outputs.imu import ImuOutputs

UNMEASURED_VARIANCE = 1e3
"""robot_localization loses precision on a huge one."""
ORIGIN = np.zeros(3)
KEYFRAME_RADIUS_M = 3.0


class RobotOutputs:
    """The body is the base frame, or else the camera in body axes. Its orientation is
    R_odom_body = R_odom_world @ R_world_camera @ R_body_camera^T, with the link as it was then."""

    def __init__(self, node: BaseNode, options: EstimatorOptions) -> None:
        # /tf is busy on a robot, so it is only heard if something on it can matter.
        self.tree = listen_to_tf(node, self._release, bool(options.base_frame or options.imu))
        self._frames = BaseLink(node, self.tree, options.base_frame)
        self._tf = Broadcaster(node, options, self.tree)
        self._camera_frame = ""
        self.R_odom_world: Floats | None = None
        """The link at the first frame, once it is known."""
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pnec/pose", 10)
        self._map_pose = node.create_publisher(PoseWithCovarianceStamped, "pnec/map_pose", 10)
        self._keyframes = node.create_publisher(PoseArray, "pnec/keyframes", 1)
        self._twist = node.create_publisher(TwistWithCovarianceStamped, "pnec/twist", 10)
        sample_link = BaseLink(node, self.tree, options.base_frame)
        self.imu = ImuOutputs(node, sample_link, self._tf.body, bool(options.imu))

    @property
    def trouble(self) -> str:
        """Why the outputs are withheld, if they are."""
        return self._frames.trouble

    def _release(self) -> None:
        self._frames.release()
        self.imu.link.release()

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
        R_odom_camera = origin @ estimate.R_world_camera
        R_map_camera = origin @ estimate.R_map_camera
        # TF goes first, so that a subscriber can look up the frames of what follows.
        level = estimate.R_level_camera
        R_map_level = None if level is None else R_map_camera @ level.T
        self._tf.send(
            stamp_ns,
            self._camera_frame,
            R_odom_camera @ link.T,
            R_map_camera @ R_odom_camera.T,
            R_map_level,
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
        twist = _body_twist(estimate, timing_sigma, link, host_link)
        if twist and self._twist.get_subscription_count():
            self._tf.warn_if_unlinked()
            measured = TwistWithCovariance(
                twist=Twist(angular=conversions.vector(twist[0])), covariance=_six_by_six(twist[1])
            )
            header = conversions.header(stamp_ns, self._tf.body)
            self._twist.publish(TwistWithCovarianceStamped(header=header, twist=measured))
        self.imu.publish_frame(estimate, link, twist)

    def publish_sample(self, stamp_ns: int, state: Propagated | None) -> None:
        self.imu.publish_sample(stamp_ns, state, self._camera_frame, self.R_odom_world)

    def keyframe_listeners(self) -> int:
        return int(self._keyframes.get_subscription_count())

    def publish_keyframes(self, stamp_ns: int, orientations: list[Floats]) -> None:
        """Each as an arrow that points where it looks, from a sphere about the origin."""
        if self.keyframe_listeners() and self.R_odom_world is not None:
            turned = (self.R_odom_world @ R @ R_BODY_OPTICAL.T for R in orientations)
            poses = [conversions.pose(R, KEYFRAME_RADIUS_M * R[:, 0]) for R in turned]
            header = conversions.header(stamp_ns, self._tf.map)
            self._keyframes.publish(PoseArray(header=header, poses=poses))


def _body_twist(
    estimate: Estimate, timing_sigma: float, link: Floats, host_link: Floats | None
) -> tuple[Floats, Floats] | None:
    """The body's angular velocity, and its covariance."""
    if estimate.angular_velocity is None or host_link is None:
        return None
    step_s = (estimate.stamp_ns - estimate.host_stamp_ns) / 1e9
    turn = log(host_link @ estimate.R_host_target @ link.T)
    covariance = estimate.covariance + square(step_s * timing_sigma * estimate.angular_velocity)
    covariance = link @ covariance @ link.T + joint_variance(link, host_link) * EYE
    return turn / step_s, covariance / step_s**2


def _six_by_six(rotation_covariance: Floats) -> Any:
    full = np.diag([UNMEASURED_VARIANCE] * 3 + [SMALLEST_VARIANCE] * 3)
    full[3:, 3:] += rotation_covariance
    return full.ravel()
