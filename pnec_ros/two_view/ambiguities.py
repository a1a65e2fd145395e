"""Chooses among motions that explain the same matches almost equally well.

A planar scene fits two motions (the planar ambiguity). With little parallax, the scene with its
depths reversed fits too, with a false rotation that makes up for a translation the other way (the
depth reversal). RANSAC's minimal samples are too rough to rank them.
"""

import math

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.rotations import rodrigues
from pnec_ros.geometry.vectors import (
    ZERO,
    ZEROS,
    Matrix,
    Vector,
    add_diagonal,
    add_outer,
    add_scaled,
    cross,
    inverse,
    product,
    scaled,
    times,
)
from pnec_ros.two_view.inliers import reselect, whitened_errors
from pnec_ros.two_view.matches import Matches, rays
from pnec_ros.two_view.nec import minimise_eigenvalue
from pnec_ros.two_view.planes import PLANAR_SCATTER, planar_twin, plane_scatter
from pnec_ros.two_view.ransac import score
from pnec_ros.two_view.refinement import refine

Motion = tuple[Matrix, Vector]

CAP = 9.0
PLANAR_TIE = 0.5
"""Before a plane, the tracks' small biases rank the two motions. The prediction is kept unless it
costs this much more per match."""
SAME_COURSE_SINE = 0.03
"""Directions of travel that differ by a smaller sine lead to one minimum."""
OTHER_COURSE_SINE, FAR_WORSE = 0.5, 1.5
"""A plane's twin is worth a trial if its direction differs by this sine, and its cost by less than
this factor."""
STEPS, TOLERANCE = 4, 1e-2


def resolve_ambiguity(
    matches: Matches,
    inliers: Floats,
    found: Motion,
    R_predicted: Matrix | None,
    t_predicted: Vector | None,
    regularisation: float,
) -> Motion:
    """The best of RANSAC's motion, its reversal and the predicted one, which wins a tie."""
    noise = reselect(matches, inliers, *found, regularisation)[1]

    def rival(R: Matrix, t: Vector | None) -> list[Motion]:
        """The motion near this start, unless it is RANSAC's once more."""
        start = (R, t) if t else minimise_eigenvalue(matches, inliers, R, STEPS, TOLERANCE)
        if _sine(start[1], own[1]) < SAME_COURSE_SINE:
            return []
        return [_polished(matches, inliers, start, regularisation, noise)]

    own = _polished(matches, inliers, found, regularisation, noise)
    motions = [own, *rival(depth_reversal(matches, inliers, own[0]), None)]
    if R_predicted and R_predicted != found[0]:
        motions = rival(R_predicted, t_predicted) + motions
    if len(motions) == 1:
        return own
    costs = [whitened_cost(matches, *motion, regularisation, noise) for motion in motions]
    best = costs.index(min(costs))
    if R_predicted and best:
        # Two motions see the same noise only as far as their epipolar lines are parallel.
        tie = 2 * math.sqrt(len(inliers)) * _sine(motions[0][1], motions[best][1])
        if plane_scatter(matches, inliers, *motions[best]) < PLANAR_SCATTER:
            tie = max(tie, PLANAR_TIE * len(inliers))
        best = 0 if costs[0] - costs[best] < tie else best
    return motions[best]


def other_planar_motion(
    matches: Matches, inliers: Floats, motion: Motion, regularisation: float
) -> Motion | None:
    """The minimum near this motion's planar twin, if that is another one and fits nearly as well.

    RANSAC starts near a pure rotation. From there it seldom reaches a move along a near wall, which
    looks much like a turn with a small move towards the wall.
    """
    noise = reselect(matches, inliers, *motion, regularisation)[1]
    R, t = polished_twin(matches, inliers, motion, regularisation, noise)
    if _sine(t, motion[1]) < OTHER_COURSE_SINE:
        return None
    own, cost = (whitened_cost(matches, *each, regularisation, noise) for each in (motion, (R, t)))
    return (R, t) if cost < FAR_WORSE * own else None


def polished_twin(
    matches: Matches, inliers: Floats, motion: Motion, regularisation: float, noise: float
) -> Motion:
    """The minimum near this motion's planar twin, however it fits."""
    start = minimise_eigenvalue(
        matches, inliers, planar_twin(matches, inliers, *motion), 0, TOLERANCE
    )
    R, t = _polished(matches, inliers, start, regularisation, noise)
    return R, score(matches, R, t, 1e-2)[1]


def _polished(
    matches: Matches, inliers: Floats, start: Motion, regularisation: float, noise: float
) -> Motion:
    softness = 1 / (CAP * noise)
    return refine(matches, inliers, *start, regularisation, softness, STEPS, TOLERANCE)[:2]


def _sine(t: Vector, other: Vector) -> float:
    return math.hypot(*cross(t, other))


@kernel
def whitened_cost(
    matches: Matches, R: Matrix, t: Vector, regularisation: float, noise: float
) -> float:
    """The capped squared residuals, with the better sign of t. Negative depth counts as error."""
    across, along, _ = whitened_errors(matches, R, t, regularisation)
    forward = backward = 0.0
    for i in range(len(across)):
        forward += min(across[i] + min(along[i], 0.0) ** 2, CAP * noise)
        backward += min(across[i] + max(along[i], 0.0) ** 2, CAP * noise)
    return min(forward, backward) / noise


@kernel
def depth_reversal(matches: Matches, inliers: Floats, R: Matrix) -> Matrix:
    """R mirrored about the rotation that leaves the least parallax."""
    H, gradient, count = ZEROS, ZERO, 1e-9
    for i in range(len(inliers)):
        f, g = rays(matches, i, R)
        H = add_outer(H, -inliers[i], g, g)
        gradient = add_scaled(gradient, inliers[i], cross(g, f))
        count += inliers[i]
    return product(rodrigues(scaled(2.0, times(inverse(add_diagonal(H, count)), gradient))), R)
