"""Poses over time, and the TUM, KITTI and EuRoC files that hold them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats, Integers, Mask
from pnec_ros.base.errors import InputError
from pnec_ros.base.text import Row, read_table
from pnec_ros.geometry.rotations import make_poses

SHORTEST_GAP_NS = 250_000_000
"""A pause is a gap, and is not interpolated, from this length and three usual steps."""


@dataclass(frozen=True)
class Trajectory:
    stamps_ns: Integers
    poses: Floats
    """T_world_frame, (N, 4, 4)."""

    @classmethod
    def of(
        cls, stamps_ns: Sequence[int] | Integers, poses: Sequence[Floats] | Floats
    ) -> "Trajectory":
        """Sorted by time, with the first of any poses that share a stamp."""
        stamps, rows = np.unique(np.array(stamps_ns, np.int64), return_index=True)
        return cls(stamps, np.reshape(poses, (-1, 4, 4))[rows])

    def moved_to(self, T_frame_camera: Floats) -> "Trajectory":
        return Trajectory(self.stamps_ns, self.poses @ T_frame_camera)

    @cached_property
    def longest_step_ns(self) -> float:
        return max(SHORTEST_GAP_NS, 3 * float(np.median(np.diff(self.stamps_ns))))

    def pose_at(self, stamp_ns: int) -> Floats | None:
        row = min(int(np.searchsorted(self.stamps_ns, stamp_ns)), len(self.poses) - 1)
        if self.stamps_ns[row] == stamp_ns:
            return np.asarray(self.poses[row])
        poses, covered = self.at([stamp_ns])
        return poses[0] if covered[0] else None

    def at(self, stamps_ns: Sequence[int] | Integers) -> tuple[Floats, Mask]:
        """Interpolated poses, and which stamps are covered. A tenth of a step outside still is."""
        known = self.stamps_ns
        wanted = np.array(stamps_ns, np.int64)
        if len(known) == 1 or not len(wanted):  # SciPy 1.11 has no empty Rotation.
            return np.repeat(self.poses, len(wanted), axis=0), wanted == known[0]
        after = np.clip(np.searchsorted(known, wanted), 1, len(known) - 1)
        step = known[after] - known[after - 1]
        share = (wanted - known[after - 1]) / step
        covered = np.where(
            step <= self.longest_step_ns, abs(share - 0.5) <= 0.6, (share == 0) | (share == 1)
        )
        share = np.clip(share, -0.1, 1.1)[:, None]
        first, second = self.poses[after - 1], self.poses[after]
        start = Rotation.from_matrix(first[:, :3, :3])
        turn = (start.inv() * Rotation.from_matrix(second[:, :3, :3])).as_rotvec()
        positions = (1 - share) * first[:, :3, 3] + share * second[:, :3, 3]
        return make_poses(
            (start * Rotation.from_rotvec(share * turn)).as_matrix(), positions
        ), covered


def read_trajectory(
    path: Path, form: str = "auto", option: str = "--truth-format"
) -> Trajectory | Floats:
    """A KITTI file has no stamps, and gives its poses alone."""
    header, rows = read_table(path)
    form = _recognise(header, rows[0], option) if form == "auto" else form
    if form == "kitti":
        return _kitti_poses(rows)
    values = np.array([row.numbers(1, 8) for row in rows])
    quaternions = values[:, [4, 5, 6, 3]] if form == "euroc" else values[:, 3:]
    lengths = np.linalg.norm(np.clip(quaternions, -2, 2), axis=1)
    _require(abs(lengths - 1) < 0.02, rows, "its quaternion is not of unit length")
    whole_euroc = form == "euroc" and "." not in rows[-1].fields[0]
    unit_ns = 1 if whole_euroc or _in_nanoseconds(header, rows[-1]) else 10**9
    poses = make_poses(Rotation.from_quat(quaternions).as_matrix(), values[:, :3])
    return Trajectory.of([row.stamp_ns(0, unit_ns) for row in rows], poses)


def read_stamped(path: Path, form: str) -> Trajectory:
    trajectory = read_trajectory(path, form)
    assert isinstance(trajectory, Trajectory), "only KITTI's format has no stamps"
    return trajectory


def read_times(path: Path) -> list[int]:
    """KITTI's times.txt."""
    return [row.stamp_ns(0, 10**9) for row in read_table(path, columns=1)[1]]


def _in_nanoseconds(header: str, row: Row) -> bool:
    return "[ns]" in header or abs(row.numbers(0, 1)[0]) > 1e12


def _recognise(header: str, row: Row, option: str) -> str:
    columns = len(row.fields)
    if named := re.search(r"\bq(?:_rs)?[_.]?([wx])\b", header.lower()):
        return "euroc" if named[1] == "w" else "tum"
    if columns == 12:
        return "kitti"
    if columns not in (8, 17):
        raise InputError(
            f"{row.path} has {columns} columns, but TUM's format has 8, KITTI's 12 and EuRoC's "
            f"8 or 17; name the format with {option}"
        )
    if columns == 8 and _in_nanoseconds(header, row):
        raise InputError(
            f"{row.path} has stamps in nanoseconds and no header, so its quaternions may begin or "
            f"end with w; pass {option} euroc (w first) or tum (w last)"
        )
    return "euroc" if columns == 17 else "tum"


def _kitti_poses(rows: list[Row]) -> Floats:
    matrices = np.array([row.numbers(0, 12) for row in rows]).reshape(-1, 3, 4)
    R = np.clip(matrices[:, :, :3], -2, 2)
    orthonormal = abs(R @ R.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2)) < 0.02
    _require(orthonormal & (np.linalg.det(R) > 0), rows, "it does not hold a rotation matrix")
    # The files are rounded, which alone would show as an error of 0.02 degrees.
    U, _, Vt = np.linalg.svd(R)
    return make_poses(U @ Vt, matrices[:, :, 3])


def _require(good: Mask, rows: list[Row], problem: str) -> None:
    if not good.all():
        raise rows[int(np.argmin(good))].error(problem)
