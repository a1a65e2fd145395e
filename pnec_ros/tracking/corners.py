"""The best FAST corner of each empty grid cell."""

import numpy as np

from pnec_ros.geometry.arrays import Floats, Integers, Mask
from pnec_ros.geometry.jit import inlined, kernel
from pnec_ros.tracking.lanes import COUNT, Lanes, block, load, maximum, minimum, store, total
from pnec_ros.tracking.pyramid import GRAY_LEVEL

RING_X = (0, 1, 2, 3, 3, 3, 2, 1, 0, -1, -2, -3, -3, -3, -2, -1)
RING_Y = (-3, -3, -2, -1, 0, 1, 2, 3, 3, 3, 2, 1, 0, -1, -2, -3)
MARGIN = 7
"""A patch's reach, which also keeps the ring within the image."""
BLOCK = 8
LOWS, HIGHS = 16, 24
"""Rows of the scratch array, after the ring's sixteen."""
TRACKS_PER_CELL = 2


@kernel
def count_per_cell(points: Floats, cell_px: int, counts: Integers) -> Mask:
    """Fill `counts`, and return which points are among the first few of their cell."""
    counts[:] = 0
    uncrowded = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        row, column = int(points[i, 1] / cell_px), int(points[i, 0] / cell_px)
        counts[row, column] += 1
        uncrowded[i] = counts[row, column] <= TRACKS_PER_CELL
    return uncrowded


@inlined
def _fast_scores(pixels: Integers, start: int, width: int, ring: Floats) -> Lanes:
    """For 8 x 8 pixels, by how much nine in a row on the ring are all brighter or all darker."""
    centre = block(pixels, start, width)
    for k in range(16):
        store(ring, k, block(pixels, start + RING_Y[k] * width + RING_X[k], width))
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
def _blocks(cell: int, cell_px: int, size: int) -> tuple[int, int]:
    """Along one axis, the span of the whole blocks in a cell's middle.

    The rim that they leave keeps the corners of neighbouring cells apart.
    """
    first = max(cell * cell_px + cell_px % BLOCK // 2, MARGIN)
    end = min((cell + 1) * cell_px, size - MARGIN)
    return first, first + (end - first) // BLOCK * BLOCK


@kernel
def detect(image: Integers, cell_px: int, counts: Integers, threshold: int) -> Floats:
    """Corners (N, 2) in a pyramid's first level, at most one per cell whose count is zero."""
    height, width = image.shape
    corners = np.empty((counts.size, 2))
    ring, scores = np.empty((32, COUNT), np.float32), np.empty((1, COUNT), np.float32)
    found = 0
    for row in range(counts.shape[0]):
        top, bottom = _blocks(row, cell_px, height)
        for column in range(counts.shape[1]):
            if counts[row, column]:
                continue
            left, right = _blocks(column, cell_px, width)
            best = weakest = np.float32(threshold * GRAY_LEVEL)
            for y in range(top, bottom, BLOCK):
                for x in range(left, right, BLOCK):
                    store(scores, 0, _fast_scores(image, y * width + x, width, ring))
                    if total(maximum(load(scores, 0) - best, 0.0)) > 0.0:
                        lane = _argmax(scores[0])
                        best = scores[0, lane]
                        corners[found, 0], corners[found, 1] = x + lane % BLOCK, y + lane // BLOCK
            if best > weakest:
                found += 1
    return corners[:found]


@inlined
def _argmax(values: Floats) -> int:
    best = 0
    for k in range(COUNT):
        best = k if values[k] > values[best] else best
    return best
