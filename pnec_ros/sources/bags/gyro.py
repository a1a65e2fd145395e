"""A bag's gyro, and its mount from TF."""

from contextlib import suppress

import numpy as np

from pnec_ros.base.errors import InputError, suggestion
from pnec_ros.sources.bags.reader import TF, BagReader
from pnec_ros.sources.bags.truth import read_tree
from pnec_ros.sources.gyro import RecordedGyro
from pnec_ros.sources.images import stamp_of


def read_imu(bag: BagReader, wanted: str, camera_frame: str) -> RecordedGyro:
    topics = bag.topics("sensor_msgs/msg/Imu")
    own = [topic for topic in topics if not topic.endswith("pnec/imu")]
    if wanted != "auto":
        chosen = [topic for topic in topics if topic.lstrip("/") == wanted.lstrip("/")]
    else:  # KITTI's is its ground truth.
        chosen = [topic for topic in own if "oxts" not in topic and "/kitti/" not in topic]
    if not topics:
        raise InputError(f"{bag.path} has no Imu topic; leave --imu out, or name a file with it")
    if len(chosen) != 1:
        raise InputError(
            f"--imu {wanted} does not name one gyro of {bag.path}; {suggestion(wanted, topics)}"
        )
    stamps, rates, frame = [], [], ""
    with suppress(InputError):  # Damage is reported when the images reach it.
        for topic, time_ns, data in bag.records(chosen):
            message = bag.decode(topic, data)
            rate, frame = message.angular_velocity, message.header.frame_id
            stamps.append(stamp_of(message, time_ns))
            rates.append((rate.x, rate.y, rate.z))
    T = (
        read_tree(bag, bag.topics(TF)).latest(camera_frame, frame)
        if frame != camera_frame
        else None
    )
    mount = None if T is None else T[:3, :3]
    return RecordedGyro(np.array(stamps, np.int64), np.reshape(rates, (-1, 3)), mount)
