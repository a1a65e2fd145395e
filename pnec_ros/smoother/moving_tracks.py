"""Finds the tracks on things that move, such as a person who crosses the view.

A person who enters the view is only a few outliers. But once they are a third of the tracks, a
false motion fits them and half of the world, and outvotes the true one. So outliers are
remembered, a new track takes after its neighbours, and such a group is left out before it votes.
"""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, Integers, Mask
from pnec_ros.base.ids import shared_rows
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.vectors import Matrix, Vector, as_matrix
from pnec_ros.two_view.inliers import MEDIAN_OF_CHI2, quantile, whitened_errors
from pnec_ros.two_view.matches import HOST, TARGET, VIEW_ROWS, Matches, match_by_id

GATE_SIGMAS, LEAST_NOISE, NEAREST_FACTOR = 6.0, 0.3, 5.0
"""They allow more than the pair's own test for outliers does, since this verdict lasts."""
MEMORY = 0.75
"""An outlier has a doubt of 1, which each step that it fits multiplies by this."""
MOVES, UNKNOWN = 0.5, -1.0
"""The doubt above which a track moves, and that of a track that has not made a step yet."""
REACH, LOOKAHEAD_STEPS = 2.5, 30.0
"""Neighbours lie within so many of the tracks' spacings, and would stay so for so many steps."""
FEWEST_MOVING, LEAST_SHARE = 12, 0.15
"""A smaller group is left to RANSAC and the robust loss."""
FEWEST_LEFT = 20
"""With fewer tracks on the world, all are used."""
SURROUNDED_STEPS = 20
"""The world lies around a person, and not the other way round. So the two groups change places
once the one that is left out has surrounded the other for so many steps."""
FLANK_SHARE = 0.15
"""A group's span ignores this share of its tracks at each end."""
LARGEST_OVERHANG = 0.5
"""A person may be taller than the band between a bare floor and a bare ceiling, by this share."""


class MovingTracks:
    """For each image, call `classify`, and then `add_step` if its motion was found."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.count = 0
        """Of the tracks that were last left out."""
        self._surrounded_steps = 0
        self._ids: Integers = np.empty(0, np.uint64)
        self._view: Floats = np.empty((VIEW_ROWS, 0))
        self._doubts: Floats = np.empty(0)
        self._matches: Matches = np.empty((2 * VIEW_ROWS, 0))
        self._matched_rows: Integers = np.empty(0, np.int64)
        self._used: Mask = np.empty(0, bool)

    def forget_doubts(self) -> None:
        """For when the tracks that were used may not be the world."""
        self._doubts.fill(UNKNOWN)
        self._surrounded_steps = 0

    def swap_if_surrounded(self) -> bool:
        """Returns whether the other group is the world from now on."""
        if due := self._surrounded_steps > SURROUNDED_STEPS:
            self._doubts = np.where(self._doubts == UNKNOWN, UNKNOWN, self._doubts < MOVES)
            self._surrounded_steps = 0
        return due

    def classify(self, ids: Integers, view: Floats, candidates: Mask, is_proven: bool) -> Mask:
        """Which of the candidates to use. Unless the world `is_proven`, it may yet be swapped."""
        if np.count_nonzero(candidates) < len(ids):
            ids, view = ids[candidates], view.compress(candidates, axis=1)
        old_rows, rows = shared_rows(self._ids, ids)
        self._matches = match_by_id(self._ids, self._view, ids, view)
        doubts = self._doubts[old_rows]
        self._used, self.count = np.ones(len(ids), bool), 0
        fewest = max(FEWEST_MOVING, LEAST_SHARE * len(rows))
        if np.count_nonzero(doubts > MOVES) >= fewest:
            around = neighbours_doubts(self._matches, doubts)
            doubts = np.where(doubts == UNKNOWN, around, doubts)
            moving = rows[around > MOVES]
            if fewest <= len(moving) <= len(rows) - FEWEST_LEFT:
                self._used[moving], self.count = False, len(moving)
        surrounded = (
            self.count and not is_proven and _is_surrounded(self._matches, self._used[rows])
        )
        self._surrounded_steps = max(self._surrounded_steps + (1 if surrounded else -1), 0)
        if self._surrounded_steps > SURROUNDED_STEPS:  # The next pair needs the other group.
            self._used[:], self.count = True, 0
        self._ids, self._view, self._matched_rows = ids, view, rows
        self._doubts = np.full(len(ids), UNKNOWN)
        self._doubts[rows] = doubts
        used = candidates.copy()
        used[candidates] = self._used
        return used

    def add_step(self, R: Floats, t: Floats, window_inliers: Mask | bool = False) -> None:
        """Test all tracks against the camera's motion, so that those left out can come back. The
        window knows the shutter and the lens, so its inliers among the used tracks pass anyway."""
        cleared = np.zeros(len(self._used), bool)
        cleared[self._used] = window_inliers
        rows, motion = self._matched_rows, (as_matrix(R), tuple(t.tolist()))
        _update_doubts(self._doubts, self._used, cleared, rows, self._matches, *motion)


def _is_surrounded(matches: Matches, used: Mask) -> bool:
    """Whether the others surround the used tracks along one image axis, and nearly along both."""
    spans = []
    for group in (used, ~used):
        ordered = np.sort(matches[HOST : HOST + 2, group])
        flank = int(FLANK_SHARE * ordered.shape[1])
        spans.append((ordered[:, flank], ordered[:, -1 - flank]))
    (low, high), (other_low, other_high) = spans
    overhangs = np.maximum(other_low - low, high - other_high) / (other_high - other_low + 1e-9)
    return bool(overhangs.min() < 0 and overhangs.max() < LARGEST_OVERHANG)


@kernel
def _update_doubts(
    doubts: Floats,
    used: Mask,
    cleared: Mask,
    rows: Integers,
    matches: Matches,
    R: Matrix,
    t: Vector,
) -> None:
    across, along, inverse_depths = whitened_errors(matches, R, t, 1e-13)
    on_world = np.empty(len(rows))
    for i in range(len(rows)):
        on_world[i] = 1.0 if used[rows[i]] else 0.0
    noise = max(quantile(across, on_world, 0.5) / MEDIAN_OF_CHI2, LEAST_NOISE)
    gate = GATE_SIGMAS * math.sqrt(noise)
    nearest = NEAREST_FACTOR * quantile(inverse_depths, on_world, 0.9)
    for i, row in enumerate(rows):
        too_near = along[i] > gate and inverse_depths[i] > nearest
        is_outlier = across[i] > gate * gate or along[i] < -gate or too_near
        doubts[row] = 1.0 if is_outlier and not cleared[row] else MEMORY * max(doubts[row], 0.0)


def neighbours_doubts(matches: Matches, doubts: Floats) -> Floats:
    """For each match, a weighted mean over those that lie near it and flow with it, itself too."""
    places = matches[HOST : HOST + 3]
    flows = matches[TARGET : TARGET + 3] - places
    spacing = math.sqrt(6 * places.var(axis=1).sum() / len(doubts))  # As if they filled a square.
    points = np.vstack((places, LOOKAHEAD_STEPS * flows)) / (REACH * spacing + 1e-9)
    return _local_means(points, doubts)


@kernel
def _local_means(points: Floats, doubts: Floats) -> Floats:
    """By the biweight kernel, of radius 1. Without a known neighbour, the mean is 0."""
    means = np.empty(len(doubts))
    for i in range(len(doubts)):
        weights, total = 0.01, 0.0
        for j in range(len(doubts)):
            closeness = 1.0
            for axis in range(6):
                closeness -= (points[axis, j] - points[axis, i]) ** 2
            weight = closeness * closeness if (closeness > 0) & (doubts[j] != UNKNOWN) else 0.0
            weights, total = weights + weight, total + weight * doubts[j]
        means[i] = total / weights
    return means
