"""Matched bearings as one array with a column per match, so that loops over them vectorise."""

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.ids import shared_rows
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.vectors import Matrix, Vector, times, unit

Matches = Floats
"""(18, N): the host's view above the target's."""
VIEW_ROWS = 9
"""A view is a unit bearing, then its covariance's xx, xy, xz, yy, yz and zz."""
HOST, TARGET = 0, VIEW_ROWS
EXACT: Floats = np.empty((0, 3, 3))


@inlined
def bearing(matches: Matches, view: int, i: int) -> Vector:
    return matches[view, i], matches[view + 1, i], matches[view + 2, i]


@inlined
def rays(matches: Matches, i: int, R: Matrix) -> tuple[Vector, Vector]:
    """A match's two bearings in the host's axes: f and R f'."""
    return bearing(matches, HOST, i), times(R, bearing(matches, TARGET, i))


@inlined
def covariance(matches: Matches, view: int, i: int) -> Matrix:
    xx, xy, xz = matches[view + 3, i], matches[view + 4, i], matches[view + 5, i]
    yy, yz, zz = matches[view + 6, i], matches[view + 7, i], matches[view + 8, i]
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


@kernel
def make_view(bearings: Floats, covariances: Floats) -> Floats:
    """(9, N) from bearings (N, 3) and covariances (N, 3, 3)."""
    view = np.empty((VIEW_ROWS, len(bearings)))
    _fill(view, bearings, covariances)
    return view


@kernel
def make_matches(f_host: Floats, cov_host: Floats, f_target: Floats, cov_target: Floats) -> Matches:
    """With `EXACT` as a view's covariances, they are zero."""
    matches = np.zeros((2 * VIEW_ROWS, len(f_host)))
    _fill(matches[HOST:], f_host, cov_host)
    _fill(matches[TARGET:], f_target, cov_target)
    return matches


@inlined
def _fill(view: Floats, bearings: Floats, covariances: Floats) -> None:
    for i in range(len(bearings)):
        view[0, i], view[1, i], view[2, i] = unit((bearings[i, 0], bearings[i, 1], bearings[i, 2]))
    for i, S in enumerate(covariances):
        view[3, i], view[4, i], view[5, i] = S[0, 0], S[0, 1], S[0, 2]
        view[6, i], view[7, i], view[8, i] = S[1, 1], S[1, 2], S[2, 2]


@kernel
def match_by_id(host_ids: Integers, host: Floats, target_ids: Integers, target: Floats) -> Matches:
    """The features that two views share. Both lists of ids must ascend.

    A track's covariance is that of its step, so the host's side is taken as exact.
    """
    hosts, targets = shared_rows(host_ids, target_ids)
    matches = np.zeros((2 * VIEW_ROWS, len(hosts)))
    for row in range(3):
        for k in range(len(hosts)):
            matches[HOST + row, k] = host[row, hosts[k]]
    for row in range(VIEW_ROWS):
        for k in range(len(hosts)):
            matches[TARGET + row, k] = target[row, targets[k]]
    return matches
