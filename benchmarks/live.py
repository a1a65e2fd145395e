"""What the node benchmarks share: real nodes as processes, and a camera to feed them."""

import itertools
import os
import subprocess
import sys
import threading
import time
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cv2
import psutil
import rclpy
from common import Clip
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu

from pnec_ros.base.arrays import Gray
from pnec_ros.calibration.camera_info import camera_info_fields
from pnec_ros.geometry.rotations import log
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.subscriptions import LATCHED

GYRO_HERTZ, GYRO_BIAS = 200, (0.01, -0.02, 0.005)


def keep_on_this_machine() -> None:
    os.environ.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(10 + os.getpid() % 90)
    )


def node_command(name: str, **parameters: object) -> list[str]:
    overrides = (word for key, value in parameters.items() for word in ("-p", f"{key}:={value}"))
    return [
        sys.executable,
        "-m",
        f"pnec_ros.nodes.{name}",
        "--ros-args",
        "--log-level",
        "error",
        *overrides,
    ]


@contextmanager
def running(*commands: Sequence[str]) -> Iterator[list[psutil.Popen]]:
    logs = {**os.environ, "RCUTILS_LOGGING_USE_STDOUT": "1"}
    processes = [
        psutil.Popen(each, stdout=subprocess.PIPE, text=True, env=logs) for each in commands
    ]
    try:
        yield processes
    finally:
        for process in processes:
            if process.poll() is None:
                process.terminate()
        for process in processes:
            process.wait()


@contextmanager
def spinning_node(name: str) -> Iterator[Any]:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node, executor, done = rclpy.create_node(name), SingleThreadedExecutor(), threading.Event()
    executor.add_node(node)

    def spin() -> None:
        while not done.is_set():
            executor.spin_once(0.1)

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        yield node
    finally:
        done.set()
        thread.join()
        node.destroy_node()
        rclpy.shutdown()


class LoopingCamera:
    """Plays a clip forth and back in real time. Its gyro turns as the clip's truth does."""

    def __init__(self, node: Any, clip: Clip, form: str = "mono8", gyro: bool = False) -> None:
        self.sent: dict[int, int] = {}
        """The clip's frame, by stamp."""
        self.samples, self._due_ns = 0, 0
        self._images = (
            node.create_publisher(CompressedImage, "image/compressed", 10)
            if form == "jpeg"
            else node.create_publisher(Image, "image", 10)
        )
        self._gyro = node.create_publisher(Imu, "imu", 1000) if gyro else None
        fields = camera_info_fields(clip.camera)
        node.create_publisher(CameraInfo, "camera_info", LATCHED).publish(
            CameraInfo(**{**fields, "d": fields["d"].tolist()})
        )
        self._messages, self._truth = [_message(f.gray, form) for f in clip.frames], clip.truth
        count = len(clip.frames)
        self._order = itertools.pairwise(itertools.cycle([*range(count), *range(count - 2, 0, -1)]))

    def play(self, frames: int, hertz: float) -> None:
        step_ns, count = round(1e9 / hertz), round(GYRO_HERTZ / hertz) if self._gyro else 0
        if time.time_ns() > self._due_ns + step_ns:
            self._due_ns = time.time_ns()
        for frame, following in itertools.islice(self._order, frames):
            self.sent[self._due_ns] = frame
            _publish_at(self._images, self._messages[frame], self._due_ns)
            rate = hertz * log(self._truth[frame].T @ self._truth[following]) + GYRO_BIAS
            sample = Imu(
                header=conversions.header(0, "imu"), angular_velocity=conversions.vector(rate)
            )
            for k in range(count):
                _publish_at(self._gyro, sample, self._due_ns + int((k + 0.5) * step_ns / count))
            self._due_ns, self.samples = self._due_ns + step_ns, self.samples + count
        time.sleep(max(self._due_ns - time.time_ns(), 0) / 1e9)


def _publish_at(publisher: Any, message: Any, stamp_ns: int) -> None:
    message.header.stamp = conversions.to_time(stamp_ns)
    time.sleep(max(stamp_ns - time.time_ns(), 0) / 1e9)
    publisher.publish(message)


def _message(gray: Gray, form: str) -> Any:
    header = conversions.header(0, "camera")
    image = gray if form == "mono8" else cv2.applyColorMap(gray, cv2.COLORMAP_PINK)
    if form == "jpeg":
        data = array("B", cv2.imencode(".jpg", image)[1].tobytes())
        return CompressedImage(header=header, format="bgr8; jpeg compressed bgr8", data=data)
    return conversions.image(image, header)
