"""The keyframes: which to compare a new view with, what to believe, and which to keep."""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.geometry import rotations
from pnec_ros.memory.descriptors import Describer, match
from pnec_ros.memory.graph import Graph
from pnec_ros.memory.keyframe import Keyframe
from pnec_ros.memory.recognition import Recognition, outline, recognise

MOST_KEYFRAMES = 256
RECENT = 8
"""The latest keyframes are never dropped: after a loss, they are the likeliest to be seen."""
SETTLED_RAD = math.radians(0.05)
"""No recognition improves on a rotation that is known so well."""
LINKED = 0.08
"""Nor on one between views that share so many tracks, as the window has made it already."""
LOOSE_RAD = math.radians(2.5)
"""Past this, agreeing with the covariance proves little, and a second view must confirm."""
GATE = 20.0
AGREEMENT_RAD = math.radians(1.0)
WITNESSES, WITNESSES_APART_RAD = 3, math.radians(20)
"""So many keyframes, which look so far apart, overrule what the graph is sure of."""
CANDIDATES, SEARCHED_PER_FRAME = 6, 96
ALIKE_RAD, ALIKE_OVERLAP = math.radians(6), 0.45


class _Claim(NamedTuple):
    """A recognition that waits to be confirmed."""

    host: Keyframe
    miss: Floats
    variance: float
    number: int


class Atlas:
    def __init__(self) -> None:
        self.graph = Graph(MOST_KEYFRAMES + 4)
        self.describer = Describer()
        self.keyframes: list[Keyframe] = []
        """Oldest first."""
        self.recognised_ns: int | None = None
        """The stamp of the keyframe that the latest correction came from."""
        self._claims: list[_Claim] = []
        self._views = 0
        self.readout_s = 0.0
        """As it is known by now."""
        self._trusted = 0
        """So many of the keyframes were there before the last large correction."""

    def take(self, view: Keyframe) -> Iterator[None]:
        """Correct the graph by this view, and keep it if it is new. It yields between slices."""
        self._views += 1
        known = False
        for host in (yield from self._candidates(view)):
            if (rough := outline(host, view)) is None:
                continue
            found = yield from recognise(
                host, view, rough, self._expected(host, view), self.readout_s
            )
            if found:
                near = rotations.angle_between(found.R_host_target, np.eye(3)) < 2 * ALIKE_RAD
                known = self._judge(host, view, found) and near and found.overlap > ALIKE_OVERLAP
                break
            yield
        if not known and not self._follows_closely(view):
            self._keep(view)

    def _candidates(self, view: Keyframe) -> Generator[None, None, list[Keyframe]]:
        """The two that promise most: by their orientation if that is known, else by appearance."""
        if not (frames := self.keyframes):
            return []
        slots, camera = [each.slot for each in frames], view.camera
        sigmas = np.sqrt(np.abs(self.graph.variances_to(view.slot, slots)))
        sigmas[[view.shared_with(each) > LINKED for each in frames]] = 0.0
        angles = np.arccos(
            np.clip(self.graph.R[slots, :, 2] @ self.graph.R[view.slot, :, 2], -1, 1)
        )
        reach = 1.2 * math.atan(math.hypot(camera.width / camera.fx, camera.height / camera.fy) / 2)
        promise = np.sqrt(np.minimum(sigmas, 0.3)) * (
            1 - np.maximum(angles - 2 * sigmas, 0) / reach
        )
        ranked = [
            k
            for k in np.argsort(-promise, kind="stable")
            if promise[k] > 0 and sigmas[k] > SETTLED_RAD
        ]
        loose = [k for k in ranked if sigmas[k] > 4 * LOOSE_RAD]
        # Another place may lie in the same direction, so the less likely ones get their turn too.
        tight = [k for k in ranked if sigmas[k] <= 4 * LOOSE_RAD]
        others = tight[CANDIDATES:]
        first = CANDIDATES * self._views % max(len(others), 1)
        chosen = loose + tight[:CANDIDATES] + (others[first:] + others[:first])[:CANDIDATES]
        # A few are tried wherever they seem to look, or a false belief could never come to light.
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
        """The rotation between the two, if it is known well enough to settle twin motions."""
        known = self.graph.variances_to(view.slot, [host.slot])[0] < (4 * LOOSE_RAD) ** 2
        return self.graph.R[host.slot].T @ self.graph.R[view.slot] if known else None

    def _judge(self, host: Keyframe, view: Keyframe, found: Recognition) -> bool:
        """Whether the recognition is believed."""
        graph = self.graph
        miss, expected, _ = graph.surprise(host.slot, view.slot, found.R_host_target)
        noise = graph.R[view.slot] @ found.covariance @ graph.R[view.slot].T
        foreseen = bool(miss @ np.linalg.solve(expected + noise, miss) < GATE)
        close = math.hypot(*miss) < LOOSE_RAD and expected.trace() < (4 * LOOSE_RAD) ** 2
        if not (foreseen and close):
            claim = _Claim(host, miss, noise.trace(), self._views)
            if host.repeats or view.repeats or not (hosts := self._witnesses(claim, foreseen)):
                return False
            if not foreseen:  # What has been believed since the witnesses' time is taken back.
                first = max(self._trusted, 1 + max(map(self.keyframes.index, hosts)))
                doubted = [each.slot for each in self.keyframes[first:]]
                graph.loosen([*doubted, view.slot], float(miss @ miss))
            self._trusted, self._claims = len(self.keyframes), []
        if foreseen and expected.trace() < noise.trace():
            return True  # The odometry knows better.
        graph.measure(host.slot, view.slot, found.R_host_target, found.covariance)
        host.recognitions += 1
        self.recognised_ns = host.snapshot.stamp_ns
        return True

    def _witnesses(self, claim: _Claim, foreseen: bool) -> list[Keyframe]:
        """The keyframes that have lately asked for this correction, if they are enough."""
        R = rotations.exp(claim.miss)
        self._claims = [each for each in self._claims if each.number > claim.number - 12]
        hosts = [
            each.host
            for each in self._claims
            if rotations.angle_between(rotations.exp(each.miss), R)
            < AGREEMENT_RAD + 2 * math.sqrt(each.variance + claim.variance)
        ]
        rivals = len(self._claims) - len(hosts)
        self._claims.append(claim)
        if len(hosts) <= rivals:
            return []
        if foreseen:
            return hosts
        axes = self.graph.R[list({each.slot for each in (*hosts, claim.host)}), :, 2]
        apart = len(axes) >= WITNESSES and (axes @ axes.T).min() < math.cos(WITNESSES_APART_RAD)
        return [*hosts, claim.host] if apart else []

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
        uses = np.array([each.recognitions for each in self.keyframes[:-RECENT]])
        least = int(np.argmin((1.001 - nearest) * (1 + uses)))
        dropped = self.keyframes.pop(least)
        self._trusted -= least < self._trusted
        self._claims = [each for each in self._claims if each.host is not dropped]
        self.graph.free(dropped.slot)
