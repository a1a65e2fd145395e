"""The estimator's gyro: samples in, and the orientation out at their rate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sensor_msgs.msg import Imu

from pnec_ros.base.arrays import Floats
from pnec_ros.estimation.estimate import Estimate
from pnec_ros.estimation.gyro.fusion import Gyro
from pnec_ros.geometry import rotations
from pnec_ros.nodes.plumbing import messages
from pnec_ros.nodes.plumbing.base import BaseNode
from pnec_ros.nodes.plumbing.listening import Listener
from pnec_ros.nodes.plumbing.robot_outputs import SMALLEST_VARIANCE, RobotOutputs
from pnec_ros.sources.images import stamp_of
from pnec_ros.sources.tf_tree import TfTree

QUEUE = 2000
SILENT_FRAMES = 7
"""Just before the gyro would say it, without knowing why."""
ABSENT = np.array([-1.0, *[0.0] * 8])
"""REP 145's mark for what a message does not hold."""


class GyroLink:
    def __init__(
        self,
        node: BaseNode,
        topic: str,
        tree: TfTree,
        outputs: RobotOutputs,
        on_sample: Callable[[], None],
        lossless: bool,
    ) -> None:
        self.gyro, self.newest_ns = Gyro(), 0
        self._node, self._tree, self._outputs, self._on_sample = node, tree, outputs, on_sample
        self._frame = ""
        self._estimate: Estimate | None = None
        self._reached_s, self._silent_frames = 0.0, 0
        self._R: Floats = np.eye(3)
        self._publisher = node.create_publisher(Imu, "pnec/imu", 100)
        topics = {node.resolve_topic_name(topic): (Imu,)}
        self.listener = Listener(
            node, topics, self._take, QUEUE, take_latched=lossless, expect_latched=lossless
        )

    def look_for_mount(self, camera_frame: str) -> None:
        if self.gyro.mount is None and self._frame and self._frame != camera_frame:
            T = self._tree.latest(camera_frame, self._frame)
            self.gyro.mount = None if T is None else T[:3, :3]

    def explain_silence(self) -> None:
        self._silent_frames += 1
        if self._silent_frames == SILENT_FRAMES:
            self.gyro.say(
                f"the gyro is silent: on {self.listener.topic}, {self.listener.silence()}"
            )

    def follow(self, estimate: Estimate | None) -> None:
        """The samples from now on are added to this frame's orientation."""
        self._estimate = estimate
        if estimate:
            self._reached_s, self._R = (
                self.gyro.samples.seconds(estimate.stamp_ns),
                estimate.R_world_camera,
            )

    def _take(self, message: Any) -> None:
        rate, self._frame = message.angular_velocity, message.header.frame_id
        stamp_ns = stamp_of(message, self._node.now_ns())
        if self.gyro.samples.add(stamp_ns, rate.x, rate.y, rate.z):
            self.newest_ns = stamp_ns
            if self._publisher.get_subscription_count():
                self._publisher.publish(self._message(stamp_ns, np.array((rate.x, rate.y, rate.z))))
        self._on_sample()

    def _message(self, stamp_ns: int, rate: Floats) -> Any:
        known, estimate, mount = self.gyro.filter, self._estimate, self._outputs.mount
        message = Imu(
            header=messages.header(stamp_ns, self._outputs.body_frame),
            orientation_covariance=ABSENT,
            angular_velocity_covariance=ABSENT,
            linear_acceleration_covariance=ABSENT,
        )
        if estimate is None or mount is None:
            return message
        variance = SMALLEST_VARIANCE
        if known and not self.gyro.faulty:
            now_s, table = (
                self.gyro.samples.seconds(stamp_ns) - known.offset_s,
                self.gyro.samples.table,
            )
            turn = np.array(known.integral(table, *sorted((self._reached_s, now_s))).turn)
            self._R = self._R @ rotations.exp(turn if now_s > self._reached_s else -turn)
            self._reached_s, turning = now_s, known.A @ (rate - known.bias)
            steady, noise = known.rate_variances(turning, self.gyro.period_s)
            message.angular_velocity = messages.vector(mount @ turning)
            message.angular_velocity_covariance = (steady + noise) * np.eye(3).ravel()
            variance += steady * (now_s - self.gyro.samples.seconds(estimate.stamp_ns)) ** 2
        axes = mount @ estimate.R_world_camera
        message.orientation = messages.quaternion(mount @ self._R @ mount.T)
        message.orientation_covariance = (
            axes @ estimate.pose_covariance @ axes.T + variance * np.eye(3)
        ).ravel()
        return message
