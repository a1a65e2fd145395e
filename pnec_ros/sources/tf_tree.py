"""TF, as far as we need it: static links, and moving ones interpolated over time."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats, Mask
from pnec_ros.geometry.rotations import exp, from_quaternion, log, make_poses
from pnec_ros.sources.stamps import Stamps, header_stamp_ns
from pnec_ros.sources.trajectory import Trajectory

REWOUND_NS = 10**9
"""Live, a link whose stamp goes back so far begins anew, as when a bag loops."""
LONGEST_STEP_NS = 500_000_000
"""A link that turns is not interpolated over a longer pause."""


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
        self._changed: set[str] = set()
        """The frames on /tf whose link has ever turned."""
        self._stamps: dict[str, Stamps] = defaultdict(lambda: Stamps(bool(history)))

    def add(self, transform: Any, static: bool, received_ns: int = 0) -> None:
        parent, child = transform.header.frame_id, transform.child_frame_id
        stamp_ns = self._stamps[child].of(header_stamp_ns(transform), received_ns)
        self.link(parent, child, pose_of(transform), None if static else stamp_ns)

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
        if self._history and poses:
            newest_ns, newest = next(reversed(poses.items()))
            if abs(newest[:3, :3] - pose[:3, :3]).max() > 1e-9:
                self._changed.add(child)
            if stamp_ns < newest_ns - REWOUND_NS:
                poses.clear()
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

    def turns(self, parent: str, child: str) -> bool:
        """Whether a link between the two has been seen to turn, as on a pan-tilt head."""
        above, below = self.links(parent, child) or ([], [])
        return not self._changed.isdisjoint(above + below)

    def rotation_at(self, parent: str, child: str, stamp_ns: int, hold: bool) -> Floats | None:
        """R_parent_child at a recent stamp, or None unless every link covers it. With `hold`, a
        link that has never turned covers all stamps."""
        if (links := self.links(parent, child)) is None:
            return None
        ends = [np.eye(3), np.eye(3)]
        for side, frames in enumerate(links):
            for frame in frames:
                if (R := self._link_rotation(frame, stamp_ns, hold)) is None:
                    return None
                ends[side] = R @ ends[side]
        return np.asarray(ends[0].T @ ends[1])

    def _link_rotation(self, frame: str, stamp_ns: int, hold: bool) -> Floats | None:
        if frame in self._static:
            return self._static[frame][:3, :3]
        poses, after_ns = self._moving[frame], None
        if hold and frame not in self._changed:
            return next(iter(poses.values()))[:3, :3]
        for before_ns in reversed(poses):
            if before_ns == stamp_ns:
                return poses[before_ns][:3, :3]
            if before_ns < stamp_ns:
                if after_ns is None or after_ns - before_ns > LONGEST_STEP_NS:
                    return None
                before, after = poses[before_ns][:3, :3], poses[after_ns][:3, :3]
                share = (stamp_ns - before_ns) / (after_ns - before_ns)
                return np.asarray(before @ exp(share * log(before.T @ after)))
            after_ns = before_ns
        return None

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
