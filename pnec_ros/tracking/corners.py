"""The best FAST corner of each empty grid cell."""

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.base.lanes import COUNT, Lanes, block, largest, load, maximum, minimum, store
from pnec_ros.tracking.pyramid import GRAY_LEVEL

RING_X = (0, 1, 2, 3, 3, 3, 2, 1, 0, -1, -2, -3, -3, -3, -2, -1)
RING_Y = (-3, -3, -2, -1, 0, 1, 2, 3, 3, 3, 2, 1, 0, -1, -2, -3)
MARGIN = 7
"""A patch's reach, which also keeps the ring within the image."""
BLOCK = 8
LOWS, HIGHS = 16, 24
"""Rows of the scratch array, after the ring's sixteen."""


@inlined
def _take_ring(pixels: Integers, start: int, width: int, ring: Integers, first: int) -> None:
    for k in range(first, 16, 2):
        store(ring, k, block(pixels, start + RING_Y[k] * width + RING_X[k], width))


@inlined
def _bound(centre: Lanes, ring: Integers) -> int:
    """On the scores, from every second pixel: an arc holds one of any two that lie opposite."""
    bright = maximum(load(ring, 0), load(ring, 8))
    dark = minimum(load(ring, 0), load(ring, 8))
    for k in range(2, 8, 2):
        a, b = load(ring, k), load(ring, k + 8)
        bright = minimum(bright, maximum(a, b))
        dark = maximum(dark, minimum(a, b))
    return int(largest(maximum(bright - centre, centre - dark)))


@inlined
def _fast_scores(centre: Lanes, ring: Integers) -> Lanes:
    """For 8 x 8 pixels, by how much nine in a row on the ring are all brighter or all darker."""
    # Two arcs of nine share the eight pixels in their middle, which are two runs of four.
    for k in range(8):
        a, b = load(ring, 2 * k + 1), load(ring, (2 * k + 2) & 15)
        c, d = load(ring, (2 * k + 3) & 15), load(ring, (2 * k + 4) & 15)
        store(ring, LOWS + k, minimum(minimum(a, b), minimum(c, d)))
        store(ring, HIGHS + k, maximum(maximum(a, b), maximum(c, d)))
    brighter = darker = centre
    for k in range(8):
        low = minimum(load(ring, LOWS + k), load(ring, LOWS + (k + 2) % 8))
        high = maximum(load(ring, HIGHS + k), load(ring, HIGHS + (k + 2) % 8))
        first, last = load(ring, 2 * k), load(ring, (2 * k + 9) & 15)
        brighter = maximum(brighter, minimum(low, maximum(first, last)))
        darker = minimum(darker, maximum(high, minimum(first, last)))
    return maximum(brighter - centre, centre - darker)


@inlined
def _blocks(cell: int, cell_px: int, level: int, size: int) -> tuple[int, int]:
    """Along one axis, the span of the whole blocks in a cell's middle.

    The rim that they leave keeps the corners of neighbouring cells apart.
    """
    span = max(((cell_px >> level) + level) // BLOCK, 1) * BLOCK
    first = ((cell * cell_px + cell_px // 2) >> level) - span // 2
    first, end = (
        max(first, MARGIN),
        min(first + span + (level > 0) * max(MARGIN - first, 0), size - MARGIN),
    )
    return first, first + (end - first) // BLOCK * BLOCK


@kernel
def detect(image: Integers, level: int, cell_px: int, counts: Integers, threshold: float) -> Floats:
    """Corners (N, 2) of a level, in the first level's pixels: one at most per empty cell."""
    height, width = image.shape
    corners = np.empty((counts.size, 2))
    ring, scores = np.empty((32, COUNT), np.int16), np.empty((1, COUNT), np.int16)
    found = 0
    for row in range(counts.shape[0]):
        top, bottom = _blocks(row, cell_px, level, height)
        for column in range(counts.shape[1]):
            if counts[row, column]:
                continue
            left, right = _blocks(column, cell_px, level, width)
            best = weakest = int(threshold * GRAY_LEVEL)
            for y in range(top, bottom, BLOCK):
                for x in range(left, right, BLOCK):
                    centre = block(image, y * width + x, width)
                    _take_ring(image, y * width + x, width, ring, 0)
                    if _bound(centre, ring) <= best:
                        continue
                    _take_ring(image, y * width + x, width, ring, 1)
                    store(scores, 0, _fast_scores(centre, ring))
                    if largest(load(scores, 0)) > best:
                        best, lane = largest(load(scores, 0)), 0
                        while scores[0, lane] < best:
                            lane += 1
                        corners[found, 0] = (x + lane % BLOCK) << level
                        corners[found, 1] = (y + lane // BLOCK) << level
            if best > weakest:
                found += 1
    return corners[:found]
