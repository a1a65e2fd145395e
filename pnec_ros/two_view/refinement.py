"""The PNEC's second stage: Levenberg-Marquardt on sum rho((t . n)^2 / sigma^2), over R and t."""

import math

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.vectors import (
    Matrix,
    Vector,
    add,
    add_scaled,
    cross,
    dot,
    scaled,
    times,
    transposed,
)
from pnec_ros.two_view.matches import HOST, TARGET, Matches, covariance, rays
from pnec_ros.two_view.normal_equations import (
    EMPTY,
    FIRST_DAMPING,
    GIVE_UP_DAMPING,
    System,
    accumulate,
    damped_step,
    eliminate_direction,
)


@inlined
def variance(
    matches: Matches, i: int, R: Matrix, J_target: Vector, J_host: Vector
) -> tuple[float, Vector, Vector]:
    """Of a residual with these gradients by R f' and by f; and each covariance times its own."""
    u = times(R, times(covariance(matches, TARGET, i), times(transposed(R), J_target)))
    v = times(covariance(matches, HOST, i), J_host)
    return max(dot(J_target, u) + dot(J_host, v), 0.0), u, v


@inlined
def whitened_residual(
    matches: Matches, i: int, R: Matrix, t: Vector, regularisation: float
) -> tuple[float, Vector, Vector]:
    """r = (t . n) / sigma, and its derivatives by the rotation and by t."""
    f, g = rays(matches, i, R)
    a = cross(t, f)
    sigma2, u, v = variance(matches, i, R, a, cross(g, t))
    per_sigma = 1.0 / math.sqrt(sigma2 + regularisation)
    r = dot(a, g) * per_sigma
    # sigma depends on the pose too: dr = (de - (r / sigma) d(sigma^2) / 2) / sigma.
    g_moved = add_scaled(g, -r * per_sigma, u)
    v = scaled(-r * per_sigma, v)
    J_rotation = add(cross(g_moved, a), cross(g, cross(t, v)))
    J_direction = add(cross(f, g_moved), cross(v, g))
    return r, scaled(per_sigma, J_rotation), scaled(per_sigma, J_direction)


@inlined
def geman_mcclure(squared: float, softness: float) -> tuple[float, float]:
    """The loss and its weight. `softness` is 1 / scale^2, and 0 gives plain least squares."""
    shrink = 1.0 / (1.0 + softness * squared)
    return squared * shrink, shrink * shrink


@kernel
def linearise(
    matches: Matches, weights: Floats, R: Matrix, t: Vector, regularisation: float, softness: float
) -> tuple[System, float]:
    """The normal equations and the energy."""
    system, energy = EMPTY, 0.0
    for i in range(len(weights)):
        r, J_rotation, J_direction = whitened_residual(matches, i, R, t, regularisation)
        loss, weight = geman_mcclure(r * r, softness)
        system = accumulate(system, weights[i] * weight, r, J_rotation, J_direction)
        energy += weights[i] * loss
    return system, energy


@kernel
def refine(
    matches: Matches,
    weights: Floats,
    R: Matrix,
    t: Vector,
    regularisation: float,
    softness: float,
    steps: int,
    tolerance: float,
) -> tuple[Matrix, Vector, Matrix, float]:
    """R, t, the covariance of w in R_true = exp([w]x) R, and the energy."""
    system, energy = linearise(matches, weights, R, t, regularisation, softness)
    damping = FIRST_DAMPING
    for _ in range(steps):
        R_next, t_next, fall = damped_step(system, R, t, damping)
        if not fall > tolerance * energy + 1e-20 or damping > GIVE_UP_DAMPING:
            break
        trial, energy_next = linearise(matches, weights, R_next, t_next, regularisation, softness)
        if energy_next < energy:
            R = R_next
            t = t_next
            system = trial
            energy = energy_next
            damping = 0.1 * damping
        else:
            damping = max(10.0 * damping, 1e-4)
    return R, t, eliminate_direction(system, t, 0.0)[0], energy
