"""The tracker node: images in, tracks out."""

import threading
import time
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

import cv2
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from pnec_ros import msg
from pnec_ros.config import load_config
from pnec_ros.evaluation.drawing import draw_tracks
from pnec_ros.geometry.arrays import Gray
from pnec_ros.geometry.tracks import Tracks
from pnec_ros.nodes import messages
from pnec_ros.nodes.base import BaseNode
from pnec_ros.nodes.health import SILENT_AFTER_S, Health
from pnec_ros.nodes.listening import Listener, qos
from pnec_ros.nodes.options import SharedOptions, TrackerOptions
from pnec_ros.nodes.plan import PLAYBACK_QUEUE
from pnec_ros.nodes.spinning import spin
from pnec_ros.sources.calibration import from_camera_info, is_rectified
from pnec_ros.sources.calibration_files import read_calibration
from pnec_ros.sources.images import ImageDecoder, read_mask, stamp_of
from pnec_ros.tracking.settings import TrackerSettings
from pnec_ros.tracking.tracker import Tracker
from pnec_ros.warm_up import NOTICE, warm_up_tracker


class _Arrival(NamedTuple):
    image: Any
    info: Any
    received_ns: int


class TrackerNode(BaseNode):
    """Images are taken at once and tracked on a second thread, so none queue up unseen."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__("tracker", **arguments)
        self._options = options = self.declare(TrackerOptions())
        shared = self.declare(SharedOptions())
        self._settings = self.declare(load_config(shared.config).tracker, self._configure)
        topic = self.resolve_topic_name("image")
        rectified = is_rectified(options.rectified, topic, (0, 0))
        self._calibration = (
            read_calibration(options.calib, max(options.camera, 0), rectified)
            if options.calib
            else None
        )
        self._mask = read_mask(Path(options.mask)) if options.mask else None
        cv2.setNumThreads(1)
        self.get_logger().info(NOTICE)
        warm_up_tracker()

        self._decoder = ImageDecoder()
        self._tracker: Tracker | None = None
        self._previous: Tracks | None = None
        self._info: Any = None
        self._sent = self._dropped = 0
        self._image_at = -SILENT_AFTER_S
        self._waiting: deque[_Arrival] = deque(maxlen=PLAYBACK_QUEUE if shared.lossless else 1)
        self._changed, self._closing = threading.Condition(), False
        self._tracks = self.create_publisher(
            msg.Tracks, "pnec/tracks", qos(PLAYBACK_QUEUE, shared.lossless)
        )
        self._picture = self.create_publisher(Image, "pnec/tracks_image", 1)
        self._health = Health(self, self._tracks, self._explain_silence)
        info_topic = self.resolve_topic_name("camera_info")
        self._infos = Listener(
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
        self._images = Listener(
            self, topics, self._take_image, PLAYBACK_QUEUE, options.reliability, shared.lossless
        )
        self._worker = threading.Thread(target=self._work, daemon=True)
        self._worker.start()
        self.get_logger().info(f"Ready for images on {topic}")

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._worker.join()

    def _configure(self, settings: TrackerSettings) -> None:
        self._settings = settings

    def _take_info(self, info: Any) -> None:
        with self._changed:
            self._info = info
            self._changed.notify()

    def _take_image(self, image: Any) -> None:
        self._image_at = time.monotonic()
        with self._changed:
            self._dropped += len(self._waiting) == self._waiting.maxlen
            self._waiting.append(_Arrival(image, self._info, self.now_ns()))
            self._changed.notify()

    def _explain_silence(self) -> str:
        if time.monotonic() > self._image_at + SILENT_AFTER_S:
            return f"No images on {self._images.topic}: {self._images.silence()}"
        if not (self._calibration or self._info):
            return (
                f"Images arrive, but no CameraInfo on {self._infos.topic}: "
                f"{self._infos.silence()} Or set calib to a file."
            )
        return f"Images arrive on {self._images.topic}, but each is skipped; the log says why"

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._closing or (self._waiting and (self._calibration or self._info))
                )
                if self._closing:
                    return
                arrival = self._waiting.popleft()
            with self.surviving("an image"):
                self._track(arrival)

    def _track(self, arrival: _Arrival) -> None:
        gray, frame = self._decoder.message(arrival.image), arrival.image.header.frame_id
        tracker = self._tracker_for(gray, arrival.info or self._info)
        tracks = tracker.process(gray, stamp_of(arrival.image, arrival.received_ns))
        if tracker.restart_reason:
            self.warn(tracker.restart_reason[:4], f"Starting afresh: {tracker.restart_reason}")
        self._sent += 1
        self._tracks.publish(messages.from_tracks(tracks, frame, self._sent, self._dropped))
        trouble = "" if len(tracks.ids) else "the image has no corners"
        self._health.frame(
            tracks.stamp_ns, "tracking", trouble, tracks=len(tracks.ids), drops=self._dropped
        )
        previous, self._previous = self._previous, tracks
        if self._picture.get_subscription_count():
            with self.surviving("the track image"):
                picture = draw_tracks(gray, tracks, previous, self._options.label)
                self._picture.publish(
                    messages.image(picture, messages.header(tracks.stamp_ns, frame))
                )

    def _tracker_for(self, gray: Gray, info: Any) -> Tracker:
        """The same one for as long as the camera and the settings are."""
        size = gray.shape[1], gray.shape[0]
        rectified = is_rectified(self._options.rectified, self._images.topic, size)
        calibration = self._calibration or from_camera_info(
            info, self._infos.topic, rectified, size
        )
        camera, old = calibration.camera(*size), self._tracker
        if old and (old.camera, old.settings) == (camera, self._settings):
            return old
        self._tracker = Tracker(camera, self._settings, self._mask)
        using = f"{size[0]} x {size[1]} images, using {calibration.origin}"
        if old:
            self.warn("change", f"Starting afresh: the camera or the settings changed. Now {using}")
        else:
            self.get_logger().info(f"Tracking {using}")
        return self._tracker


def main() -> None:
    spin(lambda: [TrackerNode()])


if __name__ == "__main__":
    main()
