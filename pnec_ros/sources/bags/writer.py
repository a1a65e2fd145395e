"""Writes a source as a ROS 2 bag that every distribution from Humble on can play."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import Writer
from tqdm import tqdm

from pnec_ros.base.arrays import Floats
from pnec_ros.base.errors import InputError
from pnec_ros.calibration.camera_info import camera_info_fields
from pnec_ros.geometry.rotations import to_quaternion
from pnec_ros.sources.bags.reader import typestore
from pnec_ros.sources.imu.recorded import NOT_GIVEN
from pnec_ros.sources.source import CAMERA_FRAME, GYRO_FRAME, Frame, Source

_NEVER = QosTime(9223372036, 854775807)
LATCHED = Qos(
    QosHistory.KEEP_LAST,
    1,
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    _NEVER,
    _NEVER,
    QosLiveliness.AUTOMATIC,
    _NEVER,
    False,
)
"""rosbag2 plays a topic as it was stored, and tf2 hears /tf_static only if transient-local."""


def make(kind: str, *values: Any, **fields: Any) -> Any:
    """A message of rosbags, by its type's short name, such as "std_msgs/Header"."""
    return typestore(False).types[kind.replace("/", "/msg/")](*values, **fields)


def write_bag(path: Path, source: Source) -> None:
    if path.exists():
        raise InputError(f"{path} exists already; remove it, or choose another name")
    store = typestore(False)
    connections: dict[str, Any] = {}
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = Writer(path, version=8)  # Humble does not read version 9.
    writer.open()
    with closing(writer):  # Unlike its own `with`, this keeps the frames before a fault.
        writer.set_custom_data("name", source.name)
        writer.set_custom_data("synthetic", str(source.synthetic).lower())
        for name in ("readout_s", "focal_sigma"):  # CameraInfo has no place for them.
            if (value := getattr(source.camera, name)) is not None:
                writer.set_custom_data(name, repr(value))
        for frame in tqdm(source.frames(), source.name, source.count, unit="frame"):
            messages = [(frame.stamp_ns, *each) for each in _messages(source, frame).items()]
            if not connections and source.gyro and source.gyro.R_camera_gyro is not None:
                messages.append(
                    (
                        frame.stamp_ns,
                        "/tf_static",
                        _extrinsic(source.gyro.R_camera_gyro, frame.stamp_ns),
                    )
                )
            messages += [
                (each.stamp_ns, "/imu", _imu(*each)) for each in frame.gyro if each.stamp_ns >= 0
            ]
            for stamp_ns, topic, message in messages:
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic,
                        message.__msgtype__,
                        typestore=store,
                        offered_qos_profiles=[LATCHED] if topic == "/tf_static" else [],
                    )
                writer.write(
                    connections[topic],
                    stamp_ns,
                    store.serialize_cdr(message, message.__msgtype__),
                )


def _header(stamp_ns: int, frame: str) -> Any:
    return make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp_ns, 10**9)), frame)


def _imu(stamp_ns: int, rate: Floats, acceleration: Floats | None) -> Any:
    level = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
    given = acceleration is not None
    turning = make("geometry_msgs/Vector3", *rate)
    force = make("geometry_msgs/Vector3", *(np.zeros(3) if acceleration is None else acceleration))
    return make(
        "sensor_msgs/Imu",
        _header(stamp_ns, GYRO_FRAME),
        level,
        NOT_GIVEN,
        turning,
        np.zeros(9),
        force,
        np.zeros(9) if given else NOT_GIVEN,
    )


def _extrinsic(R_camera_gyro: Floats, stamp_ns: int) -> Any:
    rotation = make("geometry_msgs/Quaternion", *to_quaternion(R_camera_gyro))
    link = make("geometry_msgs/Transform", make("geometry_msgs/Vector3", 0.0, 0.0, 0.0), rotation)
    header = _header(stamp_ns, CAMERA_FRAME)
    return make(
        "tf2_msgs/TFMessage", [make("geometry_msgs/TransformStamped", header, GYRO_FRAME, link)]
    )


def _messages(source: Source, frame: Frame) -> dict[str, Any]:
    header = _header(frame.stamp_ns, CAMERA_FRAME)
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
        position = make("geometry_msgs/Point", *T[:3, 3])
        rest = make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
        pose = make(
            "geometry_msgs/Pose",
            position,
            make("geometry_msgs/Quaternion", *to_quaternion(T[:3, :3])),
        )
        messages["/ground_truth"] = make(
            "nav_msgs/Odometry",
            _header(frame.stamp_ns, "world"),
            CAMERA_FRAME,
            make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
            make(
                "geometry_msgs/TwistWithCovariance",
                make("geometry_msgs/Twist", rest, rest),
                np.zeros(36),
            ),
        )
    return messages
