"""Bags as drivers and converters write them."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from scipy.spatial.transform import Rotation

from pnec_ros.sources.bags.reader import typestore

from support.clips import T_BODY_CAMERA, projection

ENCODINGS = [
    "mono8",
    "8UC1",
    "8UC3",
    "rgb8",
    "bgr8",
    "rgba8",
    "bgra8",
    "mono16",
    "mono16/10",
    "mono16/12",
    "mono16/big",
    "rgb8/padded",
    "yuv422",
    "yuv422_yuy2",
    "bayer_rggb8",
    "bayer_grbg16",
    "png",
    "jpeg",
]


def encode(gray, form):
    """The fields of an Image or a CompressedImage."""
    if form in ("png", "jpeg"):
        return {
            "format": f"mono8; {form} compressed",
            "data": cv2.imencode(f".{form}", gray)[1].ravel(),
        }
    encoding, _, variant = form.partition("/")
    pixels = gray[:, :, None]
    if encoding.endswith("16"):
        pixels = (pixels.astype(np.uint16) << int(variant if variant.isdigit() else 16) - 8).astype(
            ">u2" if variant == "big" else "<u2"
        )
    elif encoding.startswith("yuv"):
        pixels = np.dstack(
            (gray, np.full_like(gray, 128))[:: 1 if encoding.endswith("yuy2") else -1]
        )
    elif encoding.startswith(("rgb", "bgr", "8UC3")):
        pixels = pixels.repeat(4 if "a8" in encoding else 3, axis=2)
    rows = np.ascontiguousarray(pixels).reshape(len(gray), -1).view(np.uint8)
    rows = np.pad(rows, ((0, 0), (0, 5 * (variant == "padded"))))
    height, width = gray.shape
    return {
        "height": height,
        "width": width,
        "encoding": encoding,
        "is_bigendian": int(variant == "big"),
        "step": rows.shape[1],
        "data": rows.ravel(),
    }


def as_message(gray, form):
    return SimpleNamespace(**encode(gray, form))


class Bag:
    """Collects messages, and saves them in any container."""

    def __init__(self, ros1=False):
        self.ros1, self.store, self.records = ros1, typestore(ros1), []

    def make(self, kind, *values, **fields):
        return self.store.types[kind.replace("/", "/msg/")](*values, **fields)

    def header(self, stamp, frame):
        time = self.make("builtin_interfaces/Time", *divmod(stamp, 10**9))
        return self.make("std_msgs/Header", *[0] * self.ros1, time, frame)

    def images(self, clip, topic="/cam/image_raw", form="mono8", frame="cam", stamped=True):
        kind = "sensor_msgs/CompressedImage" if form in ("png", "jpeg") else "sensor_msgs/Image"
        for stamp, gray in zip(clip.stamps, clip.images, strict=True):
            self.records.append(
                (
                    stamp,
                    topic,
                    self.make(kind, self.header(stamp * stamped, frame), **encode(gray, form)),
                )
            )
        return self

    def info(self, clip, topic="/cam/camera_info", roi=(0, 0, 0, 0), **changes):
        camera = clip.camera
        fields = {
            "width": camera.width,
            "height": camera.height,
            "distortion_model": camera.model,
            "binning_x": 0,
            "binning_y": 0,
        }
        fields |= {
            "d": camera.D,
            "k": camera.K,
            "r": np.zeros(9),
            "p": projection(camera),
            **changes,
        }
        for name in "dkrp":
            fields[name.upper() if self.ros1 else name] = np.array(fields.pop(name), float).ravel()
        region = self.make("sensor_msgs/RegionOfInterest", *roi, False)
        self.records.append(
            (
                clip.stamps[0],
                topic,
                self.make("sensor_msgs/CameraInfo", self.header(0, ""), roi=region, **fields),
            )
        )
        return self

    def _parts(self, T, position):
        return self.make(position, *T[:3, 3]), self.make(
            "geometry_msgs/Quaternion", *Rotation.from_matrix(T[:3, :3]).as_quat()
        )

    def tf(self, stamps, poses, parent, child, topic="/tf"):
        for stamp, T in zip(stamps, poses, strict=True):
            link = self.make("geometry_msgs/Transform", *self._parts(T, "geometry_msgs/Vector3"))
            stamped = self.make(
                "geometry_msgs/TransformStamped", self.header(stamp, parent), child, link
            )
            self.records.append((stamp, topic, self.make("tf2_msgs/TFMessage", [stamped])))
        return self

    def poses(self, stamps, poses, topic):
        for stamp, T in zip(stamps, poses, strict=True):
            pose = self.make("geometry_msgs/Pose", *self._parts(T, "geometry_msgs/Point"))
            self.records.append(
                (
                    stamp,
                    topic,
                    self.make("geometry_msgs/PoseStamped", self.header(stamp, "world"), pose),
                )
            )
        return self

    def mount(self, clip, child="cam"):
        return self.tf(clip.stamps[:1], [T_BODY_CAMERA], "base_link", child, "/tf_static")

    def save(self, path, storage="SQLITE3", compression=None, keep=lambda stamp: True):
        if self.ros1:
            writer = rosbag1.Writer(path)
            if compression:
                writer.set_compression(writer.CompressionFormat[compression])
        else:
            writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
            if compression:
                writer.set_compression(
                    rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
                )
        serialize, connections = (
            self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr,
            {},
        )
        with writer:
            for stamp, topic, message in sorted(
                filter(lambda record: keep(record[0]), self.records), key=lambda record: record[0]
            ):
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=self.store
                    )
                writer.write(connections[topic], stamp, serialize(message, message.__msgtype__))
        return path


def plain_bag(clip, ros1=False, **images):
    return (
        Bag(ros1)
        .images(clip, **images)
        .info(clip)
        .tf(clip.stamps, clip.body_poses, "map", "base_link")
        .mount(clip)
    )


def kitti2bag_raw(clip):
    """Its K and D are from before the rectification, and it has four cameras."""
    bag, before = Bag(ros1=True), replace(clip.camera, fx=1.36 * clip.camera.fx)
    for name in ("camera_color_left", "camera_gray_left"):
        bag.images(
            clip if "gray" in name else clip.first(1), f"/kitti/{name}/image_raw", frame=name
        )
        bag.info(clip, f"/kitti/{name}/camera_info", k=before.K, d=(-0.37, 0.2, 0, 0, -0.07))
    bag.tf(clip.stamps[:1], [np.eye(4)], "base_link", "imu_link", "/tf_static")
    bag.tf(clip.stamps[:1], [T_BODY_CAMERA], "imu_link", "camera_gray_left", "/tf_static")
    return bag.tf(clip.stamps, clip.body_poses, "world", "base_link")


def kitti2bag_odometry(clip):
    bag = Bag(ros1=True).images(
        clip, "/kitti/camera_gray_left/image_rect", frame="camera_gray_left"
    )
    bag.info(clip, "/kitti/camera_gray_left/camera_info", k=np.zeros(9), d=(), distortion_model="")
    return bag.tf(clip.stamps, clip.poses, "world", "camera_left")


def kitti2rosbag2(clip):
    bag = Bag().images(clip, "/camera2/left/image_raw", "bgr8", frame="", stamped=False)
    return bag.info(clip, "/camera2/left/camera_info", k=np.zeros(9), d=(), width=0, height=0)
