"""A bag's IMU, and its extrinsic rotation from TF."""

import re
from array import array
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.errors import InputError, suggestion
from pnec_ros.geometry.vectors import ZERO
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
    """Some drivers give the gyro and the accelerometer a topic each, in one frame's axes."""
    if not (topics := bag.topics("sensor_msgs/msg/Imu")):
        raise InputError(f"{bag.path} has no Imu topic; leave --imu out, or name a file with it")
    named = [topic for topic in topics if topic.lstrip("/") == wanted.lstrip("/")]
    # KITTI's is its ground truth.
    others = [each for each in topics if not re.search("pnec/(imu|attitude)$|oxts|/kitti/", each)]
    read = {topic: _read_topic(bag, topic) for topic in dict.fromkeys(named + others)}
    turning = [topic for topic, (imu, _) in read.items() if imu.rates.any()]
    chosen = named if wanted != "auto" else turning or others
    if len(chosen) != 1:
        raise InputError(
            f"--imu {wanted} does not name one gyro of {bag.path}; {suggestion(wanted, topics)}"
        )
    imu, frame = read[chosen[0]]
    if frame and not len(imu.rates):
        raise InputError(f"{chosen[0]} of {bag.path} {NO_RATES}")
    if turning and chosen[0] not in turning:
        raise InputError(
            f"the rates on {chosen[0]} are all zero, as on an accelerometer's topic; "
            f"name the gyro's, {' or '.join(turning)}"
        )
    tree = read_tree(bag, bag.topics(TF))
    T = tree.latest(camera_frame, frame) if frame != camera_frame else None
    imu = replace(imu, R_camera_gyro=None if T is None else T[:3, :3])
    resting = [
        each for topic, each in read.items() if topic not in turning and _has_forces(each[0])
    ]
    if _has_forces(imu) or len(resting) != 1 or len(turning) != 1:
        return imu
    link = tree.latest(frame, resting[0][1])
    return _with_forces(imu, resting[0][0], np.eye(3) if link is None else link[:3, :3])


def _read_topic(bag: BagReader, topic: str) -> tuple[RecordedGyro, str]:
    """Its samples, and their frame."""
    stamps, values, frame = [], array("d"), ""
    with suppress(InputError):  # Damage is reported when the images reach it.
        for _, time_ns, data in bag.records([topic]):
            message = bag.decode(topic, data)
            rate = rate_of(message)
            force = acceleration_of(message)
            frame = message.header.frame_id
            if rate or force:
                stamps.append((header_stamp_ns(message), time_ns))
                values.extend((*(rate or ZERO), *(force or NO_ACCELERATION)))
    table = np.reshape(values, (-1, 6))
    stamps_ns = np.array(recorded_stamps(stamps), np.int64)
    return RecordedGyro(stamps_ns, table[:, :3], accelerations=table[:, 3:]), frame


def _has_forces(imu: RecordedGyro) -> bool:
    return imu.accelerations is not None and bool(np.isfinite(imu.accelerations).any())


def _with_forces(
    gyro: RecordedGyro, accelerometer: RecordedGyro, R_gyro_accelerometer: Floats
) -> RecordedGyro:
    order = np.argsort(accelerometer.stamps_ns)
    origin_ns = gyro.stamps_ns[0]
    times, own = gyro.stamps_ns - origin_ns, accelerometer.stamps_ns[order] - origin_ns
    axes = R_gyro_accelerometer @ np.asarray(accelerometer.accelerations)[order].T
    forces = [np.interp(times, own, axis, left=np.nan, right=np.nan) for axis in axes]
    return replace(gyro, accelerations=np.transpose(forces))
