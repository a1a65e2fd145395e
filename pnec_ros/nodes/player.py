"""The player node: any source as a camera, with /clock and the ground truth."""

import json
import threading
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import cv2
import numpy as np
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, Imu
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from pnec_ros import msg
from pnec_ros.base.errors import InputError, one_line
from pnec_ros.calibration.camera_info import camera_info_fields
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.node_state import NodeState, listen_to_states
from pnec_ros.nodes.common.spinning import spin
from pnec_ros.nodes.common.subscriptions import LATCHED, qos
from pnec_ros.nodes.inputs.imu import QUEUE as GYRO_QUEUE
from pnec_ros.nodes.launch_plan.options import PlayerOptions
from pnec_ros.nodes.launch_plan.plan import PLAYBACK_QUEUE
from pnec_ros.sources.imu.recorded import NOT_GIVEN, RecordedGyro
from pnec_ros.sources.source import CAMERA_FRAME, GYRO_FRAME, Frame, Source

SETTLE_S = 0.3
"""A frame sent while the nodes are still matching is delivered, but seconds late."""
READY_WITHIN_S, ANSWER_WITHIN_S = 300.0, 30.0
LONGEST_PAUSE_S = 5.0


class _Closing(Exception):
    pass


class PlayerNode(BaseNode):
    """Every frame is answered by a RelativeRotation. Waiting for those is what loses none."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__("player", **arguments)
        cv2.setNumThreads(1)
        self._options = self.declare(PlayerOptions())
        self._source = Source(self._options.bag, self._options)
        self._state = NodeState(self, "player")
        self.create_publisher(msg.Calibration, "pnec/calibration", LATCHED).publish(
            conversions.from_calibration(self._source.calibration)
        )
        fields = camera_info_fields(self._source.camera)
        self._info = CameraInfo(**{**fields, "d": fields["d"].tolist()})
        self._others = listen_to_states(self)
        self._sent = self._answered = 0
        self._changed = threading.Condition()
        self._closing = False
        self._images = self.create_publisher(Image, "image", qos(PLAYBACK_QUEUE, latched=True))
        self._infos = self.create_publisher(CameraInfo, "camera_info", LATCHED)
        self._clocks = self.create_publisher(Clock, "/clock", 10)
        self._truths = self.create_publisher(Odometry, "pnec/ground_truth/odometry", LATCHED)
        if self._source.gyro:
            self._offer_gyro(self._source.gyro)
        self._playback = self.create_publisher(String, "pnec/playback", LATCHED)
        self._answers = self.create_subscription(
            msg.RelativeRotation, "pnec/relative_rotation", self._count_answer, LATCHED, raw=True
        )
        self._worker = threading.Thread(target=self._work, daemon=True)
        self._worker.start()

    def _offer_gyro(self, gyro: RecordedGyro) -> None:
        self._imu = self.create_publisher(Imu, "imu", qos(GYRO_QUEUE, latched=True))
        self._state.update(last_gyro_stamp_ns=int(gyro.stamps_ns.max(initial=0)))
        if gyro.R_camera_gyro is not None:
            link = conversions.transform(
                0, CAMERA_FRAME, GYRO_FRAME, gyro.R_camera_gyro, np.zeros(3)
            )
            self.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
                TFMessage(transforms=[link])
            )

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._worker.join()

    def _count_answer(self, _: bytes) -> None:
        with self._changed:
            self._answered += 1
            self._changed.notify()

    def _wait(self, seconds: float, condition: Callable[[], bool] = lambda: False) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._closing or condition(), seconds)
        if self._closing:
            raise _Closing
        return condition()

    def _work(self) -> None:
        try:
            self._announce(ended=False, fault=None)
            fault = self._play_to_the_end()
            self._announce(ended=True, fault=fault)
            # The recorder ends the launch, once its files are written.
            while self._playback.get_subscription_count():
                self._wait(0.1)
            self.exit_code = 1 if fault else 0
        except _Closing:
            pass

    def _announce(self, ended: bool, fault: str | None) -> None:
        state = {
            "about": self._source.about(),
            "camera_yaml": self._source.camera_yaml(),
            "options": asdict(self._options),
            "sent": self._sent,
            "ended": ended,
            "fault": fault,
        }
        self._playback.publish(String(data=json.dumps(state)))

    def _play_to_the_end(self) -> str | None:
        """Returns the fault that ended it early, if any."""
        try:
            self._wait_for_nodes()
            self._play()
        except _Closing:
            raise
        except Exception as error:  # Whatever it is, the recorder must hear that this is the end.
            self.get_logger().error(one_line(error))
            return one_line(error)
        return None

    def _missing_nodes(self) -> list[str]:
        tracks = self.resolve_topic_name("pnec/tracks")
        rotations = self._answers.topic_name
        present = {
            "tracker": self._images.get_subscription_count() and self.count_publishers(tracks),
            "estimator": self.count_subscribers(tracks) and self.count_publishers(rotations),
            "recorder": self._playback.get_subscription_count(),
        }
        missing = [name for name, there in present.items() if not there]
        # Each pair of nodes meets in its own time, and a latched topic keeps only so many frames.
        recorder = self._others.get("recorder")
        met = recorder and {"tracker", "estimator"} <= {*recorder.heard_roles}
        return missing if missing or met else ["recorder"]

    def _wait_for_nodes(self) -> None:
        began, told = time.monotonic(), False
        while missing := " and the ".join(self._missing_nodes()):
            # A node says that it is there before it compiles, which may take any time.
            heard = self._others.keys() >= {"tracker", "estimator", "recorder"}
            if (waited := time.monotonic() - began) > READY_WITHIN_S and not heard:
                raise InputError(
                    f"the {missing} did not start; run kitti.launch.py, which starts all four nodes"
                )
            if waited > 10 and not heard:
                self.warn("waiting", f"Waiting for the {missing}")
            elif waited > 10 and not told:
                self.get_logger().info(f"Waiting for the {missing} to get ready")
                told = True
            self._wait(0.05)
        self._wait(SETTLE_S)

    def _await_answers(self, under_way: int) -> None:
        if not self._wait(ANSWER_WITHIN_S, lambda: self._sent - self._answered <= under_way):
            raise InputError(
                f"no rotation came back for frame {self._answered}; "
                "the tracker's or the estimator's log says why"
            )

    def _play(self) -> None:
        rate, last_ns = self._options.rate, None
        self.get_logger().info(f"Playing {self._source.count} frames")
        began = due = time.monotonic()
        for frame in self._source.frames():
            if rate and last_ns is not None:
                due += min(max(frame.stamp_ns - last_ns, 0) * 1e-9, LONGEST_PAUSE_S) / rate
                self._wait(due - time.monotonic())
            self._await_answers(PLAYBACK_QUEUE - 1)
            self._publish(frame)
            if last_ns is None:  # The pace is set once the nodes are known to answer.
                self._await_answers(0)
                began = due = time.monotonic()
            last_ns = frame.stamp_ns
            if self._sent % 100 == 0:
                self.get_logger().info(f"Frame {self._sent} of {self._source.count}")
        self._await_answers(0)
        self.get_logger().info(
            f"Played {self._sent} frames at {self._sent / (time.monotonic() - began):.1f} frames "
            "a second"
        )

    def _publish(self, frame: Frame) -> None:
        self._info.header = header = conversions.header(frame.stamp_ns, CAMERA_FRAME)
        self._clocks.publish(Clock(clock=header.stamp))
        self._infos.publish(self._info)
        if (T := frame.T_world_camera) is not None:
            truth = Odometry(
                header=conversions.header(frame.stamp_ns, "world"), child_frame_id=CAMERA_FRAME
            )
            truth.pose.pose = conversions.pose(T[:3, :3], T[:3, 3])
            self._truths.publish(truth)
        for stamp_ns, rate, acceleration in frame.gyro:
            sample = Imu(
                orientation_covariance=NOT_GIVEN,
                angular_velocity=conversions.vector(rate),
                linear_acceleration_covariance=NOT_GIVEN if acceleration is None else np.zeros(9),
            )
            if acceleration is not None:
                sample.linear_acceleration = conversions.vector(acceleration)
            if stamp_ns >= 0:  # ROS has no earlier stamps.
                sample.header = conversions.header(stamp_ns, GYRO_FRAME)
                self._imu.publish(sample)
        self._images.publish(conversions.image(frame.gray, header))
        self._sent += 1


def main() -> None:
    spin(lambda: [PlayerNode()])


if __name__ == "__main__":
    main()
