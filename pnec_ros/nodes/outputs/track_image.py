"""Publishes the image with its tracks, once the estimator has said which of them are inliers."""

from typing import Any

import numpy as np
from sensor_msgs.msg import Image

from pnec_ros import msg
from pnec_ros.base.arrays import Gray, Integers
from pnec_ros.base.tracks import Tracks
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.launch_plan.plan import PLAYBACK_QUEUE
from pnec_ros.tracking.drawing import draw_tracks

PATIENCE_S = 0.3
"""If the estimator stays silent for so long, the images are drawn without its verdict."""


class TrackImage:
    """It does nothing while nobody subscribes."""

    def __init__(self, node: BaseNode, label: str) -> None:
        self._node, self._label = node, label
        self._publisher = node.create_publisher(Image, "pnec/tracks_image", 1)
        self._verdicts: Any = None
        self._previous: Tracks | None = None
        self._waiting: dict[int, tuple[Gray, Tracks, Tracks | None, str]] = {}
        self._alarm = node.every(PATIENCE_S, self._give_up)
        self._alarm.cancel()

    def add(self, gray: Gray, tracks: Tracks, frame: str) -> None:
        previous, self._previous = self._previous, tracks
        if not self._publisher.get_subscription_count():
            if self._verdicts:
                self._node.destroy_subscription(self._verdicts)
                self._verdicts = None
            return
        self._verdicts = self._verdicts or self._node.create_subscription(
            msg.Inliers, "pnec/inliers", self._take, PLAYBACK_QUEUE
        )
        self._waiting[tracks.stamp_ns] = gray, tracks, previous, frame
        judged = self._node.count_publishers(self._verdicts.topic_name)
        if not judged or len(self._waiting) > PLAYBACK_QUEUE:
            self._draw(next(iter(self._waiting)), None)
        self._alarm.reset()

    def _take(self, verdict: Any) -> None:
        if (stamp_ns := conversions.from_time(verdict.header.stamp)) in self._waiting:
            while (oldest_ns := next(iter(self._waiting))) != stamp_ns:
                del self._waiting[oldest_ns]
            self._draw(stamp_ns, np.asarray(verdict.ids, np.uint64))

    def _give_up(self) -> None:
        self._alarm.cancel()
        if self._waiting:
            self._draw(next(reversed(self._waiting)), None)
            self._waiting.clear()

    def _draw(self, stamp_ns: int, inlier_ids: Integers | None) -> None:
        gray, tracks, previous, frame = self._waiting.pop(stamp_ns)
        with self._node.surviving("the track image"):
            picture = draw_tracks(gray, tracks, previous, self._label, inlier_ids)
            self._publisher.publish(conversions.image(picture, conversions.header(stamp_ns, frame)))
