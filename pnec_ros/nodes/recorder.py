"""The recorder node: writes a result folder as it goes, and scores against a reference."""

import json
import time
from collections import deque
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from sensor_msgs.msg import Image
from std_msgs.msg import String

from pnec_ros import msg
from pnec_ros.config import load_config
from pnec_ros.evaluation.folders import check_writable, default_output
from pnec_ros.evaluation.history import summary
from pnec_ros.evaluation.results import ResultWriter
from pnec_ros.geometry.arrays import Gray
from pnec_ros.nodes import messages
from pnec_ros.nodes.base import BaseNode
from pnec_ros.nodes.listening import LATCHED, qos
from pnec_ros.nodes.options import RecorderOptions, SharedOptions
from pnec_ros.nodes.reference import Reference
from pnec_ros.nodes.score_view import ScoreView
from pnec_ros.nodes.spinning import spin

SCORE_EVERY_S = 0.1
MOST_UNSCORED = 1000
"""Frames wait for the reference to reach them, but not for ever."""
STRAGGLERS_S, MISSING_AFTER_S, IDLE_AFTER_S = 0.3, 5.0, 5.0


class RecorderNode(BaseNode):
    def __init__(self, **arguments: Any) -> None:
        super().__init__("recorder", **arguments)
        options = self.declare(RecorderOptions())
        shared = self.declare(SharedOptions())
        self._settings = asdict(load_config(shared.config))
        self._folder = Path(options.output).expanduser() if options.output else default_output()
        check_writable(self._folder)
        self._results: ResultWriter | None = None
        """Opened by the first frame, so that a run that never starts disturbs no earlier one."""
        self._unscored: deque[int] = deque(maxlen=MOST_UNSCORED)
        self._camera_frame = ""
        self._playback: dict[str, Any] = {}
        self._heard_at = 0.0
        self._picture: Gray | None = None
        self._reference, self._view = Reference(self, options, shared.lossless), ScoreView(self)
        self._pictures = self.create_subscription(Image, "pnec/tracks_image", self._take_picture, 1)
        self._rotations = self.create_subscription(
            msg.RelativeRotation, "pnec/relative_rotation", self._take, qos(1000, shared.lossless)
        )
        self.create_subscription(String, "pnec/playback", self._take_playback, LATCHED)
        self._ticker = self.every(SCORE_EVERY_S, self._tick)
        self.get_logger().info(f"Ready to record into {self._folder}")

    @property
    def _count(self) -> int:
        return self._results.count if self._results else 0

    def close(self) -> None:
        if not self._results:
            return
        self._score(self._results)
        about = self._playback.get("about") or {
            "source": self._rotations.topic_name,
            "synthetic": False,
        }
        settings = {**self._settings, "source": self._playback.get("options", {})}
        metrics = self._results.finish(
            {**about, "settings": settings}, self._fault(), self._picture
        )
        incomplete = f"\nIncomplete: {metrics['fault']}" if metrics["fault"] else ""
        print(
            f"{about['source']}: {summary(metrics)}{incomplete}\nResults: {self._folder}",
            flush=True,
        )

    def _fault(self) -> str | None:
        if not self._playback:
            return None
        if not self._playback["ended"]:
            return "the run was interrupted"
        missing = self._playback["sent"] - self._count
        return self._playback["fault"] or (
            f"{missing} frames never reached the recorder" if missing > 0 else None
        )

    def _take(self, message: Any) -> None:
        with self.surviving("a RelativeRotation"):
            estimate = messages.to_estimate(message)
            self._results = self._results or ResultWriter(self._folder)
            self._unscored.append(self._results.add(estimate))
            self._camera_frame = message.header.frame_id
            self._wake()

    def _take_picture(self, image: Any) -> None:
        with self.surviving("a track image"):
            self._picture = np.asarray(image.data, np.uint8).reshape(image.height, image.width, 3)
        # The tracker draws only while someone listens, and one picture is enough.
        if self._count:
            self.destroy_subscription(self._pictures)

    def _take_playback(self, message: Any) -> None:
        with self.surviving("the player's state"):
            state = json.loads(message.data)
            self._playback = {
                name: state[name] for name in ("about", "options", "sent", "ended", "fault")
            }
            self._wake()

    def _wake(self) -> None:
        self._heard_at = time.monotonic()
        if self._ticker.is_canceled():
            self._ticker.reset()

    def _tick(self) -> None:
        with self.surviving("a score"):
            if self._results and self._unscored:
                self._score(self._results)
            if self._playback.get("ended"):
                self._view.publish_paths()
                patience_s = (
                    STRAGGLERS_S if self._count >= self._playback["sent"] else MISSING_AFTER_S
                )
                if time.monotonic() > self._heard_at + patience_s:
                    self.exit_code = 1 if self._fault() else 0
            elif time.monotonic() > self._heard_at + IDLE_AFTER_S:
                self._ticker.cancel()

    def _score(self, results: ResultWriter) -> None:
        rows, frames = list(self._unscored), results.history.frames
        stamps_ns = frames["stamp_ns"][rows].tolist()
        poses, covered = self._reference.at(stamps_ns, self._camera_frame)
        for k in np.flatnonzero(covered):
            results.add_truth(rows[k], poses[k])
            self._view.add(rows[k], stamps_ns[k], frames["R_world_camera"][rows[k]], poses[k])
            while self._unscored.popleft() != rows[k]:  # Those before it fell into a gap.
                pass
        if covered.any():
            self._view.publish_score(self._playback.get("about", {}).get("source", ""))


def main() -> None:
    spin(lambda: [RecorderNode()])


if __name__ == "__main__":
    main()
