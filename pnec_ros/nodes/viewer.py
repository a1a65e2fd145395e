"""The viewer node: draws the estimator's and the recorder's topics for RViz."""

import json
import time
from typing import Any

import numpy as np
from sensor_msgs.msg import Image
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from pnec_ros import msg
from pnec_ros.base.arrays import EYE
from pnec_ros.base.estimate import Estimate, Status
from pnec_ros.evaluation.live_view.panel import draw_panel
from pnec_ros.evaluation.live_view.scene import Correction, Scene
from pnec_ros.geometry.rotations import angle_between
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.spinning import spin
from pnec_ros.nodes.common.subscriptions import LATCHED, listen_to_tf, qos
from pnec_ros.nodes.launch_plan.options import ViewerOptions, own_frame
from pnec_ros.nodes.outputs import markers

DRAW_EVERY_S, REPEAT_EVERY_S, SILENT_AFTER_S = 0.1, 1.0, 2.0
HISTORY = 100
"""Frames are kept until their details and their score have come."""


class ViewerNode(BaseNode):
    """A process of its own, so that no pose waits for a drawing."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__("viewer", **arguments)
        self._options = options = self.declare(ViewerOptions())
        conversions.load_kernel()
        namespace = self.get_namespace().rstrip("/")
        self._frame = own_frame("view", namespace)
        odom = options.odom_frame or own_frame("odom", namespace)
        self._tree = listen_to_tf(self) if options.base_frame else None
        self._scene, self._levelled = Scene(), False
        self._halves: dict[int, Any] = {}
        """The RelativeRotation or the Details of a frame, whichever has come first."""
        self._estimates: dict[int, Estimate] = {}
        self._latest: Estimate | None = None
        self._score: Any = None
        self._heard_at = self._scored_at = self._repeated_at = -np.inf
        self._moved = self._keyframes_changed = self._ended = False
        self._markers = self.create_publisher(MarkerArray, "pnec/view/markers", 10)
        self._panel = self.create_publisher(Image, "pnec/view/panel", 1)
        link = conversions.transform(0, odom, self._frame, EYE, np.zeros(3))
        self.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
            TFMessage(transforms=[link])
        )
        for kind, topic in ((msg.RelativeRotation, "relative_rotation"), (msg.Details, "details")):
            self.create_subscription(
                kind, f"pnec/{topic}", self._take, qos(HISTORY, options.playback)
            )
        self.create_subscription(msg.Score, "pnec/score", self._take_score, 10)
        self.create_subscription(msg.MapState, "pnec/map_state", self._take_map_state, LATCHED)
        if options.playback:
            self.create_subscription(String, "pnec/playback", self._take_playback, LATCHED)
        self.every(DRAW_EVERY_S, self._draw)

    def _take(self, message: Any) -> None:
        with self.surviving("a frame"):
            stamp_ns = conversions.from_time(message.header.stamp)
            other = self._halves.pop(stamp_ns, None)
            if other is None or type(other) is type(message):
                _remember(self._halves, stamp_ns, message)
            elif isinstance(message, msg.Details):
                self._add_frame(other, message)
            else:
                self._add_frame(message, other)

    def _add_frame(self, rotation: Any, details: Any) -> None:
        estimate = conversions.with_details(conversions.to_estimate(rotation), details)
        last = self._latest
        if estimate.status is Status.INITIALIZING:
            self._scene = Scene()
            self._levelled = False
            self._keyframes_changed = True
        scene = self._scene
        if self._tree and not self._levelled:
            link = self._tree.latest(self._options.base_frame, rotation.header.frame_id)
            if link is not None:
                scene.R_view_world, self._levelled = link[:3, :3], True
        if keyframes := conversions.to_keyframes(details):
            scene.keyframes, self._keyframes_changed = keyframes, True
        if last and estimate.recognised_stamp_ns is not None:
            before, after = (each.R_map_camera @ each.R_world_camera.T for each in (last, estimate))
            found_ns, R = estimate.recognised_stamp_ns, estimate.R_map_camera
            scene.corrections.append(
                Correction(estimate.stamp_ns, found_ns, R, angle_between(before, after))
            )
            scene.correction_count += 1
            self._keyframes_changed = True
        _remember(self._estimates, estimate.stamp_ns, estimate)
        self._latest = estimate
        self._heard_at = time.monotonic()
        self._moved = True

    def _take_map_state(self, message: Any) -> None:
        with self.surviving("the map's state"):
            self._scene.map_state = state = conversions.to_map_state(message)
            if state.R_level_map is not None:
                self._scene.R_view_world, self._levelled = state.R_level_map, True
            self._moved = self._keyframes_changed = True

    def _take_score(self, score: Any) -> None:
        self._score = score
        self._scored_at = time.monotonic()
        self._moved = True

    def _take_playback(self, message: Any) -> None:
        with self.surviving("the player's state"):
            self._ended = bool(json.loads(message.data)["ended"])

    def _choose_frame(self) -> None:
        """With a truth, show the frame last scored, so that both are of one moment."""
        scene, score, self._score = self._scene, self._score, None
        if self._scored_at < self._heard_at - SILENT_AFTER_S:
            scene.estimate, scene.R_truth = self._latest, None
        elif score and (estimate := self._estimates.get(conversions.from_time(score.header.stamp))):
            (R, position), (R_truth, true_position) = map(
                conversions.to_pose, (score.estimate, score.truth)
            )
            scene.estimate, scene.rpe_1_deg = estimate, score.rpe_1_deg
            scene.R_truth = estimate.R_world_camera @ R.T @ R_truth
            if self._options.playback:
                scene.extend_path(position, true_position)
        elif score:
            self._score = score

    def _draw(self) -> None:
        with self.surviving("the view"):
            now = time.monotonic()
            repeat = now > self._repeated_at + REPEAT_EVERY_S  # For an RViz that starts late.
            if not (self._moved or repeat):
                return
            self._choose_frame()
            drawn = markers.camera(self._frame, self._scene)
            if repeat:
                drawn = drawn + markers.compass(self._frame)
                self._repeated_at = now
            if repeat or self._keyframes_changed:
                drawn += markers.keyframes(self._frame, self._scene)
                drawn.append(markers.directions(self._frame, self._scene))
            self._moved = self._keyframes_changed = False
            self._markers.publish(MarkerArray(markers=drawn))
            waiting = "Waiting for images" if now > self._heard_at + SILENT_AFTER_S else ""
            panel = draw_panel(self._scene, "Playback finished" if self._ended else waiting)
            self._panel.publish(conversions.image(panel, conversions.header(0, self._frame)))


def _remember(by_stamp: dict[int, Any], stamp_ns: int, value: Any) -> None:
    by_stamp.pop(stamp_ns, None)
    by_stamp[stamp_ns] = value
    if len(by_stamp) > HISTORY:
        del by_stamp[next(iter(by_stamp))]


def main() -> None:
    spin(lambda: [ViewerNode()])


if __name__ == "__main__":
    main()
