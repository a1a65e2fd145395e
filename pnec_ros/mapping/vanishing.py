"""Holds the orientation to a building's vanishing directions, as far as they deserve belief.

Each wing is a Manhattan frame with a slot in the rotation graph. A view that fits none of them
begins a new one, so misleading lines cost nothing but that slot. Clutter spoils all views alike,
so there the lines correct only the part of a drift that exceeds their own error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, chi_squared, length
from pnec_ros.geometry import rotations
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.geometry.vectors import as_matrix
from pnec_ros.mapping.level import Vertical, tie
from pnec_ros.mapping.lines import LineDetector, on_sphere
from pnec_ros.mapping.manhattan import ManhattanFit, find_frame, nearest_symmetry, refine
from pnec_ros.mapping.rotation_graph import RotationGraph, between, beyond
from pnec_ros.smoother.observations import Observations

MOST_WINGS = 8
FEWEST_LINES, FEWEST_KNOWN_LINES = 12, 5
"""To search a view for a frame, and to follow a confirmed one, as along a bare wall."""
SETTLING_VIEWS = 3
"""The first views come before the smoother knows the shutter, which bends their lines."""
LEAST_SUPPORT = 0.6
FOUNDING_SIGMA_RAD = math.radians(2.5)
"""No fit that is worse than this begins a wing."""
CORRELATION = 4.0
"""Neighbouring views show the same clutter, so a fit's variance counts this many times."""
DEAD_ZONE_SIGMAS = 1.6
LEAST_CLUTTER = 0.35
"""The two above hold at the least support. With fewer stray lines, the dead zone and the fit's
sigma shrink in proportion, down to this share."""
SLIGHT_DRIFT = 0.015
"""The dead zone narrows once the odometry gains more than this share of a fit's variance between
two views."""
GATE, DRIFT_SLACK = 12.0, 4.0
"""The odometry drifts in episodes, so its variance counts this many times in the gate."""
TRACKED_RAD = math.radians(6)
"""A view that is less sure of a wing begins a new one, which is merged once it is confirmed."""
FOUNDING_VIEWS = 10
"""So many views move the wing alone, while the odometry is better than they are."""
CONFIRMING_VIEWS, RIGHT_ANGLE_CHI2 = 3, 14.0
PLUMB_RAD, GUESSED_PLUMB_RAD = math.radians(0.2), math.radians(0.7)
"""How plumb a wing is that agrees with gravity, and one of which nothing else is known."""
LEAST_TURN_RAD, LARGEST_SWAY_RAD, LARGEST_ROLL_RAD, LARGEST_PITCH_RAD = np.radians((6, 14, 12, 50))
FIRST_CROOKED_RAD, MOST_CROOKED_RAD, CROOKEDNESS_MEMORY = math.radians(1), math.radians(3), 0.95
"""A place's lines earn belief with each view that agrees."""
MOST_SCATTER_RAD, SCATTER_VIEWS = math.radians(1), 20
IDLE_VIEWS = 6
"""After so many views without a believable frame, only every third view is searched."""


@dataclass(eq=False)
class Wing:
    slot: int
    variance: float
    """rad^2 per axis: the least error of any view's fit to it."""
    views: int = 1
    last_view: int = 0
    up: Floats = field(default_factory=lambda: np.zeros(3))
    """Its vertical axis, if the camera's motion has shown which that is."""
    mean_pose: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    """Of R_wing_camera, over `poses` views."""
    poses: int = 0
    plumb: bool = False
    """It is tied to gravity, or to another wing's vertical."""

    @property
    def confirmed(self) -> bool:
        return self.views >= CONFIRMING_VIEWS

    def learn_vertical(self, R_wing_camera: Floats) -> None:
        """An upright camera turns about the vertical, hardly rolls, and has it above. A row of the
        mean pose is the shorter, the more that axis has wandered in the camera's view."""
        self.poses += 1
        self.mean_pose = self.mean_pose + (R_wing_camera - self.mean_pose) / self.poses
        wander = np.sqrt(abs(1 - np.sum(self.mean_pose**2, axis=1)))
        axis = int(abs(self.up).argmax() if self.up.any() else wander.argmin())
        x, y, _ = self.mean_pose[axis]
        upright = (
            wander[axis] < LARGEST_SWAY_RAD
            and abs(x) < LARGEST_ROLL_RAD
            and abs(y) > math.cos(LARGEST_PITCH_RAD)
        )
        turned = np.delete(wander, axis).min() > max(LEAST_TURN_RAD, 1.7 * wander[axis])
        known = upright and (turned or self.up.any())
        self.up = -np.sign(y) * EYE[axis] if known else np.zeros(3)


class _LastFit(NamedTuple):
    """As the graph stood after the latest fit had corrected it."""

    wing: Wing | None
    residual: Floats
    variance: float
    """rad^2, of the rotation between the wing and the camera."""


class VanishingDirections:
    def __init__(self, graph: RotationGraph) -> None:
        self.wings: list[Wing] = []
        """Oldest first."""
        self.held_by: Wing | None = None
        """The one that the latest view has fitted."""
        self._graph = graph
        self._detector = LineDetector()
        self._rng = np.random.default_rng(0)
        self._views = self._idle = 0
        self._crookedness = FIRST_CROOKED_RAD**2
        """rad^2: how far the frames seen lately are from sharing a vertical."""
        self._scatter, self._compared = 0.0, 0
        """rad^2 per axis: how far the fits lately jump from one view to the next."""
        self._last_fit = _LastFit(None, np.zeros(3), math.inf)

    @property
    def holds(self) -> bool:
        return bool(self.held_by and self.held_by.confirmed)

    def add_view(
        self, slot: int, snapshot: Snapshot, observations: Observations, readout_s: float
    ) -> Iterator[None]:
        """Correct the graph by this view's lines. It yields between slices of the work."""
        graph = self._graph
        self._views += 1
        self._idle += 1
        variances = graph.variances_to(slot, [wing.slot for wing in self.wings])
        near = [
            wing
            for wing, variance in zip(self.wings, variances, strict=True)
            if variance < 3 * TRACKED_RAD**2
        ]
        for wing in near:
            wing.learn_vertical(graph.R[wing.slot].T @ graph.R[slot])
        if self._views <= SETTLING_VIEWS or (self._idle > IDLE_VIEWS and self._idle % 3):
            return
        segments = self._detector.detect(snapshot, graph.R[slot])
        yield
        lines = on_sphere(segments, snapshot, observations, readout_s)
        self.held_by = None
        likeliest = sorted(near, key=lambda wing: (wing.confirmed, wing.last_view))[-1:]
        predicted = [graph.R[slot].T @ graph.R[wing.slot] for wing in likeliest]
        if plenty := len(lines.shares) >= FEWEST_LINES:
            fit = find_frame(lines, predicted, self._rng)
        elif len(lines.shares) >= FEWEST_KNOWN_LINES and likeliest and likeliest[0].confirmed:
            fit = refine(lines, as_matrix(predicted[0].T))
        else:
            return
        if fit.support > LEAST_SUPPORT:
            self._idle = 0
            self._measure(slot, fit, near, may_found=plenty)

    def vertical(self, slot: int) -> Vertical | None:
        """By lines alone: of the wing that has been seen most, among those tied to this slot."""
        wings = [wing for wing in self.wings if wing.confirmed]
        if not (upright := [wing for wing in wings if wing.up.any()]):
            return None
        variances = self._graph.variances_to(slot, [wing.slot for wing in upright])
        best = upright[
            int(np.argmax([wing.views for wing in upright] / (variances + TRACKED_RAD**2)))
        ]
        # Wings that disagree on the vertical show how far any of them can be trusted.
        up = self._graph.R[best.slot] @ best.up
        sines2 = 1 - np.array([(up @ self._graph.R[wing.slot]) ** 2 for wing in wings]).max(axis=1)
        views = np.array([wing.views for wing in wings]) * (sines2 < LARGEST_ROLL_RAD**2)
        return Vertical(
            best.slot,
            best.up,
            best.variance + GUESSED_PLUMB_RAD**2 + float(sines2 @ views / views.sum()),
            "lines",
        )

    def plumb(self, gravity: Vertical) -> None:
        """Tie the wing in view to gravity, once. That also reveals the accelerometer's bias."""
        if (wing := self.held_by) and wing.confirmed and not wing.plumb:
            wing.plumb = tie(
                self._graph, gravity._replace(variance=0.0), self._axis_along(wing, gravity)
            )

    def _measure(self, slot: int, fit: ManhattanFit, near: list[Wing], may_found: bool) -> None:
        graph, R = self._graph, self._graph.R[slot]
        R_seen = R @ fit.R_camera_frame
        covariance = R @ fit.covariance @ R.T + (self._crookedness + self._scatter) * EYE
        variance = float(fit.covariance.trace()) / 3
        for wing in sorted(near, key=lambda wing: -wing.views):
            J = between(wing.slot, slot)
            innovation = self._offset(wing, R_seen)
            expected = graph.covariance(J)
            if (
                chi_squared(innovation, DRIFT_SLACK * expected + covariance + wing.variance * EYE)
                < GATE
            ):
                self._learn_scatter(wing, innovation)
                self._correct(wing, slot, innovation, covariance, expected, fit.support)
                self._last_fit = _LastFit(
                    wing,
                    self._offset(wing, graph.R[slot] @ fit.R_camera_frame),
                    graph.variances_to(slot, [wing.slot])[0],
                )
                wing.views += 1
                wing.last_view = self._views
                self.held_by = wing
                wing.variance = min(wing.variance, variance)
                self._crookedness *= CROOKEDNESS_MEMORY
                self._merge(wing)
                return
        if may_found and variance < FOUNDING_SIGMA_RAD**2:
            self._learn_crookedness(R_seen, near)
            if len(self.wings) == MOST_WINGS:
                self._drop(min(self.wings, key=lambda wing: (min(wing.views, 30), wing.last_view)))
            self.wings.append(
                Wing(
                    graph.extend(slot, R_seen, CORRELATION * covariance),
                    variance,
                    last_view=self._views,
                )
            )

    def _learn_scatter(self, wing: Wing, innovation: Floats) -> None:
        """Between two views the odometry hardly drifts, so a change is both fits' error."""
        if wing is self._last_fit.wing:
            self._compared += 1
            variance = min(
                length(innovation - self._last_fit.residual) ** 2 / 6, MOST_SCATTER_RAD**2
            )
            self._scatter += (variance - self._scatter) / min(self._compared, SCATTER_VIEWS)

    def _learn_crookedness(self, R_seen: Floats, near: list[Wing]) -> None:
        """All wings of a building have one direction in common. Furniture and slopes do not."""
        cosines = [abs(R_seen.T @ self._graph.R[wing.slot]).max() for wing in near]
        sine2 = min(1 - float(max(cosines, default=1.0)) ** 2, MOST_CROOKED_RAD**2)
        self._crookedness = (self._crookedness + sine2) / 2

    def _correct(
        self,
        wing: Wing,
        slot: int,
        innovation: Floats,
        covariance: Floats,
        expected: Floats,
        support: float,
    ) -> None:
        graph, J = self._graph, between(wing.slot, slot)
        if wing.views < FOUNDING_VIEWS:
            own, wings = (graph.covariance({each: EYE}) for each in (slot, wing.slot))
            drift = (expected + own - wings) / 2  # The camera's part of `expected`.
            if np.linalg.solve(covariance, drift).trace() < 3:
                graph.update(J, innovation, CORRELATION * covariance, only=[wing.slot])
                return
        clutter = max((1 - support) / (1 - LEAST_SUPPORT), LEAST_CLUTTER)
        # The dead zone protects an odometry that is far better than the lines, and no other.
        before = self._last_fit.variance if wing is self._last_fit.wing else math.inf
        recent = graph.variances_to(slot, [wing.slot])[0] - before
        protection = 1 / max(recent / (SLIGHT_DRIFT * covariance.trace()), 1.0)
        excess = beyond(innovation, covariance, protection * clutter * DEAD_ZONE_SIGMAS)
        if excess.any() or np.linalg.solve(covariance, expected).trace() > 3 * DEAD_ZONE_SIGMAS**2:
            graph.update(J, excess, clutter**2 * CORRELATION * covariance)

    def _offset(self, wing: Wing, R_seen: Floats) -> Floats:
        """The least turn that takes these three directions onto the wing's."""
        R = self._graph.R[wing.slot]
        return rotations.log(R @ nearest_symmetry(R.T @ R_seen) @ R_seen.T)

    def _merge(self, wing: Wing) -> None:
        """A confirmed wing may be an older one, seen again after a loss or a loop closure."""
        if not wing.confirmed:
            return
        graph, matches = self._graph, []
        older = [each for each in self.wings[: self.wings.index(wing)] if each.confirmed]
        for other in older:
            J = between(other.slot, wing.slot)
            offset = self._offset(other, graph.R[wing.slot])
            expected = graph.covariance(J)
            noise = (wing.variance + other.variance) * EYE
            # Right angles look alike, so the next one must be far less likely.
            margin = math.pi / 2 * (math.pi / 2 - 2 * length(offset))
            sure = margin > RIGHT_ANGLE_CHI2 * np.linalg.eigvalsh(expected)[-1]
            if sure and chi_squared(offset, expected + noise) < GATE:
                matches.append((other, J, offset, noise))
        if len(matches) == 1:
            other, J, offset, noise = matches[0]
            graph.update(J, offset, noise)
            other.views += wing.views
            other.last_view = self._views
            self.held_by = other
            self._drop(wing)
        elif not wing.plumb and (upright := [each for each in older if each.up.any()]):
            other = max(upright, key=lambda each: each.views)
            vertical = Vertical(other.slot, other.up, other.variance + PLUMB_RAD**2, "lines")
            wing.plumb = tie(graph, vertical, self._axis_along(wing, vertical))

    def _axis_along(self, wing: Wing, vertical: Vertical) -> Vertical:
        up = self._graph.R[wing.slot].T @ self._graph.R[vertical.slot] @ vertical.up
        return Vertical(
            wing.slot, np.sign(up) * EYE[abs(up).argmax()], wing.variance + PLUMB_RAD**2, "lines"
        )

    def _drop(self, wing: Wing) -> None:
        self.wings.remove(wing)
        self._graph.free(wing.slot)
