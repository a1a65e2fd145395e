"""Between our types and ROS messages, a whole array at a time."""

import math
from array import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Transform, TransformStamped, Vector3
from std_msgs.msg import Header

from pnec_ros import msg
from pnec_ros.estimation.estimate import Estimate, Status
from pnec_ros.geometry.arrays import Floats, Gray
from pnec_ros.geometry.rotations import from_quaternion, to_quaternion
from pnec_ros.geometry.tracks import Tracks
from pnec_ros.sources.errors import InputError

MAX_TRACKS = 100_000
_TRACK_SHAPES = {
    "pixels": (2,),
    "pixel_covariances": (2, 2),
    "bearings": (3,),
    "bearing_covariances": (3, 3),
}
_STATUS_CODES = {status: getattr(msg.RelativeRotation, status.name) for status in Status}


def to_time(stamp_ns: int) -> Time:
    seconds, nanoseconds = divmod(stamp_ns, 10**9)
    return Time(sec=seconds, nanosec=nanoseconds)


def from_time(stamp: Time) -> int:
    return int(stamp.sec * 10**9 + stamp.nanosec)


def header(stamp_ns: int, frame: str) -> Header:
    return Header(stamp=to_time(stamp_ns), frame_id=frame)


def quaternion(R: Floats) -> Quaternion:
    x, y, z, w = to_quaternion(R)
    return Quaternion(x=x, y=y, z=z, w=w)


def vector(values: Floats, kind: Any = Vector3) -> Any:
    x, y, z = values.tolist()
    return kind(x=x, y=y, z=z)


def pose(R: Floats, position: Floats) -> Pose:
    return Pose(position=vector(position, Point), orientation=quaternion(R))


def transform(
    stamp_ns: int, parent: str, child: str, R: Floats, position: Floats
) -> TransformStamped:
    link = Transform(translation=vector(position), rotation=quaternion(R))
    return TransformStamped(header=header(stamp_ns, parent), child_frame_id=child, transform=link)


def image(pixels: Gray, stamped: Header) -> Any:
    """mono8 or bgr8."""
    try:  # Late: a node that sends no image works without it.
        from cv_bridge import CvBridge
    except Exception as error:
        raise InputError(
            f"cv_bridge does not import ({error}); install it, and keep NumPy at your ROS's version"
        ) from None
    message = CvBridge().cv2_to_imgmsg(pixels, "mono8" if pixels.ndim == 2 else "bgr8")
    message.header = stamped
    return message


def from_tracks(tracks: Tracks, frame: str, sequence: int, dropped_images: int) -> Any:
    # Filled from anything but an `array`, a message checks each element in Python.
    return msg.Tracks(
        header=header(tracks.stamp_ns, frame),
        epoch=tracks.epoch,
        sequence=sequence,
        dropped_images=dropped_images,
        tracker_ms=tracks.tracker_ms,
        ids=array("Q", tracks.ids.tobytes()),
        **{name: array("f", getattr(tracks, name).tobytes()) for name in _TRACK_SHAPES},
    )


def to_tracks(message: Any) -> Tracks:
    count = len(message.ids)
    if count > MAX_TRACKS:
        raise ValueError(
            f"{count} tracks are over the limit of {MAX_TRACKS}; raise the tracker's cell_px"
        )
    arrays = {}
    for name, shape in _TRACK_SHAPES.items():
        values = np.asarray(getattr(message, name), np.float32)
        if values.size != count * math.prod(shape):
            raise ValueError(
                f"{name} has {values.size} values for {count} ids; correct the publisher"
            )
        if not np.isfinite(values).all():
            raise ValueError(f"{name} holds NaN or infinity; correct the publisher")
        arrays[name] = values.reshape(count, *shape)
    ids = np.asarray(message.ids, np.uint64)
    return Tracks(
        from_time(message.header.stamp), message.epoch, ids, **arrays, tracker_ms=message.tracker_ms
    )


def from_estimate(estimate: Estimate, frame: str) -> Any:
    return msg.RelativeRotation(
        header=header(estimate.stamp_ns, frame),
        host_stamp=to_time(estimate.host_stamp_ns),
        status=_STATUS_CODES[estimate.status],
        rotation=quaternion(estimate.R_host_target),
        covariance=estimate.covariance.ravel(),
        direction=vector(estimate.direction),
        orientation=quaternion(estimate.R_world_camera),
        tracks=estimate.tracks,
        inliers=estimate.inliers,
        tracker_ms=estimate.tracker_ms,
        estimator_ms=estimate.estimator_ms,
    )


def to_estimate(message: Any) -> Estimate:
    """The message does not carry the pose's covariance, which is left zero."""
    R_world_camera, R_host_target = (
        from_quaternion((q.x, q.y, q.z, q.w)) for q in (message.orientation, message.rotation)
    )
    direction = np.array((message.direction.x, message.direction.y, message.direction.z))
    if not np.isfinite(
        [*message.covariance, *direction, message.tracker_ms, message.estimator_ms]
    ).all():
        raise ValueError("it holds NaN or infinity; correct the publisher")
    return Estimate(
        stamp_ns=from_time(message.header.stamp),
        host_stamp_ns=from_time(message.host_stamp),
        status={code: status for status, code in _STATUS_CODES.items()}[message.status],
        R_world_camera=R_world_camera,
        pose_covariance=np.zeros((3, 3)),
        R_host_target=R_host_target,
        covariance=np.reshape(message.covariance, (3, 3)),
        direction=direction,
        tracks=message.tracks,
        inliers=message.inliers,
        tracker_ms=message.tracker_ms,
        estimator_ms=message.estimator_ms,
    )
