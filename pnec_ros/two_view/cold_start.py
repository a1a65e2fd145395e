"""Finds a starting rotation from the matches alone, when the caller has none."""

import math

import numpy as np

from pnec_ros.base.jit import kernel, runtime
from pnec_ros.geometry.rotations import rodrigues
from pnec_ros.geometry.vectors import (
    ZEROS,
    Matrix,
    add_outer,
    add_scaled,
    dot,
    product,
    scaled,
    smallest_eigenvector,
    tangent_basis,
    times,
    transposed,
    unit,
)
from pnec_ros.two_view.matches import HOST, TARGET, Matches, bearing
from pnec_ros.two_view.nec import minimise_eigenvalue
from pnec_ros.two_view.ransac import parallax, score, shaken
from pnec_ros.two_view.refinement import refine

STARTS = 64


@kernel
def align_bearings(matches: Matches) -> Matrix:
    """The rotation that best explains the matches without any translation.

    It maximises trace(R^T M) for M = sum f f'^T. So it takes M's first singular vector v to its
    partner u, and only the angle about u is left. LAPACK's SVD would be a fifth of a whole solve.
    """
    M = ZEROS
    for i in range(matches.shape[1]):
        M = add_outer(M, 1.0, bearing(matches, HOST, i), bearing(matches, TARGET, i))
    square = product(transposed(M), M)
    v = smallest_eigenvector(
        (scaled(-1.0, square[0]), scaled(-1.0, square[1]), scaled(-1.0, square[2]))
    )
    u = unit(add_scaled(times(M, v), 1e-30, v))
    (a, b), (p, q) = tangent_basis(u), tangent_basis(v)
    Mp, Mq = times(M, p), times(M, q)
    angle = math.atan2(dot(b, Mp) - dot(a, Mq), dot(a, Mp) + dot(b, Mq))
    return product(rodrigues(scaled(angle, u)), product(transposed((a, b, u)), (p, q, v)))


@kernel
def search_rotation(
    matches: Matches, R_aligned: Matrix, regularisation: float, seed: int
) -> Matrix:
    """The best of many local solutions, each started further off than the last.

    Only cheirality tells a solution from its twin, which is turned by 180 degrees about t.
    """
    weights = np.ones(matches.shape[1])
    reach = min(20.0 * parallax(matches, R_aligned), 1.0)
    best, least, state = R_aligned, math.inf, seed
    for done in range(STARTS):
        start, state = shaken(R_aligned, reach * done / STARTS, state)
        R, t = minimise_eigenvalue(matches, weights, start, runtime(20), 1e-3)
        R, t, _, _ = refine(matches, weights, R, t, regularisation, 0.0, runtime(5), 1e-2)
        cost = score(matches, R, t, math.inf)[0]
        if cost < least:
            best, least = R, cost
    return best
