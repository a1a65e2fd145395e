"""A start for the rotation when the caller has none."""

import math

import numpy as np

from pnec_ros.estimation.matches import HOST, TARGET, Matches
from pnec_ros.estimation.nec import minimise_eigenvalue
from pnec_ros.estimation.ransac import parallax, score, shaken
from pnec_ros.estimation.refinement import refine
from pnec_ros.geometry.jit import kernel, runtime
from pnec_ros.geometry.rotations import nearest_rotation
from pnec_ros.geometry.vectors import Matrix, as_matrix

STARTS = 64


def align_bearings(matches: Matches) -> Matrix:
    """The rotation that best explains the matches without any translation."""
    return as_matrix(nearest_rotation(matches[HOST : HOST + 3] @ matches[TARGET : TARGET + 3].T))


@kernel
def search_rotation(
    matches: Matches, R_aligned: Matrix, regularisation: float, seed: int
) -> Matrix:
    """The best of many local solutions, each started further off than the last.

    Only cheirality tells a solution from its twin, which is turned by 180 degrees about t.
    """
    weights, reach = np.ones(matches.shape[1]), min(20.0 * parallax(matches, R_aligned), 1.0)
    best, least, state = R_aligned, math.inf, seed
    for done in range(STARTS):
        start, state = shaken(R_aligned, reach * done / STARTS, state)
        R, t = minimise_eigenvalue(matches, weights, start, runtime(20), 1e-3)
        R, t, _, _ = refine(matches, weights, R, t, regularisation, 0.0, runtime(5), 1e-2)
        cost = score(matches, R, t, math.inf)[0]
        if cost < least:
            best, least = R, cost
    return best
