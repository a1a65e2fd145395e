"""Corrects the odometry's orientation by all that is absolute: known views, lines and gravity."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, square
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.inertial.accelerometer import Reading
from pnec_ros.mapping.database import MOST_KEYFRAMES, KeyframeDatabase
from pnec_ros.mapping.dead_reckoning import DeadReckoning, Pose
from pnec_ros.mapping.gravity import Gravity
from pnec_ros.mapping.level import Vertical, choose_heading, level_axes, tie, tilt_variance
from pnec_ros.mapping.map_file import StoredMap
from pnec_ros.mapping.map_state import MapState
from pnec_ros.mapping.rotation_graph import RotationGraph, between
from pnec_ros.mapping.vanishing import MOST_WINGS, VanishingDirections
from pnec_ros.smoother.integration import Orientation
from pnec_ros.smoother.observations import Observations
from pnec_ros.smoother.step import Step

PATIENCE = 24
"""For so many frames a snapshot can still be used."""
GRAVITY_EVERY_S, GRAVITY_LAG = 0.3, 2
"""Gravity's measurement stays so many frames behind, so that a snapshot can arrive first."""
UNKNOWN_RAD = math.radians(20)
"""A tilt or an orientation that is less sure than this counts as unknown."""
KEYFRAME_EVERY = 10
"""While lines hold the orientation, loop closure needs a view only once in so many frames."""
RECENT_S = 5.0
"""For so long a loop closure is said to hold the orientation."""
log = logging.getLogger(__name__)


class Correction(NamedTuple):
    """The map's part of an `Estimate`."""

    R_map_camera: Floats
    map_covariance: Floats
    recognised_stamp_ns: int | None
    R_level_camera: Floats | None = None
    level_covariance: Floats | None = None


class Map:
    """Its work is cut into slices, one for each frame. So no frame waits for all of it, and,
    unlike with a thread, one input gives one output."""

    def __init__(self, stored: StoredMap | None = None) -> None:
        self.measurements = 0
        """How many views and accelerometer readings it has worked through."""
        self._graph = RotationGraph(MOST_KEYFRAMES + MOST_WINGS + 13)
        self._database = KeyframeDatabase(self._graph)
        self._directions = VanishingDirections(self._graph)
        self.gravity = Gravity(self._graph)
        self._odometry = DeadReckoning()
        self._poses: deque[Pose] = deque()
        """Those after the anchor."""
        self._snapshots: deque[Snapshot] = deque(maxlen=3)
        self._work: Iterator[None] | None = None
        self._slot, self._anchor, self._updates = 0, Pose(), 0
        """The latest frame that is in the graph."""
        self._R_map_world: Floats = np.eye(3)
        self._vertical: Vertical | None = None
        self._stored_vertical: Vertical | None = None
        self._heading: Floats | None = None
        self._R_level_map: Floats | None = None
        self._frames_unkept = 0
        self._closed_ns: int | None = None
        self.searching = False
        """A stored map is loaded, and the camera has not been found in it yet."""
        if stored and stored.slots:
            self._restore(stored)

    @property
    def revision(self) -> object:
        """Differs whenever the keyframes have changed or turned."""
        return self._graph.updates, self._database.keyframes[-1:]

    def add_snapshot(self, snapshot: Snapshot) -> None:
        if snapshot.picture is not None:
            self._snapshots.append(snapshot)
            self._odometry.bridges = True

    def add_observations(self, observations: Observations, readout_s: float) -> None:
        """Of the frame that was last corrected. Call it before `correct` for the next one."""
        self._database.readout_s = readout_s
        self._odometry.pose.observations = observations

    def correct(
        self,
        orientation: Orientation,
        step: Step,
        interrupted: bool,
        focal_sigma: float,
        reading: Reading | None = None,
        log_speed_ratio: float = math.nan,
    ) -> Correction:
        graph, graph.focal_sigma = self._graph, focal_sigma
        now = self._odometry.add(orientation, step, interrupted, focal_sigma)
        now.reading, now.log_speed_ratio = reading, log_speed_ratio
        self._database.closed_with_ns = None
        self._poses.append(now)
        self._frames_unkept += 1
        if len(self._poses) > PATIENCE:
            self.gravity.integrate(self._poses.popleft())
        self._do_a_slice()
        if self._database.closed_with_ns is not None:
            self._closed_ns = now.stamp_ns
        R = self._R_map_world @ now.R
        noise, lens = self._since_anchor(now)
        covariance = graph.covariance({self._slot: EYE}, lens) + noise
        found = Correction(R, R.T @ covariance @ R, self._database.closed_with_ns)
        if not (vertical := self._vertical) or self._R_level_map is None:
            return found
        # The vertical gives the tilt, and the map the yaw.
        yaw = square(self._R_level_map[2])
        tilt = graph.covariance(between(vertical.slot, self._slot), lens) + noise
        tilt = (EYE - yaw) @ (tilt + vertical.variance * EYE) @ (EYE - yaw)
        if not tilt.trace() < 2 * UNKNOWN_RAD**2:
            return found
        level_covariance = R.T @ (tilt + yaw @ covariance @ yaw) @ R
        return found._replace(
            R_level_camera=self._R_level_map @ R, level_covariance=level_covariance
        )

    def keyframes(self) -> list[tuple[Snapshot, Floats]]:
        """Each with its R_map_camera."""
        return [(each.snapshot, self._graph.R[each.slot]) for each in self._database.keyframes]

    def state(self) -> MapState:
        wings = [each for each in self._directions.wings if each.confirmed]
        vertical = self._vertical
        recent = (
            self._closed_ns is not None
            and abs(self._odometry.pose.stamp_ns - self._closed_ns) < RECENT_S * 1e9
        )
        references = {
            "gravity": self.gravity.vertical,
            "lines": self._directions.holds,
            "known views": recent,
        }
        return MapState(
            self._R_level_map,
            math.sqrt(tilt_variance(self._graph, vertical, self._slot) / 2)
            if vertical
            else math.inf,
            [self._graph.R[wing.slot].copy() for wing in wings],
            tuple(name for name, holds in references.items() if holds),
            self.searching,
        )

    def content(self) -> tuple[object, ...]:
        """Differs whenever the map has gained a keyframe, a wing or a vertical."""
        stamps_ns = [each.snapshot.stamp_ns for each in self._database.keyframes]
        wings = [wing.slot for wing in self._directions.wings if wing.confirmed]
        return stamps_ns, wings, self._vertical and self._vertical.origin

    def stored(self) -> StoredMap:
        """A copy of what outlasts this run. The keyframes' arrays are shared, and never change."""
        wings = [replace(each) for each in self._directions.wings if each.confirmed]
        keyframes = [replace(each) for each in self._database.keyframes]
        stored = StoredMap(keyframes, wings, self._vertical or self._stored_vertical, self._heading)
        stored.R, stored.covariance = self._graph.marginal(stored.slots)
        return stored

    def _restore(self, stored: StoredMap) -> None:
        slots = dict(
            zip(stored.slots, self._graph.restore(stored.R, stored.covariance), strict=True)
        )
        self._database.restore([each.restored(slots[each.slot]) for each in stored.keyframes])
        self._directions.wings = [
            replace(each, slot=slots[each.slot], plumb=False) for each in stored.wings
        ]
        if vertical := stored.vertical:  # A slot of its own, as a wing may be dropped.
            slot = slots[vertical.slot]
            self._stored_vertical = vertical._replace(
                slot=self._graph.extend(slot, self._graph.R[slot], np.zeros((3, 3)))
            )
            if slot not in [each.slot for each in self._directions.wings]:
                self._graph.free(slot)
        self._heading, self.searching = stored.heading, True

    def _do_a_slice(self) -> None:
        self._work = self._work or self._next_work()
        if not self._work:
            return
        try:
            if next(self._work, "done"):
                self._work = None
                self.measurements += 1
        except np.linalg.LinAlgError as error:
            log.warning(
                f"a measurement is left out of the map, as its covariance is singular ({error})"
            )
            self._work = None
        if changed := self._graph.updates != self._updates:
            self._updates = self._graph.updates
            self._R_map_world = self._graph.R[self._slot] @ self._anchor.R.T
        if changed or not self._work:
            self._find_level()

    def _next_work(self) -> Iterator[None] | None:
        for snapshot in self._snapshots:
            for pose in reversed(self._poses):
                if pose.stamp_ns == snapshot.stamp_ns and pose.observations:
                    while self._snapshots.popleft() is not snapshot:
                        pass
                    return self._use_view(snapshot, pose, pose.observations)
        if len(self._poses) <= GRAVITY_LAG or not (pose := self._poses[-1 - GRAVITY_LAG]).reading:
            return None
        due = abs(pose.stamp_ns - self._anchor.stamp_ns) > GRAVITY_EVERY_S * 1e9
        return self._use_gravity(pose) if due else None

    def _use_gravity(self, pose: Pose) -> Iterator[None]:
        self._advance(pose)
        yield from ()

    def _use_view(
        self, snapshot: Snapshot, pose: Pose, observations: Observations
    ) -> Iterator[None]:
        self._advance(pose)
        if self.searching or not self._directions.holds or self._frames_unkept >= KEYFRAME_EVERY:
            self._frames_unkept = 0
            yield from self._database.add_view(self._slot, snapshot, observations)
        yield from self._directions.add_view(
            self._slot, snapshot, observations, self._database.readout_s
        )
        if gravity := self.gravity.vertical:
            self._directions.plumb(gravity)
        if self.searching and self._graph.covariance({self._slot: EYE}).trace() < UNKNOWN_RAD**2:
            self.searching = self._database.searching = False
            log.info("Found the camera in the stored map")

    def _advance(self, pose: Pose) -> None:
        """Make this frame the anchor. The graph takes its frames in order."""
        graph, earlier = self._graph, self._slot
        self._slot = graph.extend(earlier, self._R_map_world @ pose.R, *self._since_anchor(pose))
        if pose.losses > self._anchor.losses:
            self._database.note_loss()
            self._directions.held_by = None
        self._anchor = pose
        if not any(each.slot == earlier for each in self._database.keyframes[-1:]):
            graph.free(earlier)
        while (passed := self._poses.popleft()) is not pose:
            self.gravity.integrate(passed)
        self.gravity.integrate(pose)
        self.gravity.update(self._slot, pose, self._poses[0])
        if (
            (gravity := self.gravity.vertical)
            and (stored := self._stored_vertical)
            and tie(graph, stored, gravity)
        ):
            graph.free(stored.slot)
            self._stored_vertical = None

    def _since_anchor(self, pose: Pose) -> tuple[Floats, Floats]:
        C, anchor = self._R_map_world, self._anchor
        return C @ (pose.noise - anchor.noise) @ C.T, C @ (pose.lens - anchor.lens)

    def _find_level(self) -> None:
        """Gravity comes first, since lines can only guess which of their directions is up."""
        others = filter(None, (self._stored_vertical, self._directions.vertical(self._slot)))
        self._vertical = vertical = self.gravity.vertical or min(
            others, key=lambda each: tilt_variance(self._graph, each, self._slot), default=None
        )
        self._R_level_map = None
        if vertical:
            up = self._graph.R[vertical.slot] @ vertical.up
            if self._heading is None and not self.searching:
                self._heading = choose_heading(up)
            self._R_level_map = level_axes(up, self._heading)
