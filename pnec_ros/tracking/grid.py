"""Kernels that keep the features spread over the image's grid."""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import kernel
from pnec_ros.tracking.flow import interpolate_flow
from pnec_ros.tracking.klt import Features

TRACKS_PER_CELL = 2
PROBE_EVERY = 5


@kernel
def positions(warps: Floats, slots: Integers) -> Floats:
    """The first two columns of these rows."""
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
def typical_flow_px(flows: Floats, slots: Integers) -> float:
    """The RMS length of these features' latest steps."""
    squares = 0.0
    for slot in slots:
        squares += flows[slot, 0] ** 2 + flows[slot, 1] ** 2
    return math.sqrt(squares / max(len(slots), 1))


@kernel
def add_features(
    features: Features, used: Integers, corners: Floats, level: int, extent_px: float
) -> Integers:
    """Give the corners free slots, and their neighbours' flow. Some start a level lower, to notice
    when the image sharpens."""
    known = positions(features.warps, used), positions(features.flows, used)
    flows = interpolate_flow(*known, corners, extent_px)
    taken = np.zeros(len(features.ids), np.bool_)
    for slot in used:
        taken[slot] = True
    new, count = np.empty(len(corners), np.int64), 0
    for slot in range(len(taken)):
        if count < len(new) and not taken[slot]:
            new[count] = slot
            features.levels[slot] = max(level - (count % PROBE_EVERY == 0), 0)
            for k in range(2):
                features.warps[slot, k] = corners[count, k]
                features.flows[slot, k] = flows[count, k]
            count += 1
    return new[:count]
