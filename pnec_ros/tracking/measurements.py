"""Turns the features into the arrays of `Tracks`: in the image's own pixels, and as bearings."""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.lenses import Lens
from pnec_ros.geometry.unscented import unproject_sigma_points
from pnec_ros.tracking.klt import Features


@kernel
def measure(
    features: Features, slots: Integers, shrinkage: int, lens: Lens
) -> tuple[Integers, tuple[Integers, Floats, Floats, Floats, Floats]]:
    """The slots that the lens sees, and their ids, pixels, bearings and both covariances."""
    count = len(slots)
    points, spreads = np.empty((count, 2)), np.empty((count, 2, 2))
    for i, slot in enumerate(slots):
        for j in range(2):
            points[i, j] = (features.warps[slot, j] + 0.5) * shrinkage - 0.5
            for k in range(2):
                spreads[i, j, k] = features.covariances[slot, j, k] * shrinkage * shrinkage
    f, S = unproject_sigma_points(lens, points, spreads)

    kept = np.empty(count, np.int64)
    ids = np.empty(count, np.uint64)
    seen = 0
    pixels, of_pixels = np.empty((count, 2), np.float32), np.empty((count, 2, 2), np.float32)
    bearings, of_bearings = np.empty((count, 3), np.float32), np.empty((count, 3, 3), np.float32)
    for i, slot in enumerate(slots):
        kept[seen], ids[seen] = slot, features.ids[slot]
        for j in range(2):
            pixels[seen, j] = points[i, j]
            for k in range(2):
                of_pixels[seen, j, k] = spreads[i, j, k]
        for j in range(3):
            bearings[seen, j] = f[i, j]
            for k in range(3):
                of_bearings[seen, j, k] = S[i, j, k]
        seen += math.isfinite(S[i, 0, 0])
    arrays = ids[:seen], pixels[:seen], of_pixels[:seen], bearings[:seen], of_bearings[:seen]
    return kept[:seen], arrays
