"""Finds straight segments to a fraction of a pixel, by following edges from a few rows and columns.

This is the idea of EDLines. OpenCV's LSD finds much the same, but takes as long as three frames.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray, Integers, Mask
from pnec_ros.base.jit import inlined, kernel

FAINTEST_GRADIENT = 40.0
"""In Scharr's units: 32 for one gray level a pixel."""
SEED_EVERY, SEED_FACTOR = 8, 1.5
"""Edges are sought in every so many rows, where they are this much stronger than the faintest."""
ALIGNED = math.cos(math.radians(20))
"""An edge goes on while its gradient is this near the mean so far."""
FEWEST_PIXELS, STRAIGHT_PX = 12, 0.3
"""An edge is a segment if its pixels lie this near a line, as an RMS. Otherwise it is halved."""
BORDER = 2


class Segments(NamedTuple):
    ends: Floats
    """(N, 2, 2)"""
    roughness: Floats
    """px: the RMS distance of each one's edge from it."""

    @property
    def lengths(self) -> Floats:
        return np.asarray(np.linalg.norm(self.ends[:, 1] - self.ends[:, 0], axis=1))

    def take(self, rows: Integers | Mask) -> "Segments":
        return Segments(self.ends[rows], self.roughness[rows])


def find_segments(gray: Gray) -> Segments:
    smooth = cv2.GaussianBlur(gray, (5, 5), 0.9)
    dx, dy = cv2.Scharr(smooth, cv2.CV_16S, 1, 0), cv2.Scharr(smooth, cv2.CV_16S, 0, 1)
    mean = (cv2.norm(dx, cv2.NORM_L1) + cv2.norm(dy, cv2.NORM_L1)) / gray.size / 2
    inner = (slice(BORDER, -BORDER),) * 2
    faintest = max(FAINTEST_GRADIENT, mean)
    x, y, taken = (np.asarray(each)[inner] for each in (dx, dy, np.zeros(gray.shape, bool)))
    steep = Segments(*_steep_segments(x, y, taken, faintest))
    flat = Segments(*_steep_segments(y.T, x.T, taken.T, faintest))
    ends = np.concatenate((steep.ends, flat.ends[:, :, ::-1])) + BORDER
    return Segments(ends, np.concatenate((steep.roughness, flat.roughness)))


@inlined
def _follow(
    dx: Integers, dy: Integers, taken: Mask, faintest: float, x: int, y: int, ridge: Floats
) -> tuple[int, int]:
    """Follow an edge up and down from (x, y). Returns its first and its last row, and writes its
    column in each row to `ridge`."""
    sum_x = sum_y = 0.0
    sign = math.copysign(1.0, dx[y, x])
    seed = (x, y)
    first = y
    last = y
    for step in (-1, 1):
        x, y = seed[0], seed[1] + (step > 0)
        while 0 <= y < len(dx) and 1 < x < dx.shape[1] - 2:
            left, middle, right = sign * dx[y, x - 1], sign * dx[y, x], sign * dx[y, x + 1]
            x += (right > max(left, middle)) - (left > max(middle, right))
            gx, gy = float(dx[y, x]), float(dy[y, x])
            size2, along = gx * gx + gy * gy, sum_x * gx + sum_y * gy
            bent = along * abs(along) < ALIGNED**2 * size2 * (sum_x * sum_x + sum_y * sum_y)
            if bent or size2 < faintest * faintest or taken[y, x]:
                break
            # The top of a parabola through the gradient. An edge that is too flat leaves it behind.
            left, right = sign * dx[y, x - 1], sign * dx[y, x + 1]
            offset = 0.5 * (right - left) / max(2.0 * sign * gx - left - right, 1.0)
            if abs(offset) > 1.0:
                break
            ridge[y], taken[y, x] = x + offset, True
            sum_x += gx
            sum_y += gy
            first = min(first, y)
            last = max(last, y)
            y += step
    return first, last


@inlined
def _fit(ridge: Floats, first: int, last: int, ends: Floats) -> float:
    """Regress the column on the row. Returns the RMS distance from that line."""
    count, middle = last - first + 1, 0.5 * (first + last)
    x = xx = xy = 0.0
    for y in range(first, last + 1):
        x, xx, xy = x + ridge[y], xx + ridge[y] * ridge[y], xy + ridge[y] * (y - middle)
    slope = 12.0 * xy / (count * (count * count - 1))
    ends[0, 0] = x / count + slope * (first - middle)
    ends[0, 1] = first
    ends[1, 0] = x / count + slope * (last - middle)
    ends[1, 1] = last
    return math.sqrt(abs(xx - x * x / count - slope * xy) / (count * (1 + slope * slope)))


@kernel
def _steep_segments(
    dx: Integers, dy: Integers, taken: Mask, faintest: float
) -> tuple[Floats, Floats]:
    """Those within 45 degrees of the columns. It marks their pixels as `taken`."""
    ridge, spans = np.empty(len(dx)), np.empty((32, 2), np.int64)
    segments = np.empty((dx.size // FEWEST_PIXELS + 1, 2, 2))
    roughness = np.empty(len(segments))
    found = 0
    for y in range(SEED_EVERY // 2, len(dx), SEED_EVERY):
        for x in range(2, dx.shape[1] - 2):
            size = abs(dx[y, x])
            rival = max(abs(dx[y, x - 1]), abs(dx[y, x + 1]), abs(dy[y, x]))
            if size < max(rival, SEED_FACTOR * faintest) or taken[y, x]:
                continue
            first, last = _follow(dx, dy, taken, faintest, x, y, ridge)
            # An edge's ends bend into corners, and are left out.
            spans[0, 0] = first + 1
            spans[0, 1] = last - 1
            waiting = 1
            while waiting:
                waiting -= 1
                first, last = spans[waiting, 0], spans[waiting, 1]
                if last - first + 1 < FEWEST_PIXELS:
                    continue
                roughness[found] = _fit(ridge, first, last, segments[found])
                if roughness[found] <= STRAIGHT_PX:
                    found += 1
                else:
                    spans[waiting, 1] = (first + last) // 2
                    spans[waiting + 1, 0] = spans[waiting, 1] + 1
                    spans[waiting + 1, 1] = last
                    waiting += 2
    return segments[:found], roughness[:found]
