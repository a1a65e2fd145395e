"""The keyframe database: finds loop-closure candidates for a new view, checks a verified loop for
consistency with the graph and with other loops, and decides which views to keep.
"""

import math
from collections import deque
from collections.abc import Generator, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, chi_squared, length
from pnec_ros.geometry import rotations
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.mapping.descriptors import OrbExtractor, match
from pnec_ros.mapping.keyframe import Keyframe, describe, make_keyframe
from pnec_ros.mapping.rotation_graph import UNKNOWN_VARIANCE, RotationGraph
from pnec_ros.mapping.verification import LoopClosure, match_descriptors, verify
from pnec_ros.smoother.observations import Observations
from pnec_ros.tracking.keyframe_policy import FEWEST_TRACKS

MOST_KEYFRAMES = 256
RECENT = 8
"""The latest keyframes are never dropped: after a loss, they are the likeliest to be seen."""
SETTLED_RAD = math.radians(0.05)
"""A loop closure cannot improve a relative rotation that is already known this well."""
LINKED = 0.08
"""Views that have this share of tracks in common are already tied by the smoother."""
LOOSE_RAD = math.radians(2.5)
"""A larger correction needs a second loop closure, even if it passes the chi-squared gate."""
UNSURE_RAD = math.radians(10)
"""A keyframe whose direction is less sure than this is sought by appearance alone."""
LARGEST_SLIP_RAD, SLIP_SIGMAS = math.radians(15), 6.0
"""The odometry errs by no more than the larger of these. A loop closure that asks for more has
found a like place, unless it takes back an earlier correction."""
LIKE_PLACES, CLOSE_OVERLAP = 2, 0.45
"""Once so many like places were met, a loop closure counts only with this overlap."""
GATE, PENDING_VIEWS = 20.0, 12
DEAD_ZONE_SIGMAS = 2.0
"""Against a run's own odometry, a loop closure corrects only what exceeds its own error."""
AGREEMENT_RAD = math.radians(2.0)
CONSISTENT_KEYFRAMES, CONSISTENT_APART_RAD = 3, math.radians(20)
"""A correction outside the gate needs loops to this many keyframes, which look this far apart."""
CANDIDATES, SEARCHED_PER_FRAME, RIVAL_SCORE = 6, 96, 0.3
ALIKE_RAD, ALIKE_OVERLAP = math.radians(6), 0.45


class _Loop(NamedTuple):
    """A verified loop closure, beside what the graph expects of it."""

    host: Keyframe
    found: LoopClosure
    error: Floats
    expected_variance: float
    variance: float
    within_gate: bool
    number: int
    """Of the view."""

    @property
    def relocalises(self) -> bool:
        """The odometry between the two views is unknown, or wrong."""
        return not (self.within_gate and self.expected_variance < UNSURE_RAD**2)

    @property
    def needs_confirmation(self) -> bool:
        return self.relocalises or length(self.error) >= LOOSE_RAD

    def agrees_with(self, other: "_Loop") -> bool:
        return self._apart(other) < AGREEMENT_RAD + 2 * math.sqrt(self.variance + other.variance)

    def confirms(self, other: "_Loop") -> bool:
        """Whether it supports the other's correction. If that is outside the gate, this loop must
        also lie nearer to it than to no correction at all."""
        sides_with_it = other.within_gate or self._apart(other) < length(self.error)
        return sides_with_it and self.agrees_with(other)

    def _apart(self, other: "_Loop") -> float:
        return rotations.angle_between(rotations.exp(self.error), rotations.exp(other.error))


class KeyframeDatabase:
    def __init__(self, graph: RotationGraph) -> None:
        self.graph, self._extractor = graph, OrbExtractor()
        self.keyframes: list[Keyframe] = []
        """Oldest first."""
        self.closed_with_ns: int | None = None
        """The stamp of the keyframe that the latest correction came from."""
        self.readout_s = 0.0
        """As it is known by now."""
        self.searching = False
        """While the camera is not found among the restored keyframes, none of them is dropped."""
        self._pending: list[_Loop] = []
        self._ties: deque[list[_Loop]] = deque(maxlen=PENDING_VIEWS)
        self._views = 0
        self._trusted = 0
        """So many of the keyframes were there before the last large correction."""
        self._largest_correction, self._like_places = 0.0, 0
        self._before_loss: Keyframe | None = None
        self._model: Keyframe | None = None

    def restore(self, keyframes: list[Keyframe]) -> None:
        self.keyframes = keyframes
        self._trusted = len(keyframes)
        self.searching = True
        self._model = next(iter(keyframes), None)

    def note_loss(self) -> None:
        """The next view must show what the last rate predicts, or the camera was carried off."""
        self._ties.clear()
        if self.keyframes and not self.keyframes[-1].is_stored:
            self._before_loss = self.keyframes[-1]

    def add_view(self, slot: int, snapshot: Snapshot, observations: Observations) -> Iterator[None]:
        """Correct the graph by this view, and keep it if it is new. It yields between slices."""
        if len(observations.ids) < FEWEST_TRACKS:
            return
        view = make_keyframe(slot, snapshot, observations, self._model)
        self._views += 1
        loops = yield from self._check_continuity(view)
        for host in () if loops else (yield from self._candidates(view)):
            if any(self._look_alike(host, each.host) for each in loops):
                continue
            if loop := (yield from self._verify(host, view)):
                loops = [loop] if not loop.needs_confirmation else [*loops, loop]
                if not loop.needs_confirmation:
                    break
        known = False
        if loops and all(loops[0].agrees_with(each) for each in loops[1:]):
            found = loops[0].found
            near = rotations.angle_between(found.R_host_target, np.eye(3)) < 2 * ALIKE_RAD
            known = self._accept(view, loops[0]) and near and found.overlap > ALIKE_OVERLAP
        else:  # Like places stay undecided.
            self._pending += loops
        self._pending = [
            each for each in self._pending if each.number > self._views - PENDING_VIEWS
        ]
        if not known and not self._follows_closely(view):
            yield from self._describe(view)
            self._keep(view)

    def _describe(self, view: Keyframe) -> Iterator[None]:
        if not len(view.corners):
            describe(view, self._extractor, self._model)
            yield

    def _verify(self, host: Keyframe, view: Keyframe) -> Generator[None, None, _Loop | None]:
        if (coarse := match_descriptors(host, view)) is None:
            return None
        found = yield from verify(host, view, coarse, self._expected(host, view), self.readout_s)
        loops = [self._compare(host, view, each) for each in found]
        if len(loops) > 1:
            loops = self._break_tie(loops)
        if len(loops) != 1:
            yield
            return None
        return loops[0]

    def _break_tie(self, loops: list[_Loop]) -> list[_Loop]:
        """Of a wall's two motions, the graph may rule one out. Or else an earlier tie does: the
        true correction stays as the camera moves, and the false one changes."""
        if len(plausible := [each for each in loops if each.within_gate]) < 2:
            return plausible
        self._ties.append(loops)
        for earlier in self._ties:
            lasting = [each for each in loops if any(map(each.agrees_with, earlier))]
            if len(lasting) == 1:
                return lasting
        return []

    def _compare(self, host: Keyframe, view: Keyframe, found: LoopClosure) -> _Loop:
        R = self.graph.R[view.slot]
        error, expected = self.graph.innovation(host.slot, view.slot, found.R_host_target)
        noise = R @ found.covariance @ R.T
        within_gate = chi_squared(error, expected + noise) < GATE
        return _Loop(host, found, error, expected.trace(), noise.trace(), within_gate, self._views)

    def _check_continuity(self, view: Keyframe) -> Generator[None, None, list[_Loop]]:
        """After a loss, try the keyframe before it first. If that should be in view and is not,
        the orientation is unknown."""
        host, self._before_loss = self._before_loss, None
        if host not in self.keyframes or host is None:
            return []
        yield from self._describe(view)
        loop = yield from self._verify(host, view)
        if loop and loop.within_gate:
            return [loop]
        sigma = math.sqrt(abs(self.graph.variances_to(view.slot, [host.slot])[0]) / 3)
        angle = math.acos(
            min(float(self.graph.R[host.slot, :, 2] @ self.graph.R[view.slot, :, 2]), 1.0)
        )
        if loop or angle + sigma < view.half_diagonal_rad:
            self.graph.loosen([view.slot], UNKNOWN_VARIANCE)
        return []

    def _look_alike(self, a: Keyframe, b: Keyframe) -> bool:
        """Whether they look the same way, so that both would ask for the same correction."""
        return (
            rotations.angle_between(self.graph.R[a.slot], self.graph.R[b.slot])
            < a.half_diagonal_rad
        )

    def _candidates(self, view: Keyframe) -> Generator[None, None, list[Keyframe]]:
        """The two likeliest keyframes, by orientation if that is known and else by appearance; and
        the likeliest of those that look another way, since two places may look alike."""
        if not (frames := self.keyframes):
            return []
        slots = [each.slot for each in frames]
        sigmas = np.sqrt(np.abs(self.graph.variances_to(view.slot, slots)))
        sigmas[[view.shared_with(each) > LINKED for each in frames]] = 0.0
        angles = np.arccos(
            np.clip(self.graph.R[slots, :, 2] @ self.graph.R[view.slot, :, 2], -1, 1)
        )
        reach = 1.2 * view.half_diagonal_rad
        priority = np.sqrt(np.minimum(sigmas, 0.3)) * (
            1 - np.maximum(angles - 2 * sigmas, 0) / reach
        )
        ranked = [
            k
            for k in np.argsort(-priority, kind="stable")
            if priority[k] > 0 and sigmas[k] > SETTLED_RAD
        ]
        loose = [k for k in ranked if sigmas[k] > UNSURE_RAD]
        # Another place may lie in the same direction, so the less likely ones get their turn too.
        tight = [k for k in ranked if sigmas[k] <= UNSURE_RAD]
        others = tight[CANDIDATES:]
        first = CANDIDATES * self._views % max(len(others), 1)
        chosen = loose + tight[:CANDIDATES] + (others[first:] + others[:first])[:CANDIDATES]
        if not chosen and self._follows_closely(view):
            return []
        yield from self._describe(view)
        # A few are tried wherever they seem to look, or a false loop could never come to light.
        chosen += {(3 * self._views + k) % len(frames) for k in range(3)} - {*ranked}
        chosen = [k for k in chosen if sigmas[k] > SETTLED_RAD]
        scores = []
        for done, k in enumerate(chosen, start=1):
            count = match(frames[k].descriptors, frames[k].corners, view.descriptors, 3).shape[1]
            scores.append(max(count - 3, 0) * math.sqrt(min(sigmas[k], 0.3)))
            if not done % SEARCHED_PER_FRAME:
                yield
        order = [k for k in np.argsort(scores, kind="stable")[::-1] if scores[k]]
        rivals = (
            k
            for k in order[2:]
            if scores[k] > RIVAL_SCORE * scores[order[0]]
            and not self._look_alike(frames[chosen[k]], frames[chosen[order[0]]])
        )
        return [frames[chosen[k]] for k in (*order[:2], *islice(rivals, 1))]

    def _expected(self, host: Keyframe, view: Keyframe) -> Floats | None:
        """The rotation between the two, if it is known well enough to settle an ambiguity."""
        known = self.graph.variances_to(view.slot, [host.slot])[0] < UNSURE_RAD**2
        return self.graph.R[host.slot].T @ self.graph.R[view.slot] if known else None

    def _accept(self, view: Keyframe, loop: _Loop) -> bool:
        """Apply the loop closure if it passes the consistency check, and say whether it did."""
        graph = self.graph
        host = loop.host
        angle = length(loop.error)
        slip = max(LARGEST_SLIP_RAD, SLIP_SIGMAS * abs(loop.expected_variance) ** 0.5)
        if not loop.within_gate and angle > max(slip, 1.5 * self._largest_correction):
            self._like_places += 1
            return False
        if self._like_places >= LIKE_PLACES and loop.found.overlap < CLOSE_OVERLAP:
            return False
        if loop.needs_confirmation:
            if host.repeats or view.repeats or not (hosts := self._consistent_keyframes(loop)):
                return False
            if not loop.within_gate:  # The keyframes made since then may rest on a false loop.
                first = max(self._trusted, 1 + max(map(self.keyframes.index, hosts)))
                suspect = [each.slot for each in self.keyframes[first:]]
                graph.loosen([*suspect, view.slot], float(loop.error @ loop.error))
            self._trusted, self._pending = len(self.keyframes), []
            self._ties.clear()
            self._largest_correction = max(self._largest_correction, angle)
        if loop.within_gate and loop.expected_variance < loop.variance and not host.is_stored:
            return True  # The odometry is more certain than this measurement.
        dead_zone = 0.0 if host.is_stored or loop.relocalises else DEAD_ZONE_SIGMAS
        graph.measure(
            host.slot, view.slot, loop.found.R_host_target, loop.found.covariance, dead_zone
        )
        host.loop_closures += 1
        self.closed_with_ns = host.snapshot.stamp_ns
        return True

    def _consistent_keyframes(self, loop: _Loop) -> list[Keyframe]:
        """The keyframes that have lately asked for this correction, if they are enough."""
        hosts = [each.host for each in self._pending if each.confirms(loop)]
        competitors = len(self._pending) - len(hosts)
        self._pending.append(loop)
        if len(hosts) <= competitors:
            return []
        if loop.within_gate:
            return hosts
        axes = self.graph.R[list({each.slot for each in (*hosts, loop.host)}), :, 2]
        apart = (axes @ axes.T).min() < math.cos(CONSISTENT_APART_RAD)
        return [*hosts, loop.host] if apart and len(axes) >= CONSISTENT_KEYFRAMES else []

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
        if self.searching and len(self.keyframes) - self._trusted > 1:
            self._drop(self._trusted)
            return
        # The one that adds least looks where an older one does, and has seldom been of use.
        axes = self.graph.R[[each.slot for each in self.keyframes[:-RECENT]], :, 2]
        cosines = np.einsum("ik,jk->ij", axes, axes)
        nearest = np.where(np.tri(len(axes), k=-1, dtype=bool), cosines, -1.0).max(axis=1)
        uses = np.array([each.loop_closures for each in self.keyframes[:-RECENT]])
        self._drop(int(np.argmin((1.001 - nearest) * (1 + uses))))

    def _drop(self, index: int) -> None:
        dropped = self.keyframes.pop(index)
        self._trusted -= index < self._trusted
        self._pending = [each for each in self._pending if each.host is not dropped]
        self.graph.free(dropped.slot)
