"""Notices a jump of the focal length between two frames, as when a phone changes its lens."""

import logging
import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.geometry.camera import Camera

THUMBNAIL_PIXELS = 12_000
FACTORS = 1.06 ** np.arange(28)
LEAST_FACTOR = 1.1
"""The tracker follows a smaller change of size."""
LEAST_CORRELATION, LEAD = 0.88, 0.15
"""Of the two views once one is enlarged, and by how much that must exceed theirs as they are."""
DETAIL_PX, LEAST_DETAIL_CORRELATION = 3.0, 0.6
"""Two views of one room can share their large shapes, but not what is finer than this."""
STEADY_FRAMES = 3
FOCAL_SIGMA = 0.02
log = logging.getLogger(__name__)


class ZoomDetector:
    def __init__(self) -> None:
        self.factor = 1.0
        """The present focal length over the first."""
        self.note = ""
        self._earlier: deque[Gray] = deque(maxlen=2)
        self._steady_frames = 0

    def follow(self, camera: Camera, gray: Gray, stamp_ns: int, tracked_share: float) -> Camera:
        """The camera from this frame on. Only a sudden loss of most tracks is looked into."""
        earlier = list(self._earlier)
        self._earlier.append(gray)
        steady = self._steady_frames >= STEADY_FRAMES
        self._steady_frames = (self._steady_frames + 1) * (tracked_share > 0.5)
        if self._steady_frames or not steady or camera.model == "equirectangular":
            return camera
        # Something that comes very near grows too, but it has already grown in the step before.
        if (factor := magnification(earlier[-1], gray)) == 1 or magnification(*earlier) != 1:
            return camera
        self.factor *= factor
        self.note = (
            f"the lens changes at {stamp_ns / 1e9:.2f} s, to {factor:.2f} times the focal length, "
            "which is allowed for; for the best result, calibrate and run each part on its own"
        )
        log.warning(self.note)
        sigma = max(camera.focal_sigma, FOCAL_SIGMA)
        return replace(camera, fx=factor * camera.fx, fy=factor * camera.fy, focal_sigma=sigma)


def magnification(before: Gray, after: Gray) -> float:
    """How much larger the second shows the same view. 1 unless that is beyond doubt."""
    shrink = min(math.sqrt(THUMBNAIL_PIXELS / before.size), 1.0)
    small = [_resized(each, shrink) for each in (before, after)]
    if min(small[0].shape) < 40 or min(each.std() for each in small) < 4:
        return 1.0
    scores = np.array(
        [
            [_match(wide, narrow, each).correlation for each in FACTORS]
            for wide, narrow in (small, small[::-1])
        ]
    )
    way, step = np.unravel_index(scores.argmax(), scores.shape)
    if FACTORS[step] < LEAST_FACTOR or scores.max() < max(
        LEAST_CORRELATION - 0.2, scores[0, 0] + LEAD
    ):
        return 1.0
    # A finer search about that, at twice the size.
    wide, narrow = (
        _resized(each, min(2 * shrink, 1.0)) for each in (before, after)[:: -1 if way else 1]
    )
    fine = FACTORS[step] * np.linspace(0.95, 1.05, 21)
    best = max((_match(wide, narrow, each) for each in fine), key=lambda each: each.correlation)
    of_detail = _detail_correlation(*best.patches)
    if not (best.correlation > LEAST_CORRELATION and of_detail > LEAST_DETAIL_CORRELATION):
        return 1.0
    return 1 / best.factor if way else best.factor


class _Match(NamedTuple):
    factor: float
    correlation: float
    patches: tuple[Floats, Floats]


def _match(wide: Floats, narrow: Floats, factor: float) -> _Match:
    """Where the narrow view's middle fits the wide view best. Only places near its middle count,
    as a small, smooth template would fit somewhere in any image."""
    height, width = narrow.shape
    middle = narrow[height // 8 : -(height // 8), width // 8 : -(width // 8)]
    blurred, smooth = cv2.GaussianBlur(wide, (0, 0), 1.0), cv2.GaussianBlur(middle, (0, 0), factor)
    template = cv2.resize(
        smooth, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_LINEAR
    )
    top, left = (
        max(round((whole - part) / 2 - whole / 8 / math.sqrt(factor)), 0)
        for whole, part in zip(wide.shape, template.shape, strict=True)
    )
    near = blurred[top : height - top, left : width - left]
    _, correlation, _, (x, y) = cv2.minMaxLoc(
        cv2.matchTemplate(near, template, cv2.TM_CCOEFF_NORMED)
    )
    place = near[y : y + template.shape[0], x : x + template.shape[1]]
    return _Match(float(factor), correlation, (np.asarray(place), np.asarray(template)))


def _detail_correlation(*patches: Floats) -> float:
    """Of their slopes in the direction that shows least. One edge, as of a hand before the lens,
    looks the same at any size, but nothing matches along it."""
    first, second = (np.reshape(np.gradient(_detail(each)), (2, -1)) for each in patches)
    weakest = np.linalg.eigh(first @ first.T + second @ second.T)[1][:, 0]
    a, b = weakest @ first, weakest @ second
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-9))


def _detail(patch: Floats) -> Floats:
    return np.asarray(patch - cv2.GaussianBlur(patch, (0, 0), DETAIL_PX), np.float32)


def _resized(gray: Gray, factor: float) -> Floats:
    return np.asarray(
        cv2.resize(gray, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA), np.float32
    )
