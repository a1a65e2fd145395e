"""Our frames on /tf, and their link to the robot's own."""

import numpy as np
from tf2_msgs.msg import TFMessage

from pnec_ros.base.arrays import Floats
from pnec_ros.geometry.rotations import R_BODY_OPTICAL
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import deliver_waiting
from pnec_ros.nodes.launch_plan.options import EstimatorOptions, own_frame
from pnec_ros.sources.tf_tree import REWOUND_NS, TfTree

ORIGIN = np.zeros(3)
UNLINKED_TWISTS = 20
"""/tf_static has had time to arrive after so many twists."""


class Broadcaster:
    def __init__(self, node: BaseNode, options: EstimatorOptions, tree: TfTree) -> None:
        self._node, self._options, self._tree = node, options, tree
        namespace = node.get_namespace().rstrip("/")
        self.map, self._level = own_frame("map", namespace), own_frame("level", namespace)
        self.odom = options.odom_frame or own_frame("odom", namespace)
        self._child = options.child_frame or own_frame("body", namespace)
        self.body = options.base_frame or self._child
        self._publisher = (
            node.create_publisher(TFMessage, "/tf", 100) if options.publish_tf else None
        )
        self._linked, self._unlinked_twists = False, 0
        self._clock = LoopingClock(node)

    def send(
        self,
        stamp_ns: int,
        camera_frame: str,
        R_odom_body: Floats,
        R_map_odom: Floats,
        R_map_level: Floats | None,
    ) -> None:
        options, links = self._options, []
        if options.invert_tf:
            links.append((self.body, self.odom, R_odom_body.T))
        else:
            links.append((self.odom, self._child, R_odom_body))
        if options.invert_tf or options.odom_frame:  # The fixed frame has a parent already.
            links.append((self.odom, self.map, R_map_odom.T))
        else:
            links.append((self.map, self.odom, R_map_odom))
        if R_map_level is not None:
            links.append((self.map, self._level, R_map_level))
        above_camera = self._tree.ancestry(camera_frame)
        self._linked = bool(options.base_frame) or self.body in above_camera
        if self._publisher is None:
            return
        if self._may_hang_from(camera_frame):
            # Then TF leads from the robot's base to our body frame, which ekf_node needs.
            R_body_root = np.eye(3) if options.invert_tf else (R_map_odom @ R_odom_body).T
            root = self.body if options.invert_tf else self.map
            links.append((camera_frame, root, R_BODY_OPTICAL.T @ R_body_root))
            self._linked = True
        if not self._clock.is_from_the_last_loop(stamp_ns):
            transforms = [conversions.transform(stamp_ns, *link, ORIGIN) for link in links]
            self._publisher.publish(TFMessage(transforms=transforms))

    def _may_hang_from(self, camera_frame: str) -> bool:
        """Whether the camera is fixed to a robot's base, and our frames are linked to nothing."""
        options = self._options
        ours = {self.map, self.odom, self.body}
        if options.base_frame or options.odom_frame or options.child_frame:
            return False
        above = self._tree.ancestry(camera_frame)
        base = next((each for each in above if each.rpartition("/")[2].startswith("base")), None)
        root = self.body if options.invert_tf else self.map
        return (
            base is not None
            and not self._tree.turns(base, camera_frame)
            and (self._tree.ancestry(root)[1:2] or [camera_frame]) == [camera_frame]
            and ours.isdisjoint(above)
        )

    def warn_if_unlinked(self) -> None:
        """Call it for each twist that has a subscriber. It speaks once."""
        self._unlinked_twists += not self._linked
        if not self._linked and self._unlinked_twists == UNLINKED_TWISTS:
            self._node.warn(
                "unlinked",
                f"The twist is in {self.body!r}, which no fixed TF links to a robot's base, so "
                "robot_localization would drop it; set base_frame",
            )


class LoopingClock:
    """When a bag loops, tf2 clears its buffer. A late transform from the end of the last loop would
    then make it ignore those of the new one as too old."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._now_ns = self._stamp_ns = 0

    def is_from_the_last_loop(self, stamp_ns: int) -> bool:
        # The clock may have gone back while this frame was being estimated.
        clocks = (each for each in self._node.subscriptions if each.topic_name == "/clock")
        deliver_waiting(self._node, clocks)
        now_ns = self._node.now_ns()
        clock_went_back = now_ns < self._now_ns - REWOUND_NS
        if clock_went_back and 0 <= stamp_ns - self._stamp_ns < REWOUND_NS:
            return True
        self._now_ns, self._stamp_ns = now_ns, stamp_ns
        return False
