"""Gauss-Newton for a rotation and a unit direction, updated as exp([w]x) R and unit(t + dt)."""

from pnec_ros.base.jit import inlined
from pnec_ros.geometry.rotations import rodrigues
from pnec_ros.geometry.vectors import (
    ZERO,
    ZEROS,
    Matrix,
    Vector,
    add_diagonal,
    add_outer,
    add_scaled,
    dot,
    inverse,
    product,
    scaled,
    tangent_basis,
    times,
    trace,
    unit,
)

System = tuple[Matrix, Matrix, Matrix, Vector, Vector]
"""J^T J in the blocks ww, wt and tt, then J^T r in the blocks w and t."""
EMPTY: System = (ZEROS, ZEROS, ZEROS, ZERO, ZERO)

MAX_STEPS = 50
FIRST_DAMPING = 1e-6
GIVE_UP_DAMPING = 1e2


@inlined
def accumulate(
    system: System, weight: float, residual: float, J_rotation: Vector, J_direction: Vector
) -> System:
    ww, wt, tt, w, t = system
    return (
        add_outer(ww, weight, J_rotation, J_rotation),
        add_outer(wt, weight, J_rotation, J_direction),
        add_outer(tt, weight, J_direction, J_direction),
        add_scaled(w, weight * residual, J_rotation),
        add_scaled(t, weight * residual, J_direction),
    )


@inlined
def _direction_inverse(tt: Matrix, t: Vector, damping: float) -> Matrix:
    """The inverse of the damped block tt, within the plane across t."""
    u, v = tangent_basis(t)
    uu, uv, vv = dot(u, times(tt, u)), dot(u, times(tt, v)), dot(v, times(tt, v))
    extra = (damping + 1e-12) * (uu + vv) + 1e-100
    uu, vv = uu + extra, vv + extra
    s = 1.0 / (uu * vv - uv * uv)
    first, second = add_scaled(scaled(vv, u), -uv, v), add_scaled(scaled(uu, v), -uv, u)
    return add_outer(add_outer(ZEROS, s, u, first), s, v, second)


@inlined
def eliminate_direction(system: System, t: Vector, damping: float) -> tuple[Matrix, Matrix, Matrix]:
    """The Schur complement's inverse, which is the covariance of w; wt tt^-1; and tt^-1."""
    ww, wt, tt, _, _ = system
    tt_inverse = _direction_inverse(add_diagonal(tt, 0.0), t, damping)
    gain = product(wt, tt_inverse)
    ww = add_diagonal(ww, (damping + 1e-14) * trace(ww) + 1e-100)
    schur = (
        add_scaled(ww[0], -1.0, times(wt, gain[0])),
        add_scaled(ww[1], -1.0, times(wt, gain[1])),
        add_scaled(ww[2], -1.0, times(wt, gain[2])),
    )
    return inverse(schur), gain, tt_inverse


@inlined
def damped_step(
    system: System, R: Matrix, t: Vector, damping: float
) -> tuple[Matrix, Vector, float]:
    """The next pose, and how far the cost should fall with it."""
    covariance, gain, tt_inverse = eliminate_direction(system, t, damping)
    slope_w, slope_t = system[3], system[4]
    w = times(covariance, add_scaled(times(gain, slope_t), -1.0, slope_w))
    back = times(tt_inverse, slope_t)
    for k in range(3):
        back = add_scaled(back, w[k], gain[k])
    fall = dot(back, slope_t) - dot(w, slope_w)
    return product(rodrigues(w), R), unit(add_scaled(t, -1.0, back)), fall
