"""Corrects the odometry's orientation by loop closure: snapshots in, the map's orientation out."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats
from pnec_ros.base.estimate import Estimate, Status
from pnec_ros.geometry import rotations
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.mapping.database import KeyframeDatabase
from pnec_ros.mapping.keyframe import make_keyframe
from pnec_ros.mapping.rotation_graph import lens_effect
from pnec_ros.smoother.observations import Observations

WILDEST_RATE = 6.0
"""rad/s: after a loss, a view may turn up wherever this could have taken it."""
PATIENCE = 16
"""For so many frames a snapshot can still be used."""
log = logging.getLogger(__name__)


@dataclass
class _Pose:
    """A frame's odometry. `noise` and `lens` are summed from the first frame, in world axes."""

    stamp_ns: int
    R_world_camera: Floats
    noise: Floats
    lens: Floats
    observations: Observations | None = None
    """They come a frame later, when the shutter's distortion is known."""


class Correction(NamedTuple):
    """The map's part of an `Estimate`."""

    R_map_camera: Floats
    map_covariance: Floats
    recognised_stamp_ns: int | None


class Map:
    """Its work is cut into slices, one for each frame. So no frame waits for all of it, and,
    unlike with a thread, one input gives one output."""

    def __init__(self) -> None:
        self.revision = 0
        """Goes up whenever the keyframes may have changed."""
        self._database = KeyframeDatabase()
        self._poses: deque[_Pose] = deque(maxlen=PATIENCE)
        self._snapshots: deque[Snapshot] = deque(maxlen=3)
        self._work: Iterator[None] | None = None
        self._slot, self._anchor = 0, _Pose(0, np.eye(3), np.zeros((3, 3)), np.zeros(3))
        """The latest frame that is in the graph."""
        self._R_map_world: Floats = np.eye(3)
        self._lost_s = 0.0

    def add_snapshot(self, snapshot: Snapshot) -> None:
        if snapshot.picture is not None:
            self._snapshots.append(snapshot)

    def keyframes(self) -> list[tuple[Snapshot, Floats]]:
        """Each with its R_map_camera."""
        return [
            (each.snapshot, self._database.graph.R[each.slot]) for each in self._database.keyframes
        ]

    def add_observations(self, observations: Observations, readout_s: float) -> None:
        """Of the frame that was last corrected. Call it before `correct` for the next one."""
        self._database.readout_s = readout_s
        (self._poses[-1] if self._poses else self._anchor).observations = observations

    def correct(
        self, estimate: Estimate, drift: Floats, interrupted: bool, focal_sigma: float
    ) -> Correction:
        """`drift` is the covariance that the frame's step has added to the odometry's."""
        self._database.graph.focal_sigma = focal_sigma
        now = self._add_pose(estimate, drift, interrupted)
        self._database.closed_with_ns = None
        self._work = self._work or self._next_work()
        try:
            if self._work and next(self._work, "done"):
                self._work, self.revision = None, self.revision + 1
        except np.linalg.LinAlgError as error:
            log.warning(f"a loop closure is dropped, as its covariance is singular ({error})")
            self._work = None
        graph, anchor = self._database.graph, self._anchor
        if self._database.closed_with_ns is not None:
            self._R_map_world = graph.R[self._slot] @ anchor.R_world_camera.T
        R = self._R_map_world @ estimate.R_world_camera
        covariance = R.T @ graph.covariance(self._slot, *self._since_anchor(now)) @ R
        return Correction(R, covariance, self._database.closed_with_ns)

    def _add_pose(self, estimate: Estimate, drift: Floats, interrupted: bool) -> _Pose:
        last, R = self._poses[-1] if self._poses else self._anchor, estimate.R_world_camera
        if estimate.status is Status.LOST:
            before = min(WILDEST_RATE * self._lost_s, math.pi)
            self._lost_s += abs(estimate.stamp_ns - estimate.host_stamp_ns) * 1e-9
            self._lost_s = math.inf if interrupted else self._lost_s
            noise = (min(WILDEST_RATE * self._lost_s, math.pi) ** 2 - before**2) * EYE
        else:
            self._lost_s, noise = 0.0, R @ drift @ R.T
        lens = R @ lens_effect(
            rotations.log(estimate.R_host_target), self._database.graph.focal_sigma
        )
        self._poses.append(_Pose(estimate.stamp_ns, R, last.noise + noise, last.lens + lens))
        return self._poses[-1]

    def _since_anchor(self, pose: _Pose) -> tuple[Floats, Floats]:
        C, anchor = self._R_map_world, self._anchor
        return C @ (pose.noise - anchor.noise) @ C.T, C @ (pose.lens - anchor.lens)

    def _next_work(self) -> Iterator[None] | None:
        for snapshot in self._snapshots:
            for pose in reversed(self._poses):
                if pose.stamp_ns == snapshot.stamp_ns and pose.observations:
                    while self._snapshots.popleft() is not snapshot:
                        pass
                    while self._poses.popleft() is not pose:  # The graph takes its frames in order.
                        pass
                    return self._close_loop(snapshot, pose, pose.observations)
        return None

    def _close_loop(
        self, snapshot: Snapshot, pose: _Pose, observations: Observations
    ) -> Iterator[None]:
        database = self._database
        view = make_keyframe(snapshot, observations, database.extractor)
        R, earlier = self._R_map_world @ pose.R_world_camera, self._slot
        view.slot = self._slot = database.graph.extend(earlier, R, *self._since_anchor(pose))
        self._anchor = pose
        if not database.keyframes or database.keyframes[-1].slot != earlier:
            database.graph.free(earlier)
        yield
        yield from database.add_view(view)
