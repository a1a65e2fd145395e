"""TF, as far as we need it: static links, and moving ones interpolated over time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats, Mask
from pnec_ros.geometry.rotations import from_quaternion, make_poses
from pnec_ros.sources.images import stamp_of
from pnec_ros.sources.trajectory import Trajectory


def pose_matrix(position: Any, orientation: Any) -> Floats:
    """From the two fields of a Pose or a Transform."""
    translation = (position.x, position.y, position.z)
    if not np.isfinite(translation).all():
        raise ValueError(f"the position {translation} is not finite")
    return make_poses(
        from_quaternion((orientation.x, orientation.y, orientation.z, orientation.w)), translation
    )


def pose_of(message: Any) -> Floats:
    """Of a PoseStamped, a PoseWithCovarianceStamped, an Odometry or a TransformStamped."""
    if hasattr(message, "transform"):
        return pose_matrix(message.transform.translation, message.transform.rotation)
    pose = getattr(message.pose, "pose", message.pose)
    return pose_matrix(pose.position, pose.orientation)


class TfTree:
    """With `history`, a moving link keeps only that many of its latest poses."""

    def __init__(self, history: int | None = None) -> None:
        self._history = history
        self._parents: dict[str, str] = {}
        self._static: dict[str, Floats] = {}
        self._moving: dict[str, dict[int, Floats]] = defaultdict(dict)

    def add(self, transform: Any, static: bool, received_ns: int = 0) -> None:
        parent, child = transform.header.frame_id, transform.child_frame_id
        self.link(
            parent, child, pose_of(transform), None if static else stamp_of(transform, received_ns)
        )

    def link(self, parent: str, child: str, pose: Floats, stamp_ns: int | None) -> None:
        parent, child = parent.lstrip("/"), child.lstrip("/")
        if self._parents.get(child) != parent:
            if child in self.ancestry(parent):
                raise ValueError(f"the link from {parent} to {child} would close a loop")
            self._parents[child] = parent
            self._static.pop(child, None)
            self._moving.pop(child, None)
        if stamp_ns is None:
            self._static[child] = pose
            return
        poses = self._moving[child]
        poses[stamp_ns] = pose
        if self._history and len(poses) > self._history:
            del poses[next(iter(poses))]

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root."""
        line = [frame.lstrip("/")]
        while line[-1] in self._parents:
            line.append(self._parents[line[-1]])
        return line

    def robot_frame(self, camera_frame: str) -> str:
        """The best guess at whose pose a message gives that does not say."""
        return "base_link" if self.links("base_link", camera_frame) else camera_frame

    def moving_frames(self) -> list[str]:
        """Those whose link changes. Old bags repeat their fixed links on /tf."""
        return [frame for frame in self._moving if self._fixed(frame) is None]

    def stamps(self, frame: str) -> list[int]:
        return sorted(self._moving[frame])

    def links(self, parent: str, child: str) -> tuple[list[str], list[str]] | None:
        """The frames from each up to their common ancestor, or None if they have none."""
        above, below = self.ancestry(parent), self.ancestry(child)
        common = next((frame for frame in below if frame in above), None)
        return (
            None if common is None else (above[: above.index(common)], below[: below.index(common)])
        )

    def latest(self, parent: str, child: str) -> Floats | None:
        """T_parent_child from each link's newest pose."""
        if (links := self.links(parent, child)) is None:
            return None
        ends = [np.eye(4), np.eye(4)]
        for side, frames in enumerate(links):
            for frame in frames:
                newest = (
                    self._static[frame]
                    if frame in self._static
                    else next(reversed(self._moving[frame].values()))
                )
                ends[side] = newest @ ends[side]
        return np.asarray(np.linalg.inv(ends[0]) @ ends[1])

    def at(self, parent: str, child: str, stamps_ns: Sequence[int]) -> tuple[Floats, Mask]:
        """T_parent_child at each stamp, and which stamps every link covers."""
        ends = np.tile(np.eye(4), (2, len(stamps_ns), 1, 1))
        if (links := self.links(parent, child)) is None:
            return ends[0], np.zeros(len(stamps_ns), bool)
        covered = np.ones(len(stamps_ns), bool)
        for side, frames in enumerate(links):
            for frame in frames:
                if (poses := self._fixed(frame)) is None:
                    known = self._moving[frame]
                    poses, valid = Trajectory.of(list(known), list(known.values())).at(stamps_ns)
                    # Live, a later pose is on its way, so wait for it and don't extrapolate.
                    covered &= valid & (
                        np.array(stamps_ns) <= max(known) if self._history else True
                    )
                ends[side] = poses @ ends[side]
        return np.linalg.inv(ends[0]) @ ends[1], covered

    def _fixed(self, frame: str) -> Floats | None:
        if frame in self._static or self._history:
            return self._static.get(frame)
        first, *rest = self._moving[frame].values()
        return first if all(np.array_equal(first, pose) for pose in rest) else None
