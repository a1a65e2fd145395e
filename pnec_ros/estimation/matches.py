"""Matched bearings as one array with a column per match, so that loops over them vectorise."""

import numpy as np

from pnec_ros.geometry.arrays import Floats, Integers
from pnec_ros.geometry.jit import inlined, kernel
from pnec_ros.geometry.vectors import Matrix, Vector, unit

Matches = Floats
"""(18, N): the host's view above the target's."""
VIEW_ROWS = 9
"""A view is a unit bearing, then its covariance's xx, xy, xz, yy, yz and zz."""
HOST, TARGET = 0, VIEW_ROWS


@inlined
def bearing(matches: Matches, view: int, i: int) -> Vector:
    return matches[view, i], matches[view + 1, i], matches[view + 2, i]


@inlined
def covariance(matches: Matches, view: int, i: int) -> Matrix:
    xx, xy, xz = matches[view + 3, i], matches[view + 4, i], matches[view + 5, i]
    yy, yz, zz = matches[view + 6, i], matches[view + 7, i], matches[view + 8, i]
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


@kernel
def make_view(bearings: Floats, covariances: Floats) -> Floats:
    """(9, N) from bearings (N, 3) and covariances (N, 3, 3)."""
    view = np.empty((VIEW_ROWS, len(bearings)))
    for i in range(len(bearings)):
        view[0, i], view[1, i], view[2, i] = unit((bearings[i, 0], bearings[i, 1], bearings[i, 2]))
        for row, (j, k) in enumerate(((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))):
            view[3 + row, i] = covariances[i, j, k]
    return view


@kernel
def match_by_id(host_ids: Integers, host: Floats, target_ids: Integers, target: Floats) -> Matches:
    """The features that two views share. Both lists of ids must ascend.

    A track's covariance is that of its step, so the host's side is taken as exact.
    """
    columns = np.empty((2, len(target_ids)), np.int64)
    count = i = 0
    for j in range(len(target_ids)):
        while i < len(host_ids) and host_ids[i] < target_ids[j]:
            i += 1
        if i < len(host_ids) and host_ids[i] == target_ids[j]:
            columns[0, count], columns[1, count] = i, j
            count += 1
    matches = np.zeros((2 * VIEW_ROWS, count))
    for row in range(3):
        for k in range(count):
            matches[HOST + row, k] = host[row, columns[0, k]]
    for row in range(VIEW_ROWS):
        for k in range(count):
            matches[TARGET + row, k] = target[row, columns[1, k]]
    return matches
