"""Predicts the optical flow of features from that of their neighbours, or of the whole image."""

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import kernel

BINS = 16
"""Across the image's longer side."""


@kernel
def interpolate_flow(points: Floats, flows: Floats, queries: Floats, extent_px: float) -> Floats:
    """The flow at each query, from the flows at `points`, by inverse distance; zero without any.

    Points are first averaged in bins, which keeps the cost linear in their number.
    """
    sums = np.zeros((5, BINS * BINS), np.float32)
    bin_px = extent_px / BINS
    for i in range(len(points)):
        x, y = points[i, 0] / bin_px, points[i, 1] / bin_px
        k = min(max(int(y), 0), BINS - 1) * BINS + min(max(int(x), 0), BINS - 1)
        for entry, value in enumerate((1.0, x, y, flows[i, 0], flows[i, 1])):
            sums[entry, k] += value
    used = 0
    for k in range(BINS * BINS):
        count = sums[0, k]
        if count:
            for row in range(1, 5):
                sums[row, used] = sums[row, k] / count
            used += 1
    result = np.empty((len(queries), 2))
    for i in range(len(queries)):
        qx, qy = np.float32(queries[i, 0] / bin_px), np.float32(queries[i, 1] / bin_px)
        weights = dx = dy = np.float32(0.0)
        for k in range(used):
            across, down = sums[1, k] - qx, sums[2, k] - qy
            distance2 = across * across + down * down + np.float32(0.1)
            weight = np.float32(1.0) / (distance2 * distance2)
            weights += weight
            dx += weight * sums[3, k]
            dy += weight * sums[4, k]
        result[i, 0], result[i, 1] = dx / (weights + 1e-30), dy / (weights + 1e-30)
    return result


def image_shift(host: Integers, target: Integers) -> Floats:
    """The dominant shift between two images, by phase correlation: finds a sudden fast turn."""
    window = cv2.createHanningWindow(host.shape[::-1], cv2.CV_32F)
    first, second = ((image - image.mean()).astype(np.float32) for image in (host, target))
    return np.nan_to_num(cv2.phaseCorrelate(first, second, window)[0])
