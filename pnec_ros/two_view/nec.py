"""The normal epipolar constraint: the normals n = f x R f' all lie across t."""

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.vectors import (
    ZEROS,
    Matrix,
    Vector,
    add_diagonal,
    add_outer,
    cross,
    dot,
    smallest_eigenvector,
    times,
)
from pnec_ros.two_view.matches import Matches, rays
from pnec_ros.two_view.normal_equations import (
    EMPTY,
    FIRST_DAMPING,
    GIVE_UP_DAMPING,
    System,
    accumulate,
    damped_step,
)


@inlined
def best_direction(matches: Matches, weights: Floats, R: Matrix) -> tuple[Vector, float]:
    """The smallest eigenvector and eigenvalue of M(R) = sum w n n^T."""
    M = ZEROS
    for i in range(len(weights)):
        f, g = rays(matches, i, R)
        n = cross(f, g)
        M = add_outer(M, weights[i], n, n)
    M = add_diagonal(M, 0.0)
    t = smallest_eigenvector(M)
    return t, dot(t, times(M, t))


@inlined
def _linearise(matches: Matches, weights: Floats, R: Matrix, t: Vector) -> System:
    system = EMPTY
    for i in range(len(weights)):
        f, g = rays(matches, i, R)
        n = cross(f, g)
        system = accumulate(system, weights[i], dot(t, n), cross(g, cross(t, f)), n)
    return system


@kernel
def minimise_eigenvalue(
    matches: Matches, weights: Floats, R: Matrix, steps: int, tolerance: float
) -> tuple[Matrix, Vector]:
    """Levenberg-Marquardt on the smallest eigenvalue of M(R), with t as its eigenvector."""
    t, energy = best_direction(matches, weights, R)
    system = _linearise(matches, weights, R, t)
    damping = FIRST_DAMPING
    for _ in range(steps):
        R_next, _t, fall = damped_step(system, R, t, damping)
        if not fall > tolerance * abs(energy) + 1e-30 or damping > GIVE_UP_DAMPING:
            break
        t_next, energy_next = best_direction(matches, weights, R_next)
        if energy_next < energy:
            R, t, energy = R_next, t_next, energy_next
            system = _linearise(matches, weights, R, t)
            damping = 0.1 * damping
        else:
            damping = max(10.0 * damping, 1e-4)
    return R, t
