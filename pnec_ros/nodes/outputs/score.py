"""The running score on topics: both paths, both poses and the RPE so far."""

import math
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import ColorRGBA, Float64
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker

from pnec_ros import msg
from pnec_ros.base.arrays import Floats
from pnec_ros.evaluation.history import borrowed_step
from pnec_ros.geometry.rotations import R_BODY_OPTICAL, angle_between
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.launch_plan.options import own_frame

MOST_PATH_POSES = 400
PATHS_EVERY_S = 1.0
"""The paths go out with each score, and this often for a subscriber that joins in a pause."""


class _Scored(NamedTuple):
    row: int
    stamp_ns: int
    R_estimate: Floats
    borrowed_position: Floats
    T_truth: Floats


class ScorePublisher:
    """A path keeps every n-th pose, and n doubles when it is full, so its cost never grows."""

    def __init__(self, node: BaseNode) -> None:
        namespace = node.get_namespace().rstrip("/")
        self._odom, *self._tips = (
            own_frame(name, namespace) for name in ("odom", "estimate", "truth")
        )
        self._publishers = [
            node.create_publisher(Path, topic, 1)
            for topic in ("pnec/path", "pnec/ground_truth/path")
        ]
        self._rpe = node.create_publisher(Float64, "pnec/rpe", 10)
        self._text = node.create_publisher(Marker, "pnec/rpe_marker", 1)
        self._score = node.create_publisher(msg.Score, "pnec/score", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._paths: list[list[Any]] = [[], []]
        self._every, self._count = 1, 0
        self._squared_errors, self._pairs = 0.0, 0
        self._T_alignment: Floats = np.eye(4)
        self._last: _Scored | None = None
        node.every(PATHS_EVERY_S, self.publish_paths)

    def add(self, row: int, stamp_ns: int, R_estimate: Floats, T_truth: Floats) -> None:
        last = self._last
        position: Floats = np.zeros(3)
        if last is None:
            self._T_alignment[:3, :3] = R_estimate
            self._T_alignment = self._T_alignment @ np.linalg.inv(T_truth)
        T_truth = self._T_alignment @ T_truth
        if last:
            position = last.borrowed_position + borrowed_step(
                last.R_estimate, last.T_truth, T_truth
            )
        if last and last.row == row - 1:
            self._squared_errors += (
                angle_between(
                    last.R_estimate.T @ R_estimate, last.T_truth[:3, :3].T @ T_truth[:3, :3]
                )
                ** 2
            )
            self._pairs += 1
        self._last = _Scored(row, stamp_ns, R_estimate, position, T_truth)
        if self._count % self._every == 0:
            for path, pose in zip(self._paths, self._stamped_poses(self._last), strict=True):
                path.append(pose)
            if len(self._paths[0]) > MOST_PATH_POSES:
                self._paths = [path[::2] for path in self._paths]
                self._every = 2 * self._every
        self._count += 1

    def publish_score(self, label: str) -> None:
        if not (last := self._last):
            return
        links = zip(self._tips, _body_poses(last), strict=True)
        self._tf.publish(
            TFMessage(
                transforms=[
                    conversions.transform(last.stamp_ns, self._odom, tip, *pose)
                    for tip, pose in links
                ]
            )
        )
        self.publish_paths()
        rpe_1_deg = math.degrees(math.sqrt(self._squared_errors / (self._pairs or math.nan)))
        self._score.publish(
            msg.Score(
                header=conversions.header(last.stamp_ns, ""),
                estimate=conversions.pose(last.R_estimate, last.borrowed_position),
                truth=conversions.pose(last.T_truth[:3, :3], last.T_truth[:3, 3]),
                rpe_1_deg=rpe_1_deg,
            )
        )
        if self._pairs:
            self._rpe.publish(Float64(data=rpe_1_deg))
            self._publish_text(last, f"{label}\nRPE_1 {rpe_1_deg:.4f} deg")

    def publish_paths(self) -> None:
        if not (last := self._last):
            return
        for publisher, path, tip in zip(
            self._publishers, self._paths, self._stamped_poses(last), strict=True
        ):
            if publisher.get_subscription_count():
                poses = path if path[-1].header.stamp == tip.header.stamp else [*path, tip]
                publisher.publish(Path(header=tip.header, poses=poses))

    def _publish_text(self, last: _Scored, text: str) -> None:
        marker = Marker(
            header=conversions.header(0, self._odom),
            type=Marker.TEXT_VIEW_FACING,
            text=text.strip(),
        )
        marker.pose = conversions.pose(np.eye(3), _body_poses(last)[1][1] + (0.0, 0.0, 6.0))
        marker.scale.z = 1.2
        marker.color = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
        self._text.publish(marker)

    def _stamped_poses(self, scored: _Scored) -> list[Any]:
        header = conversions.header(scored.stamp_ns, self._odom)
        return [
            PoseStamped(header=header, pose=conversions.pose(*pose)) for pose in _body_poses(scored)
        ]


def _body_poses(scored: _Scored) -> list[tuple[Floats, Floats]]:
    """The estimate's and the truth's, in the axes that RViz expects."""
    optical = (
        (scored.R_estimate, scored.borrowed_position),
        (scored.T_truth[:3, :3], scored.T_truth[:3, 3]),
    )
    return [
        (R_BODY_OPTICAL @ R @ R_BODY_OPTICAL.T, R_BODY_OPTICAL @ position)
        for R, position in optical
    ]
