"""Pose, twist and TF in the robot's conventions, REP 103 and 105."""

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
from tf2_msgs.msg import TFMessage

from pnec_ros.base.arrays import Floats
from pnec_ros.estimation.estimate import Estimate, Status
from pnec_ros.geometry.rotations import R_BODY_OPTICAL, log
from pnec_ros.nodes.planning.options import EstimatorOptions, own_frame
from pnec_ros.nodes.plumbing import messages
from pnec_ros.nodes.plumbing.base import BaseNode
from pnec_ros.nodes.plumbing.rate_guard import RateGuard
from pnec_ros.sources.tf_tree import TfTree

# robot_localization needs variances above zero, and loses precision on huge ones.
UNMEASURED_VARIANCE, SMALLEST_VARIANCE = 1e3, 1e-9
ORIGIN = np.zeros(3)
KEYFRAME_RADIUS_M = 3.0


class RobotOutputs:
    def __init__(self, node: BaseNode, options: EstimatorOptions, tree: TfTree | None) -> None:
        self._node, self._options, self._guard = node, options, RateGuard()
        namespace = node.get_namespace().rstrip("/")
        self._odom = options.odom_frame or own_frame("odom", namespace)
        self._child = options.child_frame or own_frame("body", namespace)
        self._map = own_frame("map", namespace)
        self._tree = tree if options.base_frame else None
        self.body_frame = options.base_frame or self._child
        self.mount: Floats | None = None
        """R_body_camera, once it is known."""
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pnec/pose", 10)
        self._map_pose = node.create_publisher(PoseWithCovarianceStamped, "pnec/map_pose", 10)
        self._keyframes = node.create_publisher(PoseArray, "pnec/keyframes", 1)
        self._twist = node.create_publisher(TwistWithCovarianceStamped, "pnec/twist", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 100) if options.publish_tf else None

    def publish(self, estimate: Estimate, camera_frame: str) -> str:
        """Returns why the outputs are withheld, if they are."""
        base, mount = self._options.base_frame, R_BODY_OPTICAL
        if self._tree:
            if (T_base_camera := self._tree.latest(base, camera_frame)) is None:
                return (
                    f"no TF links {base!r} to the camera's {camera_frame!r}; "
                    "publish that link, or unset base_frame"
                )
            mount = T_base_camera[:3, :3]
        self.mount = mount
        stamp_ns, R = estimate.stamp_ns, mount @ estimate.R_world_camera @ mount.T
        for publisher, frame, R_camera, covariance in (
            (self._pose, self._odom, estimate.R_world_camera, estimate.pose_covariance),
            (self._map_pose, self._map, estimate.R_map_camera, estimate.map_covariance),
        ):
            if estimate.status is not Status.LOST and publisher.get_subscription_count():
                publisher.publish(self._stamped(stamp_ns, frame, R_camera, covariance))
        if estimate.status.good:
            self._publish_twist(estimate, mount)
        if self._tf:
            link = (
                (base or self._child, self._odom, R.T)
                if self._options.invert_tf
                else (self._odom, self._child, R)
            )
            correction = mount @ estimate.R_map_camera @ estimate.R_world_camera.T @ mount.T
            # A frame of the robot's, or an inverted one, has a parent already.
            above = (
                (self._odom, self._map, correction.T)
                if self._options.invert_tf or self._options.odom_frame
                else (self._map, self._odom, correction)
            )
            self._tf.publish(
                TFMessage(
                    transforms=[
                        messages.transform(stamp_ns, *each, ORIGIN) for each in (link, above)
                    ]
                )
            )
        return ""

    def _publish_twist(self, estimate: Estimate, mount: Floats) -> None:
        turn, step_s = (
            log(estimate.R_host_target),
            (estimate.stamp_ns - estimate.host_stamp_ns) / 1e9,
        )
        if objection := self._guard.objection(float(np.linalg.norm(turn)), step_s):
            self._node.warn("twist", f"The twist is withheld: {objection}")
            return
        if not self._twist.get_subscription_count():
            return
        covariance = estimate.covariance + self._guard.jitter() ** 2 * np.outer(turn, turn)
        twist = TwistWithCovariance(
            twist=Twist(angular=messages.vector(mount @ turn / step_s)),
            covariance=_six_by_six(mount / step_s, covariance),
        )
        header = messages.header(estimate.stamp_ns, self.body_frame)
        self._twist.publish(TwistWithCovarianceStamped(header=header, twist=twist))

    def keyframe_listeners(self) -> int:
        return int(self._keyframes.get_subscription_count())

    def publish_keyframes(self, stamp_ns: int, orientations: list[Floats]) -> None:
        """Each as an arrow that points where it looks, from a sphere about the origin."""
        if self.keyframe_listeners() and self.mount is not None:
            turned = (self.mount @ R @ R_BODY_OPTICAL.T for R in orientations)
            poses = [messages.pose(R, KEYFRAME_RADIUS_M * R[:, 0]) for R in turned]
            self._keyframes.publish(
                PoseArray(header=messages.header(stamp_ns, self._map), poses=poses)
            )

    def _stamped(self, stamp_ns: int, frame: str, R: Floats, covariance: Floats) -> Any:
        """A pose's covariance is about the fixed frame's axes."""
        assert self.mount is not None
        pose = PoseWithCovariance(
            pose=messages.pose(self.mount @ R @ self.mount.T, ORIGIN),
            covariance=_six_by_six(self.mount @ R, covariance),
        )
        return PoseWithCovarianceStamped(header=messages.header(stamp_ns, frame), pose=pose)


def _six_by_six(change: Floats, covariance: Floats) -> Floats:
    full = np.diag([UNMEASURED_VARIANCE] * 3 + [SMALLEST_VARIANCE] * 3)
    full[3:, 3:] += change @ covariance @ change.T
    return full.ravel()
