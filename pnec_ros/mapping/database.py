"""The keyframe database: finds loop-closure candidates for a new view, checks a verified loop for
consistency with the graph and with other loops, and decides which views to keep.
"""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.geometry import rotations
from pnec_ros.mapping.descriptors import OrbExtractor, match
from pnec_ros.mapping.keyframe import Keyframe
from pnec_ros.mapping.rotation_graph import RotationGraph
from pnec_ros.mapping.verification import LoopClosure, match_descriptors, verify

MOST_KEYFRAMES = 256
RECENT = 8
"""The latest keyframes are never dropped: after a loss, they are the likeliest to be seen."""
SETTLED_RAD = math.radians(0.05)
"""A loop closure cannot improve a relative rotation that is already known this well."""
LINKED = 0.08
"""Views that have this share of tracks in common are already tied by the smoother."""
LOOSE_RAD = math.radians(2.5)
"""A larger correction needs a second loop closure, even if it passes the chi-squared gate."""
GATE = 20.0
AGREEMENT_RAD = math.radians(1.0)
CONSISTENT_KEYFRAMES, CONSISTENT_APART_RAD = 3, math.radians(20)
"""A correction outside the gate needs loops to this many keyframes, which look this far apart."""
CANDIDATES, SEARCHED_PER_FRAME = 6, 96
ALIKE_RAD, ALIKE_OVERLAP = math.radians(6), 0.45


class _PendingLoop(NamedTuple):
    """A loop closure that waits for others to confirm it."""

    host: Keyframe
    error: Floats
    variance: float
    number: int


class KeyframeDatabase:
    def __init__(self) -> None:
        self.graph = RotationGraph(MOST_KEYFRAMES + 4)
        self.extractor = OrbExtractor()
        self.keyframes: list[Keyframe] = []
        """Oldest first."""
        self.closed_with_ns: int | None = None
        """The stamp of the keyframe that the latest correction came from."""
        self._pending: list[_PendingLoop] = []
        self._views = 0
        self.readout_s = 0.0
        """As it is known by now."""
        self._trusted = 0
        """So many of the keyframes were there before the last large correction."""

    def add_view(self, view: Keyframe) -> Iterator[None]:
        """Correct the graph by this view, and keep it if it is new. It yields between slices."""
        self._views += 1
        known = False
        for host in (yield from self._candidates(view)):
            if (coarse := match_descriptors(host, view)) is None:
                continue
            found = yield from verify(
                host, view, coarse, self._expected(host, view), self.readout_s
            )
            if found:
                near = rotations.angle_between(found.R_host_target, np.eye(3)) < 2 * ALIKE_RAD
                known = self._accept(host, view, found) and near and found.overlap > ALIKE_OVERLAP
                break
            yield
        if not known and not self._follows_closely(view):
            self._keep(view)

    def _candidates(self, view: Keyframe) -> Generator[None, None, list[Keyframe]]:
        """The two likeliest keyframes: by orientation if that is known, else by appearance."""
        if not (frames := self.keyframes):
            return []
        slots, camera = [each.slot for each in frames], view.camera
        sigmas = np.sqrt(np.abs(self.graph.variances_to(view.slot, slots)))
        sigmas[[view.shared_with(each) > LINKED for each in frames]] = 0.0
        angles = np.arccos(
            np.clip(self.graph.R[slots, :, 2] @ self.graph.R[view.slot, :, 2], -1, 1)
        )
        reach = 1.2 * math.atan(math.hypot(camera.width / camera.fx, camera.height / camera.fy) / 2)
        priority = np.sqrt(np.minimum(sigmas, 0.3)) * (
            1 - np.maximum(angles - 2 * sigmas, 0) / reach
        )
        ranked = [
            k
            for k in np.argsort(-priority, kind="stable")
            if priority[k] > 0 and sigmas[k] > SETTLED_RAD
        ]
        loose = [k for k in ranked if sigmas[k] > 4 * LOOSE_RAD]
        # Another place may lie in the same direction, so the less likely ones get their turn too.
        tight = [k for k in ranked if sigmas[k] <= 4 * LOOSE_RAD]
        others = tight[CANDIDATES:]
        first = CANDIDATES * self._views % max(len(others), 1)
        chosen = loose + tight[:CANDIDATES] + (others[first:] + others[:first])[:CANDIDATES]
        # A few are tried wherever they seem to look, or a false loop could never come to light.
        chosen += {(3 * self._views + k) % len(frames) for k in range(3)} - {*ranked}
        chosen = [k for k in chosen if sigmas[k] > SETTLED_RAD]
        scores = []
        for done, k in enumerate(chosen, start=1):
            count = match(frames[k].descriptors, frames[k].corners, view.descriptors, 3).shape[1]
            scores.append(max(count - 3, 0) * math.sqrt(min(sigmas[k], 0.3)))
            if not done % SEARCHED_PER_FRAME:
                yield
        return [frames[chosen[k]] for k in np.argsort(scores, kind="stable")[:-3:-1] if scores[k]]

    def _expected(self, host: Keyframe, view: Keyframe) -> Floats | None:
        """The rotation between the two, if it is known well enough to settle an ambiguity."""
        known = self.graph.variances_to(view.slot, [host.slot])[0] < (4 * LOOSE_RAD) ** 2
        return self.graph.R[host.slot].T @ self.graph.R[view.slot] if known else None

    def _accept(self, host: Keyframe, view: Keyframe, found: LoopClosure) -> bool:
        """Apply the loop closure if it passes the consistency check, and say whether it did."""
        graph = self.graph
        error, expected, _ = graph.innovation(host.slot, view.slot, found.R_host_target)
        noise = graph.R[view.slot] @ found.covariance @ graph.R[view.slot].T
        within_gate = bool(error @ np.linalg.solve(expected + noise, error) < GATE)
        close = math.hypot(*error) < LOOSE_RAD and expected.trace() < (4 * LOOSE_RAD) ** 2
        if not (within_gate and close):
            loop = _PendingLoop(host, error, noise.trace(), self._views)
            if (
                host.repeats
                or view.repeats
                or not (hosts := self._consistent_keyframes(loop, within_gate))
            ):
                return False
            if not within_gate:  # The keyframes made since then may rest on a false loop.
                first = max(self._trusted, 1 + max(map(self.keyframes.index, hosts)))
                suspect = [each.slot for each in self.keyframes[first:]]
                graph.loosen([*suspect, view.slot], float(error @ error))
            self._trusted, self._pending = len(self.keyframes), []
        if within_gate and expected.trace() < noise.trace():
            return True  # The odometry is more certain than this measurement.
        graph.measure(host.slot, view.slot, found.R_host_target, found.covariance)
        host.loop_closures += 1
        self.closed_with_ns = host.snapshot.stamp_ns
        return True

    def _consistent_keyframes(self, loop: _PendingLoop, within_gate: bool) -> list[Keyframe]:
        """The keyframes that have lately asked for this correction, if they are enough."""
        R = rotations.exp(loop.error)
        self._pending = [each for each in self._pending if each.number > loop.number - 12]
        hosts = [
            each.host
            for each in self._pending
            if rotations.angle_between(rotations.exp(each.error), R)
            < AGREEMENT_RAD + 2 * math.sqrt(each.variance + loop.variance)
        ]
        competitors = len(self._pending) - len(hosts)
        self._pending.append(loop)
        if len(hosts) <= competitors:
            return []
        if within_gate:
            return hosts
        axes = self.graph.R[list({each.slot for each in (*hosts, loop.host)}), :, 2]
        apart = len(axes) >= CONSISTENT_KEYFRAMES and (axes @ axes.T).min() < math.cos(
            CONSISTENT_APART_RAD
        )
        return [*hosts, loop.host] if apart else []

    def _follows_closely(self, view: Keyframe) -> bool:
        """Whether the latest keyframe still shows nearly the same."""
        if not self.keyframes:
            return False
        last = self.keyframes[-1]
        turn = rotations.angle_between(self.graph.R[last.slot], self.graph.R[view.slot])
        return turn < ALIKE_RAD and view.shared_with(last) > 0.5

    def _keep(self, view: Keyframe) -> None:
        self.keyframes.append(view)
        if len(self.keyframes) <= MOST_KEYFRAMES:
            return
        # The one that adds least looks where an older one does, and has seldom been of use.
        axes = self.graph.R[[each.slot for each in self.keyframes[:-RECENT]], :, 2]
        cosines = np.einsum("ik,jk->ij", axes, axes)
        nearest = np.where(np.tri(len(axes), k=-1, dtype=bool), cosines, -1.0).max(axis=1)
        uses = np.array([each.loop_closures for each in self.keyframes[:-RECENT]])
        least = int(np.argmin((1.001 - nearest) * (1 + uses)))
        dropped = self.keyframes.pop(least)
        self._trusted -= least < self._trusted
        self._pending = [each for each in self._pending if each.host is not dropped]
        self.graph.free(dropped.slot)
