"""The tracker's guess at a sudden turn, from the estimator's /pnec/imu."""

from collections import deque
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from pnec_ros.base.arrays import Floats
from pnec_ros.geometry.rotations import exp
from pnec_ros.nodes.common.conversions import from_time
from pnec_ros.nodes.common.node import BaseNode

HISTORY = 256


class GyroPrediction:
    """`others` holds what the estimator tells. Few samples are ever needed, so they stay raw."""

    def __init__(self, node: BaseNode, others: dict[str, dict[str, Any]]) -> None:
        self._node, self._others = node, others
        self._samples: deque[bytes] = deque(maxlen=HISTORY)
        self._subscription: Any = None

    def listen(self) -> None:
        """Once the estimator has calibrated a gyro."""
        if not self._subscription and self._others.get("estimator", {}).get("gyro"):
            self._subscription = self._node.create_subscription(
                Imu, "pnec/imu", lambda data: self._samples.append(data), HISTORY, raw=True
            )

    def predict_rotation(self, host_ns: int, stamp_ns: int) -> Floats | None:
        if not (told := self._others.get("estimator", {}).get("gyro")):
            return None
        rates = []
        for data in reversed(self._samples):
            sample = deserialize_message(data, Imu)
            if (seen_ns := from_time(sample.header.stamp) - told["offset_ms"] * 10**6) < host_ns:
                break
            if seen_ns <= stamp_ns:
                rates.append([getattr(sample.angular_velocity, axis) for axis in "xyz"])
        return (
            exp(np.mean(rates, axis=0) @ told["mount"] * (stamp_ns - host_ns) * 1e-9)
            if rates
            else None
        )
