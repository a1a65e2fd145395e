"""A camera driver for the node tests."""

from array import array

import numpy as np
from pnec_ros.msg import RelativeRotation
from rclpy.qos import qos_profile_sensor_data
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from tf2_msgs.msg import TFMessage

from pnec_ros.calibration.camera_info import camera_info_fields
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.subscriptions import LATCHED

from support.bags import encode
from support.clips import T_BODY_CAMERA

GOOD = (RelativeRotation.OK, RelativeRotation.ROTATION_ONLY)


class Driver:
    def __init__(self, bench, clip, topic="image", form="mono8", reliable=True, namespace=""):
        self.bench, self.clip, self.form = bench, clip, form
        self._kind = CompressedImage if form in ("png", "jpeg") else Image
        self.images = bench.node.create_publisher(
            self._kind, topic, 50 if reliable else qos_profile_sensor_data
        )
        self.rotations = bench.listen(RelativeRotation, f"{namespace}/pnec/relative_rotation")
        self._infos = None

    def calibrate(self, camera=None, topic="camera_info"):
        """Once only, with a stamp of zero."""
        self._infos = self._infos or self.bench.node.create_publisher(CameraInfo, topic, LATCHED)
        fields = camera_info_fields(camera or self.clip.camera)
        self._infos.publish(CameraInfo(**{**fields, "d": fields["d"].tolist()}))

    def mount(self):
        link = conversions.transform(
            0, "base_link", "cam", T_BODY_CAMERA[:3, :3], T_BODY_CAMERA[:3, 3]
        )
        self.bench.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
            TFMessage(transforms=[link])
        )

    def message(self, frame, stamp_ns=None, gray=None):
        fields = encode(self.clip.images[frame] if gray is None else gray, self.form)
        header = conversions.header(
            self.clip.stamps[frame] if stamp_ns is None else stamp_ns, "cam"
        )
        return self._kind(header=header, **{**fields, "data": array("B", fields["data"].tobytes())})

    def send(self, frame, stamp_ns=None, gray=None):
        """The answer to this frame."""
        count = len(self.rotations)
        self.bench.until(self.images.get_subscription_count)
        self.images.publish(self.message(frame, stamp_ns, gray))
        self.bench.until(lambda: len(self.rotations) > count)
        return self.rotations[-1]

    def error_deg(self, answer, host, target):
        true = self.clip.R[host].T @ self.clip.R[target]
        return np.degrees(
            (rotation(answer.rotation).inv() * Rotation.from_matrix(true)).magnitude()
        )

    def assert_tracks(self, frames):
        """The first of these frames may be anything but wrong, and the rest must be right."""
        for frame in frames:
            answer = self.send(frame)
            assert frame == frames[0] or answer.status in GOOD
            if answer.status in GOOD:
                host = self.clip.stamps.index(conversions.from_time(answer.host_stamp))
                assert self.error_deg(answer, host, frame) < 0.1


def rotation(q):
    return Rotation.from_quat((q.x, q.y, q.z, q.w))
