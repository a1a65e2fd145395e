"""Finds straight segments among Canny's edges, to a fraction of a pixel.

OpenCV's LSD finds much the same, but takes as long as three whole frames of the odometry.
"""

import math

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray, Integers
from pnec_ros.base.jit import inlined, kernel

FAINTEST_GRADIENT = 40.0
"""In Scharr's units: 32 for one gray level a pixel."""
ALIGNED = math.cos(math.radians(20))
"""An edge pixel joins a region if its gradient is this near the region's."""
FEWEST_PIXELS, STRAIGHT_PX = 12, 0.3
"""A region is a segment if its pixels lie this near a line, as an RMS. Otherwise it is halved."""


def find_segments(gray: Gray) -> Floats:
    """(N, 2, 2): both ends of each."""
    smooth = cv2.GaussianBlur(gray, (5, 5), 0.9)
    dx, dy = cv2.Scharr(smooth, cv2.CV_16S, 1, 0), cv2.Scharr(smooth, cv2.CV_16S, 0, 1)
    low = max(
        FAINTEST_GRADIENT, (cv2.norm(dx, cv2.NORM_L1) + cv2.norm(dy, cv2.NORM_L1)) / gray.size / 2
    )
    edges = cv2.Canny(dx, dy, low, 2 * low, L2gradient=True)
    edges[:3] = edges[-3:] = edges[:, :3] = edges[:, -3:] = 0
    return _segments(edges, dx, dy).reshape(-1, 2, 2)  # type: ignore[arg-type]


@inlined
def _magnitude(dx: Integers, dy: Integers, y: int, x: int) -> float:
    return math.sqrt(float(dx[y, x]) ** 2 + float(dy[y, x]) ** 2)


@inlined
def _grow(edges: Gray, dx: Integers, dy: Integers, points: Floats) -> tuple[int, float, float]:
    """Take the region of the first of `points` out of `edges`. Returns its size and gradient."""
    y, x = int(points[0, 1]), int(points[0, 0])
    size, count, done = _magnitude(dx, dy, y, x), 1, 0
    sum_x, sum_y, edges[y, x] = dx[y, x] / size, dy[y, x] / size, 0
    while done < count < len(points) - 8:
        row, column = int(points[done, 1]), int(points[done, 0])
        done, limit = done + 1, ALIGNED * math.sqrt(sum_x**2 + sum_y**2)
        for y in range(row - 1, row + 2):
            for x in range(column - 1, column + 2):
                if edges[y, x]:
                    size = _magnitude(dx, dy, y, x)
                    if sum_x * dx[y, x] + sum_y * dy[y, x] > limit * size:
                        sum_x, sum_y = sum_x + dx[y, x] / size, sum_y + dy[y, x] / size
                        points[count, 0], points[count, 1], edges[y, x] = x, y, 0
                        count += 1
    return count, sum_x, sum_y


@inlined
def _to_ridge(dx: Integers, dy: Integers, point: Floats, steep: bool) -> None:
    """Move an edge pixel to the top of a parabola through the gradient's magnitude."""
    x, y, step_x, step_y = int(point[0]), int(point[1]), int(steep), int(not steep)
    before, after = (
        _magnitude(dx, dy, y - step_y, x - step_x),
        _magnitude(dx, dy, y + step_y, x + step_x),
    )
    curvature = max(2 * _magnitude(dx, dy, y, x) - before - after, 1.0)
    point[step_y] += min(max(0.5 * (after - before) / curvature, -1.0), 1.0)


@inlined
def _fit(points: Floats, axis: int, low: float, high: float, ends: Floats) -> tuple[int, float]:
    """Regress the other coordinate on `axis`, between two bounds. Returns the count and the RMS."""
    count, u, v, uu, uv, vv = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(points)):
        a, b = points[i, axis], points[i, 1 - axis]
        if low <= a <= high:
            count, u, v, uu, uv, vv = count + 1, u + a, v + b, uu + a * a, uv + a * b, vv + b * b
    if count < FEWEST_PIXELS:
        return count, 0.0
    uu, uv, vv = uu - u * u / count, uv - u * v / count, vv - v * v / count
    slope = uv / (uu + 1e-9)
    ends[axis], ends[1 - axis] = low, (v + slope * (low * count - u)) / count
    ends[2 + axis], ends[3 - axis] = high, (v + slope * (high * count - u)) / count
    return count, math.sqrt(abs(vv - slope * uv) / (count * (1 + slope * slope)))


@kernel
def _segments(edges: Gray, dx: Integers, dy: Integers) -> Floats:
    points, spans = np.empty((4 * max(edges.shape), 2)), np.empty((32, 2))
    segments, found = np.empty((edges.size // FEWEST_PIXELS + 1, 4)), 0
    for y in range(edges.shape[0]):
        for x in range(edges.shape[1]):
            if not edges[y, x]:
                continue
            points[0, 0], points[0, 1] = x, y
            count, normal_x, normal_y = _grow(edges, dx, dy, points)
            if count < FEWEST_PIXELS:
                continue
            steep, waiting = abs(normal_x) > abs(normal_y), 1
            spans[0, 0], spans[0, 1] = np.inf, -np.inf
            for i in range(count):
                _to_ridge(dx, dy, points[i], steep)
                # The last pixels bend into a corner.
                spans[0, 0] = min(spans[0, 0], points[i, int(steep)] + 1)
                spans[0, 1] = max(spans[0, 1], points[i, int(steep)] - 1)
            while waiting:
                waiting -= 1
                low, high = spans[waiting, 0], spans[waiting, 1]
                size, scatter = _fit(points[:count], int(steep), low, high, segments[found])
                if scatter > STRAIGHT_PX and high - low > FEWEST_PIXELS:
                    spans[waiting, 1] = spans[waiting + 1, 0] = (low + high) / 2
                    spans[waiting + 1, 1], waiting = high, waiting + 2
                else:
                    found += size >= FEWEST_PIXELS and scatter <= STRAIGHT_PX
    return segments[:found].copy()
