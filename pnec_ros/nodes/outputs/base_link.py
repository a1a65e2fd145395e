"""The rotation from the robot's base to the camera at each stamp, which a pan-tilt head changes."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pnec_ros.base.arrays import Floats
from pnec_ros.geometry.rotations import R_BODY_OPTICAL, angle_between
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.sources.tf_tree import TfTree

PATIENCE_S = 0.2
"""How long an output waits for TF to reach its stamp."""
MOST_WAITING = 1000
JOINT_RATE_ERROR = 0.05
"""The relative error of a joint's rate, from its encoder's timing and from interpolating TF."""
SMALLEST_VARIANCE = 1e-9
"""robot_localization needs variances above zero."""


def joint_variance(link: Floats, earlier_link: Floats) -> float:
    return (JOINT_RATE_ERROR * angle_between(link, earlier_link)) ** 2


class _Request(NamedTuple):
    deadline: float
    camera_frame: str
    stamps_ns: Sequence[int]
    publish: Callable[..., None]


class BaseLink:
    """Holds outputs back, in their order, until TF covers their stamps. Without a base frame, the
    base is the camera in REP 103's body axes."""

    def __init__(self, node: BaseNode, tree: TfTree, base_frame: str) -> None:
        self._node, self._tree, self._base = node, tree, base_frame
        self._waiting: deque[_Request] = deque(maxlen=MOST_WAITING)
        self._alarm = node.every(PATIENCE_S / 4, self.release)
        self._alarm.cancel()
        self.trouble = ""
        """Why the latest output was withheld, if it was."""

    def turns(self, camera_frame: str) -> bool:
        return bool(self._base) and self._tree.turns(self._base, camera_frame)

    def when_known(
        self, camera_frame: str, stamps_ns: Sequence[int], publish: Callable[..., None]
    ) -> None:
        """Call `publish` with R_base_camera at each of the stamps. It is None for a later stamp
        that TF has missed, and there is no call if TF has missed the first."""
        if not self._base:
            publish(*[R_BODY_OPTICAL] * len(stamps_ns))
            return
        self._waiting.append(
            _Request(time.monotonic() + PATIENCE_S, camera_frame, stamps_ns, publish)
        )
        self.release()
        if self._waiting and self._alarm.is_canceled():
            self._alarm.reset()

    def release(self) -> None:
        while self._waiting:
            deadline, frame, stamps_ns, publish = self._waiting[0]
            linked = self._tree.links(self._base, frame) is not None
            overdue = not linked or time.monotonic() > deadline
            if not overdue and self._at(frame, stamps_ns[0], hold=False) is None:
                return
            self._waiting.popleft()
            links = [self._at(frame, stamp_ns, hold=True) for stamp_ns in stamps_ns]
            self.trouble = self._explain(frame, linked) if links[0] is None else ""
            if not self.trouble:
                with self._node.surviving("an output in the base frame"):
                    publish(*links)
        self._alarm.cancel()

    def _at(self, frame: str, stamp_ns: int, hold: bool) -> Floats | None:
        return self._tree.rotation_at(self._base, frame, stamp_ns, hold)

    def _explain(self, frame: str, linked: bool) -> str:
        if linked:
            return (
                f"the link from {self._base!r} to the camera's {frame!r} turns, and TF does not "
                "cover the image's stamp; publish the joints sooner, and on the camera's clock"
            )
        return (
            f"no TF links {self._base!r} to the camera's {frame!r}; "
            "publish that link, or unset base_frame"
        )
