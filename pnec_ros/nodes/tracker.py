"""The tracker node: images in, tracks out."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from pnec_ros import msg
from pnec_ros.base.arrays import Gray
from pnec_ros.calibration.camera_info import (
    Calibration,
    from_camera_info,
    is_rectified,
    lens_changed,
)
from pnec_ros.calibration.files import read_calibration
from pnec_ros.config import load_config
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.diagnostics import SILENT_AFTER_S, Diagnostics
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.node_state import NodeState
from pnec_ros.nodes.common.spinning import spin
from pnec_ros.nodes.common.subscriptions import (
    LARGE_BYTES,
    LATCHED,
    AdaptiveSubscription,
    large_message_remedy,
    qos,
)
from pnec_ros.nodes.inputs import snapshots
from pnec_ros.nodes.inputs.gyro_prediction import GyroPrediction
from pnec_ros.nodes.launch_plan.options import SharedOptions, TrackerOptions
from pnec_ros.nodes.launch_plan.plan import PLAYBACK_QUEUE
from pnec_ros.nodes.outputs.track_image import TrackImage
from pnec_ros.sources.images import ImageDecoder, read_mask
from pnec_ros.sources.stamps import Stamps, counts_from_zero, header_stamp_ns
from pnec_ros.tracking.settings import TrackerSettings
from pnec_ros.tracking.tracker import Tracker
from pnec_ros.warm_up import compile_kernels, warm_up_tracker

IMAGE_QUEUE = 2 * PLAYBACK_QUEUE
"""Live, all but the newest are dropped; the queue is there so that they can be counted."""
NEXT_IMAGE_WITHIN_S = 1.0


class TrackerNode(BaseNode):
    def __init__(self, **arguments: Any) -> None:
        super().__init__("tracker", **arguments)
        self._options = options = self.declare(TrackerOptions())
        shared = self.declare(SharedOptions())
        self._state = NodeState(self, "tracker")
        self._settings = self.declare(load_config(shared.config).tracker, self._configure)
        self._state.update_settings(self._settings)
        topic = self.resolve_topic_name("image")
        rectified = is_rectified(options.rectified, topic, (0, 0))
        self._calibration = (
            read_calibration(options.calib, max(options.camera, 0), rectified)
            if options.calib
            else None
        )
        self._mask = read_mask(Path(options.mask)) if options.mask else None
        cv2.setNumThreads(1)
        compile_kernels(load_config(shared.config))
        warm_up_tracker(self._settings)

        self._decoder = ImageDecoder()
        self._lossless = shared.lossless
        self._tracker: Tracker | None = None
        self._inputs: object = None
        """All that the tracker was last chosen by."""
        self._info: Any = None
        self._stated: dict[str, Any] = {}
        """What the player says of the calibration beyond CameraInfo."""
        self._in_use: Calibration | None = None
        self._stamps = Stamps() if shared.lossless else None
        self._first_at_zero: tuple[Any, int] | None = None
        """A first image with a stamp of zero, and when it came. The next tells what that means."""
        self._zero_alarm = self.every(NEXT_IMAGE_WITHIN_S, lambda: self._settle_zero(True))
        self._zero_alarm.cancel()
        self._sent = self._dropped = 0
        self._image_at, self._frame, self._told_of_loss = -SILENT_AFTER_S, "", False
        self._uncalibrated: tuple[Any, int] | None = None
        """An image, with its stamp, that waits for the first CameraInfo."""
        self._tracks = self.create_publisher(
            msg.Tracks, "pnec/tracks", qos(PLAYBACK_QUEUE, shared.lossless)
        )
        self._snapshots = self.create_publisher(
            msg.Snapshot, snapshots.TOPIC, qos(snapshots.QUEUE, shared.lossless)
        )
        self._gyro_prediction = GyroPrediction(self)
        self._picture = TrackImage(self, options.label)
        if self._calibration:
            self.create_publisher(msg.Calibration, "pnec/calibration", LATCHED).publish(
                conversions.from_calibration(self._calibration)
            )
        else:
            self.create_subscription(
                msg.Calibration, "pnec/calibration", self._take_stated, LATCHED
            )
        self._diagnostics = Diagnostics(self, self._tracks, self._explain_silence, shared.lossless)
        info_topic = self.resolve_topic_name("camera_info")
        self._infos = AdaptiveSubscription(
            self, {info_topic: (CameraInfo,)}, self._take_info, 1, take_latched=True
        )
        topics = {
            "auto": {topic: (Image, CompressedImage), f"{topic}/compressed": (CompressedImage,)},
            "raw": {topic: (Image,)},
            "compressed": {
                f"{topic.removesuffix('/compressed')}/compressed": (CompressedImage,),
                topic: (CompressedImage,),
            },
        }[options.transport]
        self._images = AdaptiveSubscription(
            self,
            topics,
            self._take_image,
            IMAGE_QUEUE,
            options.reliability,
            take_latched=shared.lossless,
            newest_only=not shared.lossless,
            expect_latched=shared.lossless,
        )
        self.get_logger().info(f"Ready for images on {topic}")

    def _configure(self, settings: TrackerSettings) -> None:
        warm_up_tracker(settings)
        self._settings = settings
        self._state.update_settings(settings)

    def _take_stated(self, message: Any) -> None:
        with self.surviving("a Calibration"):
            self._stated = conversions.to_calibration_fields(message)

    def _take_info(self, info: Any) -> None:
        if self._in_use and not (info.k.any() or info.p.any()):
            return  # As in a bag, a CameraInfo that is all zero states no other lens.
        self._info, waiting, self._uncalibrated = info, self._uncalibrated, None
        if waiting:
            self._track(*waiting)

    def _take_image(self, image: Any) -> None:
        frame, now = image.header.frame_id, time.monotonic()
        if frame != self._frame and now < self._image_at + SILENT_AFTER_S:
            self.warn(
                "cameras",
                f"Images of {frame!r} are skipped, since those of {self._frame!r} come on "
                f"{self._images.topic} as well; give each camera a topic of its own",
            )
            return
        self._frame, self._image_at = frame, now
        if len(image.data) > LARGE_BYTES and not self._told_of_loss:
            self._tell_of_loss()
        stamp_ns = header_stamp_ns(image)
        if self._stamps is None and not stamp_ns and not self._first_at_zero:
            self._first_at_zero = image, self.now_ns()
            self._zero_alarm.reset()
            return
        self._admit(
            image, self._settle_zero(counts_from_zero(stamp_ns)).of(stamp_ns, self.now_ns())
        )

    def _settle_zero(self, is_a_time: bool) -> Stamps:
        """Let the first image go on, if it has waited."""
        if self._stamps is None:
            self._stamps = Stamps(is_a_time)
            self._zero_alarm.cancel()
            if self._first_at_zero:
                image, received_ns = self._first_at_zero
                with self.surviving("the first image"):
                    self._admit(image, self._stamps.of(0, received_ns))
        return self._stamps

    def _admit(self, image: Any, stamp_ns: int) -> None:
        if self._calibration or self._info:
            self._track(image, stamp_ns)
        else:
            self._dropped += self._uncalibrated is not None
            self._uncalibrated = image, stamp_ns

    def _tell_of_loss(self) -> None:
        """A reliable camera sends its lost images again, so they come in bursts."""
        if self._images.best_effort or self._images.skipped > IMAGE_QUEUE:
            self._told_of_loss = True
            sign = "The camera is best-effort" if self._images.best_effort else "Images pile up"
            self.warn("large", f"{sign}: {large_message_remedy()}")

    def _explain_silence(self) -> str:
        if time.monotonic() > self._image_at + SILENT_AFTER_S:
            return f"No images on {self._images.topic}: {self._images.silence()}"
        if not (self._calibration or self._info):
            return (
                f"Images arrive, but no CameraInfo on {self._infos.topic}: "
                f"{self._infos.silence()} Or set calib to a file."
            )
        return f"Images arrive on {self._images.topic}, but each is skipped; the log says why"

    def _track(self, image: Any, stamp_ns: int) -> None:
        gray = self._decoder.message(image)
        frame = image.header.frame_id
        tracker = self._tracker_for(gray)
        tracks = tracker.process(gray, stamp_ns, self._gyro_prediction.predict_rotation)
        drops = self._dropped + self._images.skipped
        if tracker.restart_reason:
            self.warn(tracker.restart_reason[:4], f"Starting afresh: {tracker.restart_reason}")
        self._sent += 1
        if tracker.snapshot:
            self._snapshots.publish(
                conversions.from_snapshot(tracker.snapshot, frame, self._lossless)
            )
        self._state.update(notes=tracker.notes())
        self._tracks.publish(conversions.from_tracks(tracks, frame, self._sent, drops))
        trouble = "" if len(tracks.ids) else "the image has no corners"
        self._diagnostics.frame(
            tracks.stamp_ns, "tracking", trouble, tracks=len(tracks.ids), drops=drops
        )
        self._picture.add(gray, tracks, frame)

    def _tracker_for(self, gray: Gray) -> Tracker:
        """The same one for as long as the camera and the settings are."""
        size = gray.shape[1], gray.shape[0]
        inputs = size, self._images.topic, self._stated, self._settings, _content(self._info)
        if self._tracker and inputs == self._inputs:
            return self._tracker
        rectified = is_rectified(self._options.rectified, self._images.topic, size)
        calibration = self._calibration or from_camera_info(
            self._info, self._infos.topic, rectified, size
        )
        if self._in_use and not lens_changed(self._in_use, calibration):
            calibration = self._in_use
        camera = replace(calibration, **self._stated).camera(*size)
        old = self._tracker
        self._in_use = calibration
        if old and (old.given_camera, old.settings) == (camera, self._settings):
            self._inputs = inputs
            return old
        self._tracker = Tracker(camera, self._settings, self._mask)
        self._inputs = inputs
        using = f"{size[0]} x {size[1]} images, using {calibration.origin}"
        if peculiarity := calibration.peculiarity(*size):
            self.warn("odd", peculiarity)
        if old:
            self.warn("change", f"Starting afresh: the camera or the settings changed. Now {using}")
        else:
            self.get_logger().info(f"Tracking {using}")
        return self._tracker


def _content(info: Any) -> object:
    """All of a CameraInfo but its header."""
    if info is None:
        return None
    matrices = (each.tobytes() for each in (info.k, info.d, info.p, info.r))
    layout = info.width, info.height, info.binning_x, info.binning_y, info.roi
    return info.distortion_model, *matrices, *layout


def main() -> None:
    spin(lambda: [TrackerNode()])


if __name__ == "__main__":
    main()
