"""The recorder node: writes a result folder as it goes, and scores against a reference."""

import json
import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
from sensor_msgs.msg import Image
from std_msgs.msg import String

from pnec_ros import msg
from pnec_ros.base.arrays import Gray
from pnec_ros.base.estimate import Estimate
from pnec_ros.config import SECTIONS
from pnec_ros.evaluation.folders import check_writable, default_output
from pnec_ros.evaluation.results import REPORT, ResultWriter
from pnec_ros.evaluation.summary import closing_words
from pnec_ros.mapping.map_state import MapState
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.node_state import NodeState, listen_to_states, settings_of
from pnec_ros.nodes.common.spinning import spin
from pnec_ros.nodes.common.subscriptions import LATCHED, qos
from pnec_ros.nodes.inputs.keyframe_cache import KeyframeCache
from pnec_ros.nodes.inputs.reference import Reference
from pnec_ros.nodes.launch_plan.options import RecorderOptions, SharedOptions
from pnec_ros.nodes.outputs.score import ScorePublisher

SCORE_EVERY_S = 0.1
MOST_UNSCORED = 1000
"""Frames wait for the reference to reach them, but not for ever."""
STRAGGLERS_S, MISSING_AFTER_S, IDLE_AFTER_S = 0.3, 5.0, 5.0


class RecorderNode(BaseNode):
    batch_s = 0.05

    def __init__(self, **arguments: Any) -> None:
        super().__init__("recorder", **arguments)
        options = self.declare(RecorderOptions())
        shared = self.declare(SharedOptions())
        self._state = NodeState(self, "recorder")
        self._others = listen_to_states(self, self._greet)
        self._folder = Path(options.output).expanduser() if options.output else default_output()
        check_writable(self._folder)
        conversions.load_kernel()
        self._results: ResultWriter | None = None
        """Opened by the first frame, so that a run that never starts disturbs no earlier one."""
        self._unscored: deque[int] = deque(maxlen=MOST_UNSCORED)
        self._camera_frame, self._measured = "", False
        self._playback: dict[str, Any] = {}
        self._heard_at = 0.0
        self._picture: Gray | None = None
        self._reference = Reference(self, options, shared.lossless, self._wake_for_reference)
        self._view = ScorePublisher(self)
        self._pictures = self.create_subscription(Image, "pnec/tracks_image", self._take_picture, 1)
        self._rotations = self.create_subscription(
            msg.RelativeRotation, "pnec/relative_rotation", self._take, qos(1000, shared.lossless)
        )
        self._keyframe_cache = KeyframeCache(self, shared.lossless)
        self._undetailed: deque[tuple[int, Estimate]] = deque(maxlen=MOST_UNSCORED)
        self._details: dict[int, Any] = {}
        self.create_subscription(
            msg.Details, "pnec/details", self._take_details, qos(1000, shared.lossless)
        )
        self._map_state = MapState()
        self.create_subscription(msg.MapState, "pnec/map_state", self._take_map_state, LATCHED)
        self.create_subscription(String, "pnec/playback", self._take_playback, LATCHED)
        self._ticker = self.every(SCORE_EVERY_S, self._tick)
        self.get_logger().info(f"Ready to record into {self._folder}")

    @property
    def _count(self) -> int:
        return self._results.count if self._results else 0

    def _greet(self) -> None:
        self._state.update(heard_roles=sorted(self._others.keys() & {*SECTIONS}))

    def close(self) -> None:
        if not self._results:
            return
        self._score(self._results)
        about = self._playback.get("about") or {
            "source": self._rotations.topic_name,
            "synthetic": False,
        }
        settings = {
            name: settings_of(self._others[name]) if name in self._others else {}
            for name in SECTIONS
        }
        settings["source"] = self._playback.get("options", {})
        notes = [note for state in self._others.values() for note in state.notes]
        metrics = self._results.finish(
            {**about, "settings": settings, "notes": notes},
            self._fault(),
            self._picture,
            self._keyframe_cache.keyframes(),
            self._map_state,
        )
        incomplete = f"\nIncomplete: {metrics['fault']}" if metrics["fault"] else ""
        print(
            f"{closing_words(metrics)}{incomplete}\nResults: {self._folder}\n"
            f"Report: {self._folder / REPORT}",
            flush=True,
        )

    def _fault(self) -> str | None:
        if not self._playback:
            return None
        if not self._playback["ended"]:
            return "the run was interrupted"
        missing = self._playback["sent"] - self._count
        if self._playback["fault"] or missing > 0:
            return str(self._playback["fault"] or f"{missing} frames never reached the recorder")
        return None if self._measured else "no rotation was measured; the estimator's log says why"

    def _take(self, message: Any) -> None:
        with self.surviving("a RelativeRotation"):
            estimate = conversions.to_estimate(message)
            self._measured |= estimate.status.good
            found = self._playback.get("camera_yaml")
            self._results = self._results or ResultWriter(self._folder, found)
            self._unscored.append(self._results.add(estimate))
            self._undetailed.append((self._unscored[-1], estimate))
            self._join_details()
            self._camera_frame = message.header.frame_id
            self._wake()

    def _take_details(self, message: Any) -> None:
        with self.surviving("a frame's details"):
            self._details[conversions.from_time(message.header.stamp)] = message
            if len(self._details) > MOST_UNSCORED:
                del self._details[next(iter(self._details))]
            self._keyframe_cache.update(message)
            self._join_details()

    def _take_map_state(self, message: Any) -> None:
        with self.surviving("the map's state"):
            self._map_state = conversions.to_map_state(message)

    def _join_details(self) -> None:
        """The two topics keep no order between them, and a recording may lack the details."""
        for row, estimate in list(self._undetailed) if self._details else ():
            if self._results and (details := self._details.pop(estimate.stamp_ns, None)):
                while self._undetailed.popleft()[0] != row:
                    pass
                self._results.add_details(row, conversions.with_details(estimate, details))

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
            } | {"camera_yaml": state.get("camera_yaml")}
            self._wake()

    def _wake(self) -> None:
        self._heard_at = time.monotonic()
        if self._ticker.is_canceled():
            self._ticker.reset()

    def _wake_for_reference(self) -> None:
        if self._unscored and self._ticker.is_canceled():
            self._ticker.reset()

    def _tick(self) -> None:
        with self.surviving("a score"):
            if self._results and self._unscored:
                self._score(self._results)
            if self._playback.get("ended"):
                self._view.publish_paths()
                whole = self._count >= self._playback["sent"] and self._others.keys() >= {*SECTIONS}
                whole = whole and not self._undetailed
                patience_s = STRAGGLERS_S if whole else MISSING_AFTER_S
                if time.monotonic() > self._heard_at + patience_s:
                    self.exit_code = 1 if self._fault() else 0
            elif time.monotonic() > self._heard_at + IDLE_AFTER_S:
                self._ticker.cancel()  # Until the next rotation, reference or transform.

    def _score(self, results: ResultWriter) -> None:
        rows = list(self._unscored)
        frames = results.history.frames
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
