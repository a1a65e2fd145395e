"""Heading straight for a plane, the two motions of the planar ambiguity merge.

Noise alone then parts them, to either side of the truth, so their middle is the better estimate.
"""

import math

from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.vectors import (
    ZERO,
    ZEROS,
    Vector,
    add_diagonal,
    add_outer,
    add_scaled,
    cross,
    dot,
    inverse,
    scaled,
    times,
    transposed,
    vector,
)
from pnec_ros.smoother.state import (
    DEPTH_VARIANCE,
    DIRECTION,
    INVERSE_DEPTH,
    WEIGHT,
    Window,
    column_of,
    rotation_of,
)
from pnec_ros.two_view.planes import PLANAR_SCATTER

HEAD_ON_SINE, TELLING_BASELINE = 0.25, 0.1
"""Between the course and a plane's normal. Within it, noise alone parts the two motions. That cone
narrows with the baseline, over the plane's distance."""


@inlined
def _weight(window: Window, i: int) -> float:
    return float(
        window.observations[-1, WEIGHT, i]
        / (window.landmarks[DEPTH_VARIANCE, i] + PLANAR_SCATTER**2)
    )


@inlined
def _fit_plane(window: Window) -> tuple[Vector, bool]:
    """The n, with rho = n . m, that fits the landmarks in view, and whether they lie on it."""
    landmarks, H, moments, excess = window.landmarks, ZEROS, ZERO, 0.0
    for i in range(landmarks.shape[1]):
        m = column_of(landmarks, DIRECTION, i)
        weight = _weight(window, i)
        H = add_outer(H, weight, m, m)
        moments = add_scaled(moments, weight * landmarks[INVERSE_DEPTH, i], m)
    n = times(inverse(add_diagonal(H, 1e-6)), moments)
    for i in range(landmarks.shape[1]):
        residual = landmarks[INVERSE_DEPTH, i] - dot(n, column_of(landmarks, DIRECTION, i))
        weight = _weight(window, i)
        excess += min(weight * residual * residual, 9.0) - 0.5 * PLANAR_SCATTER**2 * weight
    return n, excess < 0.0


@inlined
def _within(sine: float, a: Vector, b: Vector) -> bool:
    return bool(dot(a, b) ** 2 > (1 - sine**2) * dot(a, a) * dot(b, b))


@kernel
def turn_to_the_middle(window: Window) -> tuple[Vector, float] | None:
    """Heading for a plane, the turn from the last step to the middle of its two motions, in the
    target's axes, and that step's length over the plane's distance."""
    frames, (n, planar) = window.frames, _fit_plane(window)
    course = add_scaled(vector(frames[-1]["position"]), -1.0, vector(frames[0]["position"]))
    move = add_scaled(vector(frames[-1]["position"]), -1.0, vector(frames[-2]["position"]))
    sine = HEAD_ON_SINE / math.sqrt(1.0 + abs(dot(n, course)) / TELLING_BASELINE)
    # A path that bends tells the two apart, even if it is head-on over all.
    if not (planar and _within(sine, n, course) and _within(sine, n, move)):
        return None
    turn = scaled(0.5, cross(n, move))
    return times(transposed(rotation_of(frames[-1])), turn), abs(dot(n, move))
