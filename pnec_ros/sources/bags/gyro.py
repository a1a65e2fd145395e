"""A bag's gyro, and its mount from TF."""

from contextlib import suppress

import numpy as np

from pnec_ros.base.errors import InputError, suggestion
from pnec_ros.sources.bags.reader import TF, BagReader
from pnec_ros.sources.bags.truth import read_tree
from pnec_ros.sources.imu.recorded import (
    NO_ACCELERATION,
    NO_RATES,
    RecordedGyro,
    acceleration_of,
    rate_of,
)
from pnec_ros.sources.stamps import header_stamp_ns, recorded_stamps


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
    stamps, rates, forces, frame = [], [], [], ""
    with suppress(InputError):  # Damage is reported when the images reach it.
        for topic, time_ns, data in bag.records(chosen):
            message = bag.decode(topic, data)
            if rate := rate_of(message):
                stamps.append((header_stamp_ns(message), time_ns))
                rates.append(rate)
                forces.append(acceleration_of(message) or NO_ACCELERATION)
            frame = message.header.frame_id
    if frame and not rates:
        raise InputError(f"{chosen[0]} of {bag.path} {NO_RATES}")
    T = (
        read_tree(bag, bag.topics(TF)).latest(camera_frame, frame)
        if frame != camera_frame
        else None
    )
    extrinsic = None if T is None else T[:3, :3]
    return RecordedGyro(
        np.array(recorded_stamps(stamps), np.int64),
        np.reshape(rates, (-1, 3)),
        extrinsic,
        accelerations=np.reshape(forces, (-1, 3)),
    )
