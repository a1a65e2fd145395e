"""Learns the lens's vignetting from how tracks brighten and darken as they cross the image.

Vignetting lays a slope of brightness over each patch, and that slope stays with the camera. On
faint texture, such as a bare wall's, it holds the tracks back and so biases the rotation.

The model is V = exp(-falloff r^2), where r is 1 at the image's corners. From one frame to the
next, a track's brightness I then changes by

    log(I' / I) = change of exposure - falloff (r'^2 - r^2)
"""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.tracking.klt import Features
from pnec_ros.tracking.pyramid import GRAY_LEVEL, Pyramid

LEVEL = 3
"""The pyramid level on which a track's brightness is read."""
DARKEST, BRIGHTEST = 4.0 * GRAY_LEVEL, 245.0 * GRAY_LEVEL
"""A clipped brightness follows neither the exposure nor the lens."""
FLAT_SIGMA, SLOPE_SHARE = 0.002, 0.1
"""The noise of log(I' / I) on a flat patch, and the share of the slope per pixel that adds."""
LEAST_VARIANCE = 0.01
"""As a share of that noise's. A repeated image has none, and must not seem exact."""
FALLOFF_SIGMA, STRONGEST = 0.1, 2.0
"""The prior about no vignetting, and the largest falloff that is believed."""
MEMORY = 0.995
"""The share of the evidence that a frame leaves, since an iris or a zoom changes the falloff."""
ROUNDS, LOSS_SIGMAS = 3, 2.0
FEWEST_TRACKS = 10


class Vignetting:
    def __init__(self) -> None:
        self.falloff = 0.0
        self._information = self._sum = 0.0

    def learn(self, host: Pyramid, target: Pyramid, features: Features, slots: Integers) -> None:
        """From these features' latest step. Patches from both pyramids then allow for it."""
        level = min(LEVEL, len(host.images) - 1)
        images = host.images[level], target.images[level]
        height, width = host.images[0].shape
        changes = _changes(*images, level, (width, height), features.warps, features.flows, slots)
        if len(changes) < FEWEST_TRACKS:
            return
        falloff, information = _regress(changes)
        self._information = MEMORY * self._information + information
        self._sum = MEMORY * self._sum + information * falloff
        mean = self._sum / (self._information + FALLOFF_SIGMA**-2)
        self.falloff = min(max(mean, -STRONGEST), STRONGEST)
        host.falloff[0] = target.falloff[0] = self.falloff * 4 / (width**2 + height**2)


@inlined
def _brightness(image: Integers, x: float, y: float) -> tuple[float, float]:
    """Bilinear, and its squared slope."""
    x, y = min(max(x, 0.0), image.shape[1] - 1.01), min(max(y, 0.0), image.shape[0] - 1.01)
    column, row = int(x), int(y)
    a, b = 1.0 * image[row, column], 1.0 * image[row, column + 1]
    c, d = 1.0 * image[row + 1, column], 1.0 * image[row + 1, column + 1]
    top, bottom = a + (x - column) * (b - a), c + (x - column) * (d - c)
    return top + (y - row) * (bottom - top), (d - a) ** 2 + (c - b) ** 2


@kernel
def _changes(
    host: Integers,
    target: Integers,
    level: int,
    size: tuple[int, int],
    warps: Floats,
    flows: Floats,
    slots: Integers,
) -> Floats:
    """A row for each track that is not clipped: r^2 - r'^2, log(I' / I), and the weight of that."""
    rows, count = np.empty((len(slots), 3)), 0
    shrink, per_px2 = 1.0 / (1 << level), 4.0 / (size[0] ** 2 + size[1] ** 2)
    for slot in slots:
        x, y = warps[slot, 0], warps[slot, 1]
        dx, dy = flows[slot, 0], flows[slot, 1]
        before = _brightness(host, (x - dx) * shrink, (y - dy) * shrink)[0]
        after, slope2 = _brightness(target, x * shrink, y * shrink)
        if min(before, after) > DARKEST and max(before, after) < BRIGHTEST:
            inwards = dx * (dx + size[0] - 1 - 2 * x) + dy * (dy + size[1] - 1 - 2 * y)
            rows[count, 0] = per_px2 * inwards
            rows[count, 1] = 2.0 * (after - before) / (after + before)
            rows[count, 2] = 1.0 / (FLAT_SIGMA**2 + SLOPE_SHARE**2 * slope2 / after**2)
            count += 1
    return rows[:count]


@kernel
def _regress(rows: Floats) -> tuple[float, float]:
    """The slope of a line through rows of x, y and a weight, under Cauchy's loss; and the slope's
    information."""
    slope = intercept = spread = 0.0
    variance = math.inf
    for _ in range(ROUNDS):
        w = wx = wy = wxx = wxy = wyy = kept = 0.0
        for i in range(len(rows)):
            x, y, weight = rows[i, 0], rows[i, 1], rows[i, 2]
            squared = weight * (y - intercept - slope * x) ** 2
            robust = 1.0 / (1.0 + squared / (LOSS_SIGMAS**2 * variance))
            kept += robust
            weight *= robust
            w, wx, wy = w + weight, wx + weight * x, wy + weight * y
            wxx, wxy, wyy = wxx + weight * x * x, wxy + weight * x * y, wyy + weight * y * y
        spread = abs(wxx - wx * wx / w) + 1e-9
        slope = (wxy - wx * wy / w) / spread
        intercept = (wy - slope * wx) / w
        variance = abs(wyy - wy * wy / w - slope**2 * spread) / kept + LEAST_VARIANCE
    return slope, spread / variance
