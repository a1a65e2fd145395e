"""The estimator's gyro: samples in, and the orientation out at their rate."""

import math
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import Imu

from pnec_ros import msg
from pnec_ros.base.estimate import Estimate
from pnec_ros.geometry.vectors import Vector
from pnec_ros.inertial.conditions import GyroFault
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.inertial.propagation import Propagation
from pnec_ros.inertial.report import GyroReport
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import LATCHED, AdaptiveSubscription, qos
from pnec_ros.nodes.outputs.robot import RobotOutputs
from pnec_ros.sources.imu.recorded import NO_RATES, acceleration_of, rate_of
from pnec_ros.sources.stamps import Stamps, header_stamp_ns

QUEUE = 2000
PUBLISH_EVERY = 10
"""The gyro's calibration changes slowly, so it goes out once in so many frames."""
SILENT_FRAMES = 7
"""The node names the cause of a silent gyro one frame before the library would report it."""


class ImuInput:
    def __init__(
        self,
        node: BaseNode,
        topic: str,
        outputs: RobotOutputs,
        on_sample: Callable[[], None],
        lossless: bool,
    ) -> None:
        self.gyro, self.newest_ns = Gyro(), 0
        self._node, self._outputs, self._on_sample = node, outputs, on_sample
        self._frame, self._stamps = "", Stamps()
        self._propagation: Propagation | None = None
        self._silent_frames, self._without_rates = 0, False
        self._calibrations = node.create_publisher(
            msg.GyroCalibration, "pnec/gyro_calibration", qos(1, latched=True)
        )
        self._frames = 0
        topics = {node.resolve_topic_name(topic): (Imu,)}
        self.listener = AdaptiveSubscription(
            node, topics, self._take, QUEUE, take_latched=lossless, expect_latched=lossless
        )
        node.create_subscription(msg.Calibration, "pnec/calibration", self._calibrate, LATCHED)

    def look_for_extrinsic(self, camera_frame: str) -> None:
        if self.gyro.extrinsic is None and self._frame and self._frame != camera_frame:
            T = self._outputs.tree.latest(camera_frame, self._frame)
            self.gyro.extrinsic = None if T is None else T[:3, :3]

    def explain_silence(self, report: GyroReport) -> None:
        self._silent_frames += 1
        if self._silent_frames == SILENT_FRAMES:
            cause = f"the publisher {NO_RATES}" if self._without_rates else self.listener.silence()
            report.add(GyroFault.SILENT, f"the gyro is silent: on {self.listener.topic}, {cause}")

    def follow(self, estimate: Estimate | None) -> None:
        """The samples from now on are added to this frame's orientation."""
        self._propagation = Propagation(self.gyro, estimate) if estimate else None
        self._frames += 1
        if (known := self.gyro.calibration) and not self._frames % PUBLISH_EVERY:
            self._calibrations.publish(
                msg.GyroCalibration(
                    topic=self.listener.topic,
                    matrix=known.A.ravel(),
                    bias=known.bias,
                    offset_s=known.offset_s,
                )
            )

    def _calibrate(self, message: Any) -> None:
        """As in `pnec run`, a calibration's extrinsic rotation counts before that of TF."""
        with self._node.surviving("a Calibration"):
            fields = conversions.to_calibration_fields(message)
            self.gyro.offset_s = fields["gyro_offset_s"]
            if fields["R_camera_gyro"] is not None:
                self.gyro.extrinsic = fields["R_camera_gyro"]

    def _take(self, message: Any) -> None:
        if (rate := rate_of(message)) is None:
            self._without_rates = True
            return
        self._frame = message.header.frame_id
        stamp_ns = self._stamps.of(header_stamp_ns(message), self._node.now_ns())
        acceleration = acceleration_of(message)
        if self.gyro.add(stamp_ns, rate, acceleration):
            self.newest_ns = stamp_ns
            if self._outputs.imu.is_heard:
                self._publish(stamp_ns, acceleration)
        self._on_sample()

    def _publish(self, stamp_ns: int, acceleration: Vector | None) -> None:
        state = self._propagation.to_newest_sample() if self._propagation else None
        if state and self.gyro.calibration and acceleration and math.isfinite(sum(acceleration)):
            state = state._replace(acceleration=self.gyro.calibration.extrinsic @ acceleration)
        self._outputs.publish_sample(stamp_ns, state)
