"""Kernels that keep the features spread over the image's grid."""

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import kernel
from pnec_ros.tracking.klt import Features

TRACKS_PER_CELL = 2
PROBE_EVERY = 5


@kernel
def positions(warps: Floats, slots: Integers) -> Floats:
    points = np.empty((len(slots), 2))
    for i, slot in enumerate(slots):
        points[i, 0], points[i, 1] = warps[slot, 0], warps[slot, 1]
    return points


@kernel
def thin_out(warps: Floats, slots: Integers, cell_px: int, counts: Integers) -> Integers:
    """Fill `counts`, and return the slots that are among the first few of their cell."""
    counts[:] = 0
    kept, count = np.empty_like(slots), 0
    for slot in slots:
        row, column = int(warps[slot, 1] / cell_px), int(warps[slot, 0] / cell_px)
        counts[row, column] += 1
        kept[count] = slot
        count += counts[row, column] <= TRACKS_PER_CELL
    return kept[:count]


@kernel
def add_features(
    features: Features, used: Integers, corners: Floats, flows: Floats, level: int
) -> Integers:
    """Give the corners free slots. Some start a level lower, to notice when the image sharpens."""
    taken = np.zeros(len(features.levels), np.bool_)
    for slot in used:
        taken[slot] = True
    new, count = np.empty(len(corners), np.int64), 0
    for slot in range(len(taken)):
        if count < len(new) and not taken[slot]:
            new[count] = slot
            features.levels[slot] = max(level - (count % PROBE_EVERY == 0), 0)
            for k in range(2):
                features.warps[slot, k], features.flows[slot, k] = (
                    corners[count, k],
                    flows[count, k],
                )
            count += 1
    return new[:count]
