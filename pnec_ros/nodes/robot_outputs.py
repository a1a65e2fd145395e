"""Pose, twist and TF in the robot's conventions, REP 103 and 105."""

import numpy as np
from geometry_msgs.msg import (
    PoseWithCovariance,
    PoseWithCovarianceStamped,
    Twist,
    TwistWithCovariance,
    TwistWithCovarianceStamped,
)
from tf2_msgs.msg import TFMessage

from pnec_ros.estimation.estimate import Estimate, Status
from pnec_ros.geometry.arrays import Floats
from pnec_ros.geometry.rotations import R_BODY_OPTICAL, log
from pnec_ros.nodes import messages
from pnec_ros.nodes.base import BaseNode
from pnec_ros.nodes.listening import listen_to_tf
from pnec_ros.nodes.options import EstimatorOptions, own_frame

# robot_localization needs variances above zero, and loses precision on huge ones.
UNMEASURED_VARIANCE, SMALLEST_VARIANCE = 1e3, 1e-9
ORIGIN = np.zeros(3)


class RobotOutputs:
    def __init__(self, node: BaseNode, options: EstimatorOptions) -> None:
        self._options = options
        namespace = node.get_namespace().rstrip("/")
        self._odom = options.odom_frame or own_frame("odom", namespace)
        self._child = options.child_frame or own_frame("body", namespace)
        self._tree = listen_to_tf(node) if options.base_frame else None
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pnec/pose", 10)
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
        stamp_ns, R = estimate.stamp_ns, mount @ estimate.R_world_camera @ mount.T
        if estimate.status is not Status.LOST:
            # A pose's covariance is about the fixed frame's axes.
            covariance = _six_by_six(mount @ estimate.R_world_camera, estimate.pose_covariance)
            pose = PoseWithCovariance(pose=messages.pose(R, ORIGIN), covariance=covariance)
            self._pose.publish(
                PoseWithCovarianceStamped(header=messages.header(stamp_ns, self._odom), pose=pose)
            )
        if estimate.status.good:
            per_second = mount * 1e9 / (stamp_ns - estimate.host_stamp_ns)
            rate = Twist(angular=messages.vector(per_second @ log(estimate.R_host_target)))
            twist = TwistWithCovariance(
                twist=rate, covariance=_six_by_six(per_second, estimate.covariance)
            )
            self._twist.publish(
                TwistWithCovarianceStamped(
                    header=messages.header(stamp_ns, base or self._child), twist=twist
                )
            )
        if self._tf:
            link = (
                (base or self._child, self._odom, R.T)
                if self._options.invert_tf
                else (self._odom, self._child, R)
            )
            self._tf.publish(TFMessage(transforms=[messages.transform(stamp_ns, *link, ORIGIN)]))
        return ""


def _six_by_six(change: Floats, covariance: Floats) -> Floats:
    full = np.diag([UNMEASURED_VARIANCE] * 3 + [SMALLEST_VARIANCE] * 3)
    full[3:, 3:] += change @ covariance @ change.T
    return full.ravel()
