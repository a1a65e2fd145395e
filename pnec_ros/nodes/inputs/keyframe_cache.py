"""The recorder's copy of the keyframes, for the report's panorama."""

from typing import Any

from pnec_ros import msg
from pnec_ros.base.arrays import Floats
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import qos
from pnec_ros.nodes.inputs import snapshots

UNDECIDED = 16
"""So many of the latest snapshots may still become keyframes."""


class KeyframeCache:
    def __init__(self, node: BaseNode, lossless: bool) -> None:
        self._node = node
        self._snapshots: dict[int, Snapshot] = {}
        self._orientations: dict[int, Any] = {}
        node.create_subscription(
            msg.Snapshot, snapshots.TOPIC, self._take, qos(UNDECIDED, lossless)
        )

    def update(self, details: Any) -> None:
        self._orientations = conversions.to_keyframes(details) or self._orientations

    def keyframes(self) -> list[tuple[Snapshot, Floats]]:
        kept = (each for each in self._orientations.items() if each[0] in self._snapshots)
        return [(self._snapshots[stamp_ns], R) for stamp_ns, R in kept]

    def _take(self, message: Any) -> None:
        with self._node.surviving("a Snapshot"):
            if (snapshot := conversions.to_snapshot(message)).picture is not None:
                self._snapshots[snapshot.stamp_ns] = snapshot
            for stamp_ns in list(self._snapshots)[:-UNDECIDED]:
                if stamp_ns not in self._orientations:
                    del self._snapshots[stamp_ns]
