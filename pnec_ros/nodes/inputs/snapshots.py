"""The estimator's side of the snapshots, which travel beside the tracks."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pnec_ros import msg
from pnec_ros.base.tracks import Tracks
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import deliver_waiting, qos

TOPIC = "pnec/snapshot"
QUEUE = 4
PATIENCE_S = {False: 0.1, True: 3.0}
"""For an epoch's first snapshot: live, and in playback."""


class Snapshots:
    """Two topics keep no order, so whatever has come is taken before each frame."""

    def __init__(
        self, node: BaseNode, on_snapshot: Callable[[Snapshot], None], lossless: bool
    ) -> None:
        self._node, self._on_snapshot, self._patience_s = node, on_snapshot, PATIENCE_S[lossless]
        self.latest: Snapshot | None = None
        self._epoch: int | None = None
        self._subscription = node.create_subscription(
            msg.Snapshot, TOPIC, self._take, qos(QUEUE, lossless)
        )

    def complete(self, tracks: Tracks) -> Tracks:
        """With what the Tracks message does not say of the camera, if that is known."""
        deliver_waiting(self._node, [self._subscription])
        if tracks.epoch != self._epoch and self._node.count_publishers(
            self._subscription.topic_name
        ):
            deadline = time.monotonic() + self._patience_s
            while not self._describes(tracks) and time.monotonic() < deadline:
                time.sleep(0.001)
                deliver_waiting(self._node, [self._subscription])
        self._epoch = tracks.epoch
        return tracks if self.latest is None else _seen_by(tracks, self.latest.camera)

    def _describes(self, tracks: Tracks) -> bool:
        return self.latest is not None and (
            self.latest.epoch == tracks.epoch or self.latest.stamp_ns > tracks.stamp_ns
        )

    def _take(self, message: Any) -> None:
        with self._node.surviving("a Snapshot"):
            self.latest = conversions.to_snapshot(message)
            self._on_snapshot(self.latest)


def _seen_by(tracks: Tracks, camera: Camera) -> Tracks:
    return replace(
        tracks,
        width=camera.width,
        height=camera.height,
        readout_s=camera.readout_s,
        focal_sigma=camera.focal_sigma,
    )
