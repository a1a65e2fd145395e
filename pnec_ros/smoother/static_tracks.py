"""Finds the tracks that are fixed to the camera: on a bonnet, a mast, dirt or a caption.

A track that has ever moved is not one of them. The others are either fixed to the camera, or they
are the world before a still camera. The wider of the two groups is taken for the world.
"""

import logging
import math

import numpy as np

from pnec_ros.base.arrays import Floats, Integers, Mask, length
from pnec_ros.base.ids import shared_rows
from pnec_ros.base.jit import kernel

NEW, RESTING, SETTLED, FIXED, MOVED = range(5)
"""A resting track has not moved yet. It is settled if the whole view has been at rest with it."""
STATE, X, Y, TURNED = range(4)
PROOF_RAD = math.radians(2.0)
"""A track that rests while the world turns so far is fixed."""
ALTERNATIVE_WINS_RAD = math.radians(10.0)
"""A smaller group of moving tracks that keeps turning so far is taken for the world."""
NARROWEST = 0.15
FEWEST_MOVERS = 25
log = logging.getLogger(__name__)


@kernel
def _update_states(
    old_ids: Integers, old: Floats, ids: Integers, pixels: Floats, covariances: Floats
) -> tuple[Floats, Integers, int]:
    """Each track's new row, the count of each state, and how many settled ones have moved."""
    rows = np.zeros((len(ids), 4))
    counts = np.zeros(5, np.int64)
    woken = 0
    for j in range(len(ids)):
        rows[j, X], rows[j, Y] = pixels[j, 0], pixels[j, 1]
    old_rows, continued = shared_rows(old_ids, ids)
    for k, j in enumerate(continued):
        i = old_rows[k]
        displacement2 = (pixels[j, 0] - old[i, X]) ** 2 + (pixels[j, 1] - old[i, Y]) ** 2
        moved = displacement2 > 1.0 + 9.0 * (covariances[j, 0, 0] + covariances[j, 1, 1])
        rows[j, X], rows[j, Y], rows[j, TURNED] = old[i, X], old[i, Y], old[i, TURNED]
        rows[j, STATE] = MOVED if moved else max(old[i, STATE], RESTING)
        woken += moved and old[i, STATE] == SETTLED
    for j in range(len(ids)):
        counts[int(rows[j, STATE])] += 1
    return rows, counts, woken


@kernel
def _select(rows: Floats, settle: bool, leave_out: bool) -> tuple[Mask, Mask]:
    """The resting tracks that are left out, and the tracks to use."""
    left_out, used = np.empty(len(rows), np.bool_), np.empty(len(rows), np.bool_)
    for j in range(len(rows)):
        rests = RESTING <= rows[j, STATE] <= SETTLED
        rows[j, STATE] = SETTLED if rests and settle else rows[j, STATE]
        left_out[j] = rests and leave_out
        used[j] = not left_out[j] and rows[j, STATE] != FIXED
    return left_out, used


@kernel
def _count_turn(rows: Floats, left_out: Mask, angle: float) -> None:
    for j in range(len(left_out)):
        rows[j, TURNED] += left_out[j] * angle
        if left_out[j] and rows[j, TURNED] > PROOF_RAD:
            rows[j, STATE] = FIXED


class StaticTracks:
    def __init__(self) -> None:
        self.note = ""
        """What the user should know, once there is something."""
        self.warns = True
        """Off for tracks that are gone through a second time."""
        self.forget()

    def forget(self) -> None:
        self._ids: Integers = np.empty(0, np.uint64)
        self._rows: Floats = np.empty((0, 4))
        self._left_out: Mask = np.empty(0, bool)
        self._woken = 0
        self._alternative_turn: Floats = np.zeros(3)

    def classify(
        self, ids: Integers, pixels: Floats, covariances: Floats, turning: bool
    ) -> tuple[Mask, Mask | None]:
        """The tracks to use and, if a narrower group may be the world instead, that group."""
        self._rows, by_state, woken = _update_states(
            self._ids, self._rows, ids, pixels, covariances
        )
        self._ids = ids
        self._woken += woken
        states = self._rows[:, STATE]
        counts = by_state.tolist()
        rest = counts[RESTING] + counts[SETTLED]
        movers = counts[MOVED]
        alternative = None
        width = movers / (rest + 1e-9)
        if movers >= FEWEST_MOVERS and rest >= FEWEST_MOVERS and 0.1 < width < 4:
            resting = (states == RESTING) | (states == SETTLED)
            width = (
                min(width, 1) ** 0.25 * _extent(pixels[states == MOVED]) / _extent(pixels[resting])
            )
        if settle := movers < 0.15 * rest:
            self._woken, self._alternative_turn = 0, np.zeros(3)
        world_moves = turning or width > 1 or length(self._alternative_turn) > ALTERNATIVE_WINS_RAD
        leave_out = bool(world_moves and movers >= FEWEST_MOVERS)
        self._left_out, used = _select(self._rows, settle, leave_out)
        intruder = counts[SETTLED] > max(3 * self._woken, rest / 2)
        if not world_moves and not intruder and width > NARROWEST and movers >= FEWEST_MOVERS:
            alternative = (states == MOVED) | (states == NEW)
        if self.warns and not self.note and counts[FIXED] > max(0.1 * len(ids), FEWEST_MOVERS):
            self.note = (
                f"{counts[FIXED] / len(ids):.0%} of the features stay put while the world turns, "
                "and are left out; to save that work, give a mask that is black there"
            )
            log.warning(self.note)
        return used, alternative

    def add_turn(self, angle: float) -> None:
        _count_turn(self._rows, self._left_out, angle)

    def add_alternative_turn(self, turn: Floats) -> None:
        """Add up by how much the smaller group's rotation differs from the larger one's."""
        self._alternative_turn = self._alternative_turn + turn


def _extent(pixels: Floats) -> float:
    quarter = len(pixels) // 4
    ordered = np.sort(pixels, axis=0)
    return float(np.prod(ordered[-1 - quarter] - ordered[quarter])) + 1.0
