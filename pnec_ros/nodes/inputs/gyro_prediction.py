"""Predicts a sudden turn for the tracker, from the gyro that the estimator has calibrated."""

from collections import deque
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from pnec_ros import msg
from pnec_ros.base.arrays import Floats, checked
from pnec_ros.inertial.samples import Samples, rotation_between
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import LATCHED, qos
from pnec_ros.sources.imu.recorded import rate_of
from pnec_ros.sources.stamps import header_stamp_ns
from pnec_ros.warm_up import warm_up_imu

HISTORY = 1000


class GyroPrediction:
    """The tracker seldom asks, so the samples stay serialised until it does."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._serialised: deque[bytes] = deque(maxlen=HISTORY)
        self._calibration: Any = None
        node.create_subscription(msg.GyroCalibration, "pnec/gyro_calibration", self._take, LATCHED)

    def _take(self, calibration: Any) -> None:
        with self._node.surviving("a GyroCalibration"):
            checked("it", (*calibration.matrix, *calibration.bias, calibration.offset_s), (13,))
            if self._calibration is None:  # A best-effort subscription hears any publisher.
                warm_up_imu()
                profile = qos(HISTORY, latched=False, reliable=False)
                self._node.create_subscription(
                    Imu,
                    calibration.topic,
                    lambda data: self._serialised.append(data),
                    profile,
                    raw=True,
                )
            self._calibration = calibration

    def predict_rotation(self, host_ns: int, stamp_ns: int) -> Floats | None:
        if (calibration := self._calibration) is None:
            return None
        offset_ns = round(calibration.offset_s * 1e9)
        recent = []
        for data in reversed(self._serialised):
            recent.append(deserialize_message(data, Imu))
            if header_stamp_ns(recent[-1]) < host_ns + offset_ns:
                break
        samples = Samples()
        for message in reversed(recent):
            if rate := rate_of(message):
                samples.add(header_stamp_ns(message), *rate)
        span_s = samples.seconds(host_ns + offset_ns), samples.seconds(stamp_ns + offset_ns)
        return rotation_between(
            samples.table, *span_s, np.reshape(calibration.matrix, (3, 3)), calibration.bias
        )
