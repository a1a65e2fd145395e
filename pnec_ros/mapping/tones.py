"""Gives one picture the tones of another, as a place may be seen again in other light.

A patch's alignment allows for a gain, but not for haze, another gamma or a clipped highlight.
"""

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray

OFFSETS = np.reshape(np.mgrid[-9:10:3, -9:10:3], (2, -1)).T
SHARES = np.linspace(0.02, 0.98, 9)


def in_tones_of(model: Gray, model_points: Floats, gray: Gray, points: Floats) -> Gray:
    """Histogram matching, on the surroundings of points that show the same things."""
    wanted, found = _quantiles(model, model_points), _quantiles(gray, points)
    # Beyond the quantiles, the curve goes on with its mean slope.
    slope = np.ptp(wanted) / (np.ptp(found) + 1)
    levels = np.arange(256)
    curve = np.interp(levels, found, wanted) + slope * (levels - levels.clip(found[0], found[-1]))
    return np.asarray(cv2.LUT(gray, curve.round().clip(0, 255).astype(np.uint8)), np.uint8)


def _quantiles(gray: Gray, points: Floats) -> Floats:
    columns, rows = (points.astype(int)[:, None] + OFFSETS).reshape(-1, 2).T
    values = np.sort(gray.take(rows * gray.shape[1] + columns, mode="clip"), kind="stable")
    return values[(SHARES * len(values)).astype(int)].astype(float)
