"""What the node benchmarks share: real nodes as processes, and a camera to feed them."""

import itertools
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import psutil
import rclpy
from common import Clip
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import CameraInfo, Image

from pnec_ros.nodes import messages
from pnec_ros.nodes.listening import LATCHED
from pnec_ros.sources.calibration import camera_info_fields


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
    processes = [psutil.Popen(command, stdout=subprocess.PIPE, text=True) for command in commands]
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
    """Plays a clip forth and back, stamped with the time of sending."""

    def __init__(self, node: Any, clip: Clip) -> None:
        self.sent: dict[int, int] = {}
        """The clip's frame, by stamp."""
        self.images = node.create_publisher(Image, "image", 10)
        fields = camera_info_fields(clip.camera)
        node.create_publisher(CameraInfo, "camera_info", LATCHED).publish(
            CameraInfo(**{**fields, "d": fields["d"].tolist()})
        )
        self._messages = [
            messages.image(frame.gray, messages.header(0, "camera")) for frame in clip.frames
        ]
        count = len(clip.frames)
        self._order = itertools.cycle([*range(count), *range(count - 2, 0, -1)])

    def play(self, frames: int, hertz: float) -> None:
        began = time.monotonic()
        for done, frame in enumerate(itertools.islice(self._order, frames)):
            time.sleep(max(0.0, began + done / hertz - time.monotonic()))
            stamp_ns = time.time_ns()
            self.sent[stamp_ns], self._messages[frame].header.stamp = (
                frame,
                messages.to_time(stamp_ns),
            )
            self.images.publish(self._messages[frame])
        time.sleep(1 / hertz)
