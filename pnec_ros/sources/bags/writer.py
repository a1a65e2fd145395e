"""Writes a source as a ROS 2 bag that every distribution from Humble on can play."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import Writer
from tqdm import tqdm

from pnec_ros.geometry.rotations import to_quaternion
from pnec_ros.sources.bags.reader import typestore
from pnec_ros.sources.calibration import camera_info_fields
from pnec_ros.sources.errors import InputError
from pnec_ros.sources.source import CAMERA_FRAME, Frame, Source


def make(kind: str, *values: Any, **fields: Any) -> Any:
    """A message of rosbags, by its type's short name, such as "std_msgs/Header"."""
    return typestore(False).types[kind.replace("/", "/msg/")](*values, **fields)


def write_bag(path: Path, source: Source) -> None:
    if path.exists():
        raise InputError(f"{path} exists already; remove it, or choose another name")
    store, connections = typestore(False), {}
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = Writer(path, version=8)  # Humble does not read version 9.
    writer.open()
    with closing(writer):  # Unlike its own `with`, this keeps the frames before a fault.
        writer.set_custom_data("name", source.name)
        writer.set_custom_data("synthetic", str(source.synthetic).lower())
        for frame in tqdm(source.frames(), source.name, source.count, unit="frame"):
            for topic, message in _messages(source, frame).items():
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=store
                    )
                writer.write(
                    connections[topic],
                    frame.stamp_ns,
                    store.serialize_cdr(message, message.__msgtype__),
                )


def _messages(source: Source, frame: Frame) -> dict[str, Any]:
    stamp = make("builtin_interfaces/Time", *divmod(frame.stamp_ns, 10**9))
    header = make("std_msgs/Header", stamp, CAMERA_FRAME)
    height, width = frame.gray.shape
    whole = make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    info = make(
        "sensor_msgs/CameraInfo",
        header,
        binning_x=0,
        binning_y=0,
        roi=whole,
        **camera_info_fields(source.camera),
    )
    messages = {
        "/camera/camera_info": info,
        "/camera/image": make(
            "sensor_msgs/Image", header, height, width, "mono8", 0, width, frame.gray.ravel()
        ),
    }
    if (T := frame.T_world_camera) is not None:
        position, rest = (
            make("geometry_msgs/Point", *T[:3, 3]),
            make("geometry_msgs/Vector3", 0.0, 0.0, 0.0),
        )
        pose = make(
            "geometry_msgs/Pose",
            position,
            make("geometry_msgs/Quaternion", *to_quaternion(T[:3, :3])),
        )
        messages["/ground_truth"] = make(
            "nav_msgs/Odometry",
            make("std_msgs/Header", stamp, "world"),
            CAMERA_FRAME,
            make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
            make(
                "geometry_msgs/TwistWithCovariance",
                make("geometry_msgs/Twist", rest, rest),
                np.zeros(36),
            ),
        )
    return messages
