"""Cholesky's method on [J r]^T [J r], for systems too small to be worth a call to LAPACK."""

import math

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel


@inlined
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += a[k] * b[k]
    return total


@kernel
def factorise(system: Floats, unknowns: int) -> None:
    """In the lower triangle: L for the first `unknowns`, and the Schur complement of the rest."""
    for j in range(len(system)):  # By columns, whose entries do not wait for each other.
        for i in range(j, len(system)):
            system[i, j] -= _dot(system[i], system[j], min(j, unknowns))
        if j < unknowns:
            # An unknown that rounding has left without information stays where it is.
            pivot = math.sqrt(system[j, j]) if system[j, j] > 0.0 else 1e30
            for i in range(j + 1, len(system)):
                system[i, j] /= pivot
            system[j, j] = pivot


@kernel
def solve_for(factor: Floats, unknowns: int, row: int) -> Floats:
    """The step of the unknowns that cancels a later row: for the residual's, Gauss-Newton's."""
    step = np.zeros(unknowns)
    for i in range(unknowns - 1, -1, -1):
        step[i] = value = -(factor[row, i] + step[i]) / factor[i, i]
        for k in range(i):
            step[k] += factor[i, k] * value
    return step


@kernel
def covariance_of(factor: Floats, combinations: Floats) -> Floats:
    """C H^-1 C^T, where each row of C combines the unknowns. It overwrites C."""
    count, unknowns = combinations.shape
    covariance = np.empty((count, count))
    for k in range(count):
        row = combinations[k]
        for i in range(unknowns):
            row[i] = (row[i] - _dot(factor[i], row, i)) / factor[i, i]
        for j in range(k + 1):
            covariance[k, j] = covariance[j, k] = _dot(row, combinations[j], unknowns)
    return covariance
