"""Finds the tracks that are fixed to the camera: on a bonnet, a mast, dirt or a caption.

A track that has moved is not one of them. The others are either fixed to the camera, or they are
the world before a still camera. The wider of the two groups is taken for the world. But a camera
that sets off wakes the tracks that it has stood still with, so until then what moves is foreign.
"""

import logging
import math

import numpy as np

from pnec_ros.base.arrays import Floats, Integers, Mask, length, shortened
from pnec_ros.base.ids import shared_rows
from pnec_ros.base.jit import inlined, kernel

NEW, RESTING, SETTLED, FIXED, MOVED, WOKEN = range(6)
"""A resting track has not moved yet. It is settled once the camera stands still with it, and woken
if it then moves."""
STATE, X, Y, IDLE, TURNED = range(5)
"""A track's row holds where it last moved to, and for how many frames it has been idle there."""
IDLE_FRAMES = 30
STILL_SHARE, WAKING_SHARE = 0.15, 1 / 3
"""As shares of the resting tracks: the camera stands still while fewer than the first move, and
has set off once the second have woken."""
LONGEST_INTRUSION, WORLD_EXTENT = 150, 0.4
"""For so many frames, what moves before a still camera may be wider than the world, if that has
covered this share of the image."""
PROOF_RAD = math.radians(2.0)
"""A track that rests while the world turns so far is fixed. And even a narrower group of moving
tracks is the world once it has turned so far."""
LARGEST_PROVING_RAD = math.radians(0.8)
"""One step counts for no more, since a near floor that is tracked badly can give a false turn."""
NARROWEST = 0.15
FEWEST_MOVERS = 25
log = logging.getLogger(__name__)


@inlined
def _is_idle(rows: Floats, j: int) -> bool:
    return bool(rows[j, STATE] >= MOVED and rows[j, IDLE] >= IDLE_FRAMES)


@kernel
def _update_states(
    old_ids: Integers, old: Floats, ids: Integers, pixels: Floats, covariances: Floats
) -> tuple[Floats, Integers, int]:
    """Each track's new row, the count of each state, and how many have moved but are idle."""
    rows = np.zeros((len(ids), TURNED + 1))
    counts = np.zeros(WOKEN + 1, np.int64)
    idle = 0
    for j in range(len(ids)):
        rows[j, X], rows[j, Y] = pixels[j, 0], pixels[j, 1]
    old_rows, continued = shared_rows(old_ids, ids)
    for k, j in enumerate(continued):
        i = old_rows[k]
        displacement2 = (pixels[j, 0] - old[i, X]) ** 2 + (pixels[j, 1] - old[i, Y]) ** 2
        if displacement2 > 1.0 + 9.0 * (covariances[j, 0, 0] + covariances[j, 1, 1]):
            rows[j, STATE] = WOKEN if old[i, STATE] in (SETTLED, WOKEN) else MOVED
        else:
            rows[j, X], rows[j, Y], rows[j, IDLE] = old[i, X], old[i, Y], old[i, IDLE] + 1
            rows[j, STATE], rows[j, TURNED] = max(old[i, STATE], RESTING), old[i, TURNED]
            idle += _is_idle(rows, j)
    for j in range(len(ids)):
        counts[int(rows[j, STATE])] += 1
    return rows, counts, idle


@kernel
def _select(rows: Floats, settle: bool, leave_out: bool) -> tuple[Mask, Mask]:
    """The resting tracks that are left out, and the tracks to use."""
    left_out, used = np.empty(len(rows), np.bool_), np.empty(len(rows), np.bool_)
    for j in range(len(rows)):
        rests = RESTING <= rows[j, STATE] <= SETTLED
        rows[j, STATE] = SETTLED if settle and (rests or _is_idle(rows, j)) else rows[j, STATE]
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
        self._rows: Floats = np.empty((0, TURNED + 1))
        self._left_out: Mask = np.empty(0, bool)
        self.stands_still = False
        self._still_pixels: Floats = np.empty((0, 2))
        self._intruded_frames = 0
        self._alternative_turn: Floats = np.zeros(3)

    @property
    def intruded(self) -> bool:
        """Whether something has taken much of the view, and the camera has not set off since."""
        return self.stands_still and self._intruded_frames > 0

    def classify(
        self, ids: Integers, pixels: Floats, covariances: Floats, image_area: float, turning: bool
    ) -> tuple[Mask, Mask | None]:
        """The tracks to use and, if a narrower group may be the world instead, that group."""
        self._rows, by_state, idle = _update_states(self._ids, self._rows, ids, pixels, covariances)
        counts = by_state.tolist()
        self._ids, states = ids, self._rows[:, STATE]
        rest, movers = counts[RESTING] + counts[SETTLED], counts[MOVED] + counts[WOKEN]
        width = movers / (rest + 1e-9)
        if movers >= FEWEST_MOVERS and rest >= FEWEST_MOVERS and 0.1 < width < 4:
            resting = (states == RESTING) | (states == SETTLED)
            width = (
                min(width, 1) ** 0.25 * _extent(pixels[states >= MOVED]) / _extent(pixels[resting])
            )

        if movers - idle < STILL_SHARE * (rest + idle):
            self.stands_still, self._intruded_frames = True, 0
            self._still_pixels = pixels[states != NEW]
            self._alternative_turn = np.zeros(3)
        elif self.stands_still:
            self._intruded_frames += width > 1
            sets_off = turning or counts[WOKEN] >= max(WAKING_SHARE * rest, FEWEST_MOVERS)
            # A bonnet also stands still alone, where the world is blank or blurred.
            was_world = _extent(self._still_pixels) > WORLD_EXTENT * image_area
            allowed = LONGEST_INTRUSION if was_world else 0
            self.stands_still = not sets_off and self._intruded_frames <= allowed

        may_move = movers >= FEWEST_MOVERS and (turning or not self.stands_still)
        world_moves = turning or width > 1 or length(self._alternative_turn) > PROOF_RAD
        self._left_out, used = _select(
            self._rows, self.stands_still, bool(may_move and world_moves)
        )
        self.warn_of(counts[FIXED])
        if may_move and not world_moves and width > NARROWEST:
            return used, (states >= MOVED) | (states == NEW)
        return used, None

    def warn_of(self, fixed: int) -> None:
        if self.warns and not self.note and fixed > max(0.1 * len(self._ids), FEWEST_MOVERS):
            self.note = (
                f"{fixed / len(self._ids):.0%} of the features stay put while the world turns, "
                "and are left out; to save that work, give a mask that is black there"
            )
            log.warning(self.note)

    def add_turn(self, angle: float) -> None:
        _count_turn(self._rows, self._left_out, angle)

    def add_alternative_turn(self, turn: Floats) -> None:
        """Add up the camera's turns as the narrower group tells them."""
        self._alternative_turn = self._alternative_turn + shortened(turn, LARGEST_PROVING_RAD)


def _extent(pixels: Floats) -> float:
    """The area that they cover, from their quartiles."""
    quarter = len(pixels) // 4
    ordered = np.sort(pixels, axis=0)
    return 4 * (float(np.prod(ordered[-1 - quarter] - ordered[quarter])) + 1.0)
