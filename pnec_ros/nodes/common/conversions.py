"""Between our types and ROS messages, a whole array at a time."""

import math
from array import array
from dataclasses import replace
from functools import cache
from typing import Any

import cv2
import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Transform, TransformStamped, Vector3
from std_msgs.msg import Header

from pnec_ros import msg
from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.base.errors import InputError
from pnec_ros.base.estimate import Estimate, GyroState, Status
from pnec_ros.base.tracks import Tracks
from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.rotations import checked_rotation, from_quaternion, to_quaternion
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.mapping.map_state import MapState
from pnec_ros.sources.tf_tree import pose_matrix
from pnec_ros.tracking import keyframe_policy

JPEG_QUALITY = (cv2.IMWRITE_JPEG_QUALITY, 85)

MAX_TRACKS = 100_000
_TRACK_SHAPES = {
    "pixels": (2,),
    "pixel_covariances": (2, 2),
    "bearings": (3,),
    "bearing_covariances": (3, 3),
}
_STATUS_CODES = {status: getattr(msg.RelativeRotation, status.name) for status in Status}


def load_kernel() -> None:
    """For a node that has no `warm_up`. A process's first kernel takes half a second to load, which
    no message should wait for."""
    checked_rotation("R", np.eye(3))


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
    message = _bridge().cv2_to_imgmsg(pixels, "mono8" if pixels.ndim == 2 else "bgr8")
    message.header = stamped
    return message


@cache
def _bridge() -> Any:
    try:  # Late: a node that sends no image works without it.
        from cv_bridge import CvBridge
    except Exception as error:
        raise InputError(
            f"cv_bridge does not import ({error}); install it, and keep NumPy at your ROS's version"
        ) from None
    return CvBridge()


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
    arrays: dict[str, Any] = {}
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


def from_calibration(calibration: Calibration) -> Any:
    extrinsic, offset_s = calibration.R_camera_gyro, calibration.gyro_offset_s
    return msg.Calibration(
        readout_s=math.nan if calibration.readout_s is None else float(calibration.readout_s),
        focal_sigma=float(calibration.focal_sigma),
        gyro_rotation=array("d", () if extrinsic is None else extrinsic.ravel()),
        gyro_offset_s=math.nan if offset_s is None else float(offset_s),
    )


def to_calibration_fields(message: Any) -> dict[str, Any]:
    """By their names in `Calibration`."""
    extrinsic = np.reshape(message.gyro_rotation, (-1, 3))
    return {
        "readout_s": None if math.isnan(message.readout_s) else message.readout_s,
        "focal_sigma": message.focal_sigma,
        "R_camera_gyro": checked_rotation("gyro_rotation", extrinsic) if len(extrinsic) else None,
        "gyro_offset_s": message.gyro_offset_s if math.isfinite(message.gyro_offset_s) else None,
    }


def to_pose(message: Any) -> tuple[Floats, Floats]:
    """The rotation and the position of a Pose."""
    T = pose_matrix(message.position, message.orientation)
    return T[:3, :3], T[:3, 3]


def from_snapshot(snapshot: Snapshot, frame: str, lossless: bool = False) -> Any:
    camera, file = snapshot.camera, b""
    if snapshot.picture is not None:
        form, options = (".pgm", ()) if lossless else (".jpg", JPEG_QUALITY)
        file = cv2.imencode(form, snapshot.picture, options)[1].tobytes()
    return msg.Snapshot(
        header=header(snapshot.stamp_ns, frame),
        epoch=snapshot.epoch,
        width=camera.width,
        height=camera.height,
        intrinsics=np.array((camera.fx, camera.fy, camera.cx, camera.cy, camera.skew), float),
        distortion_model=camera.model,
        distortion=array("d", camera.distortion),
        readout_s=math.nan if camera.readout_s is None else float(camera.readout_s),
        focal_sigma=float(camera.focal_sigma),
        picture=array("B", file),
    )


def to_snapshot(message: Any) -> Snapshot:
    fx, fy, cx, cy, skew = map(float, message.intrinsics)
    lens = message.distortion_model, tuple(message.distortion)
    readout_s = None if math.isnan(message.readout_s) else message.readout_s
    camera = Camera(
        message.width, message.height, fx, fy, cx, cy, *lens, readout_s, message.focal_sigma, skew
    )
    picture: Any = None
    if len(message.picture):
        picture = cv2.imdecode(np.frombuffer(message.picture, np.uint8), cv2.IMREAD_GRAYSCALE)
        if picture is None or picture.size > keyframe_policy.MOST_PIXELS:
            raise ValueError("its picture is corrupt or too large; correct its publisher")
    return Snapshot(from_time(message.header.stamp), message.epoch, camera, picture)


def details(estimate: Estimate, frame: str, keyframes: list[tuple[Snapshot, Floats]]) -> Any:
    recognised, gyro = estimate.recognised_stamp_ns, estimate.gyro
    return msg.Details(
        header=header(estimate.stamp_ns, frame),
        pose_covariance=estimate.pose_covariance.ravel(),
        reason=estimate.reason,
        map_orientation=quaternion(estimate.R_map_camera),
        map_covariance=estimate.map_covariance.ravel(),
        recognised_stamp_ns=[] if recognised is None else [recognised],
        keyframe_stamps_ns=array("q", (snapshot.stamp_ns for snapshot, _ in keyframes)),
        keyframe_orientations=array("d", (x for _, R in keyframes for x in to_quaternion(R))),
        gyro=array("d", (*gyro.bias, *gyro[1:]) if gyro else ()),
    )


def to_keyframes(details: Any) -> dict[int, Floats]:
    """Each keyframe's R_map_camera by its stamp. Empty unless they have changed."""
    quaternions = np.reshape(details.keyframe_orientations, (-1, 4)).tolist()
    return dict(zip(details.keyframe_stamps_ns, map(from_quaternion, quaternions), strict=True))


def with_details(estimate: Estimate, message: Any) -> Estimate:
    q, gyro = message.map_orientation, tuple(message.gyro)
    return replace(
        estimate,
        pose_covariance=np.reshape(message.pose_covariance, (3, 3)),
        reason=message.reason,
        R_map_camera=from_quaternion((q.x, q.y, q.z, q.w)),
        map_covariance=np.reshape(message.map_covariance, (3, 3)),
        recognised_stamp_ns=next(iter(message.recognised_stamp_ns), None),
        gyro=GyroState((gyro[0], gyro[1], gyro[2]), *gyro[3:]) if gyro else None,
    )


def from_map_state(state: MapState) -> Any:
    return msg.MapState(
        level_rotation=array("d", () if state.R_level_map is None else state.R_level_map.ravel()),
        tilt_sigma=state.tilt_sigma,
        directions=array("d", np.ravel(state.directions)),
        references=list(state.references),
        searching=state.searching,
    )


def to_map_state(message: Any) -> MapState:
    level = np.reshape(message.level_rotation, (-1, 3))
    return MapState(
        checked_rotation("level_rotation", level) if len(level) else None,
        message.tilt_sigma,
        [checked_rotation("directions", R) for R in np.reshape(message.directions, (-1, 3, 3))],
        tuple(message.references),
        message.searching,
    )
