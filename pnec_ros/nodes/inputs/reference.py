"""The recorder's reference: the camera's true pose at any stamp, from a topic or from TF."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from pnec_ros.base.arrays import Floats, Mask
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import TF_HISTORY, AdaptiveSubscription, listen_to_tf
from pnec_ros.nodes.launch_plan.options import RecorderOptions
from pnec_ros.sources.stamps import Stamps, header_stamp_ns
from pnec_ros.sources.tf_tree import TfTree, pose_of


class Reference:
    def __init__(
        self, node: BaseNode, options: RecorderOptions, lossless: bool, on_news: Callable[[], None]
    ) -> None:
        self._node, self._options, self._on_news = node, options, on_news
        self._tree = listen_to_tf(node, on_news)
        self._poses = TfTree(TF_HISTORY)
        """The topic's, as one link."""
        self._stamps = Stamps()
        self._stated_frame: str | None = None
        if not options.reference_tf_parent:
            kinds = (Odometry, PoseStamped, PoseWithCovarianceStamped)
            AdaptiveSubscription(
                node,
                {node.resolve_topic_name(options.reference): kinds},
                self._take,
                1000,
                take_latched=lossless,
                expect_latched=lossless,
            )

    def _take(self, message: Any) -> None:
        stamp_ns = self._stamps.of(header_stamp_ns(message), self._node.now_ns())
        self._poses.link("world", "body", pose_of(message), stamp_ns)
        self._stated_frame = getattr(message, "child_frame_id", "")
        self._on_news()

    def at(self, stamps_ns: Sequence[int], camera_frame: str) -> tuple[Floats, Mask]:
        """T_world_camera, and which stamps the reference has reached."""
        if parent := self._options.reference_tf_parent:
            frame = self._options.reference_frame or camera_frame
            poses, covered = self._tree.at(parent, frame, stamps_ns)
            if not self._tree.links(parent, frame):
                self._node.warn("reference", f"Not scoring: no TF links {parent!r} to {frame!r}")
        else:
            frame = (
                self._options.reference_frame
                or self._stated_frame
                or self._tree.robot_frame(camera_frame)
            )
            poses, covered = self._poses.at("world", "body", stamps_ns)
        if (extrinsic := self._tree.latest(frame, camera_frame)) is None:
            self._node.warn(
                "reference",
                "Not scoring: "
                f"no TF links the reference's {frame!r} to the camera's {camera_frame!r}; "
                "publish that link, or set reference_frame",
            )
            return poses, np.zeros_like(covered)
        return poses @ extrinsic, covered
