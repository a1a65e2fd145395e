"""Refuses bearings and covariances that the solvers could only turn into nonsense."""

import math

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.vectors import Vector, add_diagonal, adjugate, dot, trace


def check_bearings(name: str, bearings: Floats) -> None:
    """Any usable length passes, as they are normalised afterwards."""
    if not _all_have_length(bearings):
        raise ValueError(f"{name} must hold unit vectors, but one is zero, NaN or infinite")


def check_covariances(name: str, covariances: Floats) -> None:
    if (row := _first_invalid_covariance(covariances)) >= 0:
        raise ValueError(f"{name}[{row}] must be finite, symmetric and positive semi-definite")


@kernel
def _all_have_length(bearings: Floats) -> bool:
    usable = True
    for i in range(len(bearings)):
        f = bearings[i, 0], bearings[i, 1], bearings[i, 2]
        usable &= 1e-24 < dot(f, f) < 1e24
    return usable


@inlined
def _row(matrices: Floats, i: int, row: int) -> Vector:
    return matrices[i, row, 0], matrices[i, row, 1], matrices[i, row, 2]


@kernel
def _first_invalid_covariance(covariances: Floats) -> int:
    """Its row, or -1. The slack allows for rounding to float32."""
    for i in range(len(covariances)):
        S = _row(covariances, i, 0), _row(covariances, i, 1), _row(covariances, i, 2)
        slack = 1e-4 * trace(S)
        skew = abs(S[0][1] - S[1][0]) + abs(S[0][2] - S[2][0]) + abs(S[1][2] - S[2][1])
        S = add_diagonal(S, slack)
        minors = adjugate(S)
        definite = trace(minors) >= 0.0 and dot(S[0], minors[0]) >= 0.0
        if not (skew <= slack < math.inf and definite):
            return i
    return -1
