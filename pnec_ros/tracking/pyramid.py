"""An image pyramid in one buffer, and bilinear sampling from it."""

import numpy as np

from pnec_ros.base.arrays import Gray, Integers
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.base.lanes import Lanes, corners, maximum, minimum, pairs, whole

GRAY_LEVEL = 16
"""One step of the 8-bit image. The finer steps keep what smoothing gains in dark images."""
SMALLEST_SIDE = 8

Levels = tuple[Integers, Integers]
"""A pyramid as kernels take it: all pixels, and a row (offset, width, height) per level."""


class Pyramid:
    """Level k has 1 / 2^k of the resolution, and x_k = x_0 / 2^k."""

    def __init__(self, width: int, height: int, halvings: int) -> None:
        layout = [(0, width, height)]
        while len(layout) <= halvings and min(width, height) >= 2 * SMALLEST_SIDE:
            offset = layout[-1][0] + width * height
            width, height = (width + 1) // 2, (height + 1) // 2
            layout.append((offset, width, height))
        pixels = np.zeros(layout[-1][0] + width * height, np.uint16)
        self.levels: Levels = (pixels, np.array(layout, np.int64))
        self.images = [pixels[start : start + w * h].reshape(h, w) for start, w, h in layout]

    def fill(self, gray: Gray, smooth: bool) -> None:
        gray = gray.view()
        gray.flags.writeable = False  # So that one compiled kernel serves every kind of array.
        _widen(gray, 1 if smooth else 0, self.images[0])
        for finer, coarser in zip(self.images, self.images[1:], strict=False):
            _halve(finer, coarser)

    def equals(self, other: "Pyramid") -> bool:
        """The smallest level comes first, since two images nearly always differ there too."""
        pairs_of_levels = zip(reversed(self.images), reversed(other.images), strict=True)
        return all(ours.tobytes() == theirs.tobytes() for ours, theirs in pairs_of_levels)


@kernel
def _widen(gray: Gray, reach: int, out: Integers) -> None:
    """Filter with [1 2 1] in both directions, or with reach 0 only scale by as much."""
    height, width = gray.shape
    sums = np.empty(width + 2, np.uint16)
    inner, left, right = sums[1:], sums[1 - reach :], sums[1 + reach :]
    for y in range(height):
        above, row, below = gray[max(y - reach, 0)], gray[y], gray[min(y + reach, height - 1)]
        for x in range(width):
            inner[x] = above[x] + 2 * row[x] + below[x]
        sums[0], sums[width + 1] = sums[1], sums[width]
        for x in range(width):
            out[y, x] = left[x] + 2 * inner[x] + right[x]


@kernel
def _halve(fine: Integers, out: Integers) -> None:
    """Filter with [1 4 6 4 1], mirrored at the border. Unlike pyrDown, it stays in 16 bits."""
    height, width = fine.shape
    sums = np.empty(width + 4, np.uint16)
    second, inner, fourth, fifth = sums[1:], sums[2:], sums[3:], sums[4:]
    twos = np.empty(out.shape[1], np.uint32)
    line = twos.view(np.uint16)
    for y in range(len(out)):
        a, b, c = fine[abs(2 * y - 2)], fine[abs(2 * y - 1)], fine[2 * y]
        d = fine[height - 1 - abs(height - 2 - 2 * y)]
        e = fine[height - 1 - abs(height - 3 - 2 * y)]
        for x in range(width):
            inner[x] = _binomial(a[x], b[x], c[x], d[x], e[x])
        sums[0], sums[1] = sums[4], sums[3]
        sums[width + 2], sums[width + 3] = sums[width], sums[width - 1]
        for x in range(width):
            line[x] = _binomial(sums[x], second[x], inner[x], fourth[x], fifth[x])
        for x in range(len(twos)):
            out[y, x] = twos[x] & 0xFFFF


@inlined
def _binomial(a: int, b: int, c: int, d: int, e: int) -> int:
    return ((a + 4 * (b + d) + 6 * c + e + 8) & 0xFFFF) >> 4  # The mask keeps it in 16 bits.


@inlined
def _bilinear(
    a: Lanes, b: Lanes, c: Lanes, d: Lanes, across: Lanes, down: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    top, bottom = a + across * (b - a), c + across * (d - c)
    return top + down * (bottom - top), (b - a) + down * ((d - c) - (b - a)), bottom - top


@inlined
def sample(pyramid: Levels, level: int, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Intensities and their slopes in x and y. Outside the image, the border repeats."""
    pixels, layout = pyramid
    offset, width, height = layout[level, 0], layout[level, 1], layout[level, 2]
    x, y = minimum(maximum(x, 0.0), width - 1.01), minimum(maximum(y, 0.0), height - 1.01)
    a, b, c, d = corners(pixels, offset, width, x, y)
    return _bilinear(a, b, c, d, x - whole(x), y - whole(y))


@inlined
def holds_grid(pyramid: Levels, level: int, left: float, top: float) -> bool:
    width, height = pyramid[1][level, 1], pyramid[1][level, 2]
    return bool(0.0 <= left < width - 15 and 0.0 <= top < height - 15)


@inlined
def sample_grid(pyramid: Levels, level: int, left: float, top: float) -> tuple[Lanes, Lanes, Lanes]:
    """As `sample` on 8 x 8 points that are 2 px apart, with one load a row, not sixteen."""
    pixels, layout = pyramid
    width = layout[level, 1]
    start = layout[level, 0] + int(top) * width + int(left)
    (a, b), (c, d) = pairs(pixels, start, 2 * width), pairs(pixels, start + width, 2 * width)
    return _bilinear(a, b, c, d, left - int(left), top - int(top))


@inlined
def inside(pyramid: Levels, level: int, x: Lanes, y: Lanes) -> Lanes:
    """1 within the image, falling to 0 at its border."""
    width, height = pyramid[1][level, 1], pyramid[1][level, 2]
    margin = minimum(minimum(x, (width - 1) - x), minimum(y, (height - 1) - y))
    return minimum(maximum(margin, 0.0), 1.0)


@inlined
def extent(pyramid: Levels) -> float:
    """The first level's longer side."""
    return float(max(pyramid[1][0, 1], pyramid[1][0, 2]))
