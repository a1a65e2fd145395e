"""Detects and erases specks that are fixed in the image, such as a depth camera's projected dots.

They hold nearly every track in place, so the tracks alone would show a camera that stands still.
"""

import logging
from typing import NamedTuple

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray, Integers
from pnec_ros.base.ids import shared_rows
from pnec_ros.base.jit import kernel
from pnec_ros.tracking.pyramid import GRAY_LEVEL

ERASERS_PX = (7, 11)
"""The second is for specks that outlast the first."""
RESTING_PX, MOVING_PX = 2.0, 0.7
"""Specks hold a track back, but not quite still."""
TEST_CORNERS, NEAR_PX = 32, 40.0
CHANGE = 1.0 * GRAY_LEVEL
"""The change of the coarse image about the resting tracks that calls for a test."""
CONTRAST = 4.5
"""The eraser takes so many times as much from a speck as from the median pixel."""
log = logging.getLogger(__name__)


class _Reference(NamedTuple):
    ids: Integers
    points: Floats
    images: tuple[Gray, Integers] | None
    """The image and its coarse level, which are copied only while tracks may be at rest."""


class ProjectorPattern:
    def __init__(self) -> None:
        self._eraser: tuple[int, int] | None = None
        """OpenCV's operation, and its size."""
        self._sizes_left = list(ERASERS_PX)
        self.forget()
        self.note = ""

    def forget(self) -> None:
        self._reference = _Reference(np.empty(0, np.uint64), np.empty((0, 2)), None)

    @property
    def erasing(self) -> bool:
        return self._eraser is not None

    def removed(self, gray: Gray) -> Gray:
        return _erased(gray, *self._eraser) if self._eraser else gray

    def found(self, gray: Gray, coarse: Integers, ids: Integers, points: Floats) -> bool:
        """Whether they have just come to light: where tracks rest, the erased image moves."""
        if not self._sizes_left:
            return False
        old_ids, old_points, images = self._reference
        resting, displacement_px, followed = _at_rest(old_ids, old_points, ids, points)
        suspect = len(resting) > max(followed / 4, TEST_CORNERS)
        shrink = len(coarse) / len(gray)
        if images and suspect and not _changed(images[1], coarse, resting, shrink, displacement_px):
            if displacement_px < MOVING_PX:
                return False  # The reference stays, so that a slow motion adds up.
            images = None
        copies = (gray.copy(), coarse.copy()) if suspect or followed <= TEST_CORNERS else None
        self._reference = _Reference(ids, points, copies)
        if not (images and suspect):
            return False
        columns, rows = resting.astype(int).T
        bright = (
            np.median(gray[rows, columns] - cv2.blur(gray, (9, 9))[rows, columns].astype(int)) > 0
        )
        eraser = cv2.MORPH_OPEN if bright else cv2.MORPH_CLOSE, self._sizes_left[0]
        if self._eraser:
            eraser = self._eraser[0], eraser[1]
        if not _stand_out(gray, eraser, rows, columns) or not _moves_among(
            _erased(images[0], *eraser), _erased(gray, *eraser), resting, displacement_px
        ):
            return False
        if not self.note:
            self.note = (
                f"{'bright' if bright else 'dark'} specks stay put while the scene moves, and are "
                "erased from now on; for better results switch the camera's projector off, or "
                "clean its glass"
            )
            log.warning(self.note)
        self._eraser, self._sizes_left = eraser, self._sizes_left[1:]
        self.forget()
        return True


@kernel
def _at_rest(
    old_ids: Integers, old_points: Floats, ids: Integers, points: Floats
) -> tuple[Floats, float, int]:
    """The points that have hardly moved, their mean way, and how many were followed at all."""
    old_rows, rows = shared_rows(old_ids, ids)
    resting = np.empty_like(points)
    displacements = 0.0
    count = 0
    for k, j in enumerate(rows):
        i = old_rows[k]
        displacement = abs(points[j, 0] - old_points[i, 0]) + abs(points[j, 1] - old_points[i, 1])
        if displacement < RESTING_PX:
            resting[count, 0], resting[count, 1] = points[j, 0], points[j, 1]
            displacements, count = displacements + displacement, count + 1
    return resting[:count], displacements / max(count, 1), len(rows)


@kernel
def _changed(
    before: Integers, after: Integers, points: Floats, shrink: float, displacement_px: float
) -> bool:
    """Whether the coarse image about these points has changed by more than their way explains."""
    changes = np.empty(len(points))
    slacks = np.empty(len(points))
    mean = 0.0
    beyond = 0
    for i in range(len(points)):
        x = min(int(points[i, 0] * shrink), after.shape[1] - 2)
        y = min(int(points[i, 1] * shrink), after.shape[0] - 2)
        here = float(after[y, x])
        gradient = abs(after[y + 1, x] - here) + abs(after[y, x + 1] - here)
        changes[i], slacks[i] = here - before[y, x], CHANGE + displacement_px * shrink * gradient
        mean += changes[i] / len(points)
    for i in range(len(points)):
        beyond += abs(changes[i] - mean) > slacks[i]
    return beyond > 0.2 * len(points)


def _erased(gray: Gray, operation: int, size: int) -> Gray:
    flattened = cv2.morphologyEx(gray, operation, np.ones((size, size), np.uint8))
    return np.asarray(cv2.blur(flattened, (5, 5)), np.uint8)


def _stand_out(gray: Gray, eraser: tuple[int, int], rows: Integers, columns: Integers) -> bool:
    """Whether the eraser takes specks from these pixels, and not only a still wall's noise."""
    operation, size = eraser
    window = np.ones((size, size), np.uint8)
    taken = np.asarray(cv2.absdiff(gray, cv2.morphologyEx(gray, operation, window)), np.uint8)
    usual = max(float(np.median(taken[::4, ::4])), 1.0)
    peaks = np.asarray(cv2.dilate(taken, window), np.uint8)[rows, columns]
    return bool(np.median(peaks) > CONTRAST * usual)


def _moves_among(before: Gray, after: Gray, resting: Floats, displacement_px: float) -> bool:
    """Whether the best corners move, though resting tracks are all about them."""
    small = cv2.resize(before, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    corners = cv2.goodFeaturesToTrack(small, TEST_CORNERS, 0.02, NEAR_PX / 2)
    if corners is None:
        return False
    start = 2 * corners[:, 0]
    end = cv2.calcOpticalFlowPyrLK(before, after, start, start.copy(), maxLevel=2)[0]
    back = cv2.calcOpticalFlowPyrLK(after, before, end, end.copy(), maxLevel=2)[0]
    displacement, backward_error = (np.linalg.norm(each - start, axis=1) for each in (end, back))
    among = np.linalg.norm(start[:, None] - resting, axis=2).min(axis=1) < NEAR_PX
    moves = (displacement > max(MOVING_PX, 2 * displacement_px)) & (
        backward_error < 0.3 * displacement
    )
    return bool((moves & among).sum() > max(0.75 * among.sum(), TEST_CORNERS / 4))
