"""Other motions that explain a window almost alike.

A plane n, with rho = n . m, shows the flow p n^T. Swapping the directions of p and n changes that
by a turn alone. With little parallax there is also the scene turned inside out, in which a false
turn makes up for a move the other way.
"""

import math

from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.rotations import rodrigues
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
    product,
    scaled,
    times,
    transposed,
    unit,
)
from pnec_ros.smoother.sights import (
    POSITION,
    RHO,
    RHO_VARIANCE,
    WEIGHT,
    Bundle,
    column_of,
    rotation_of,
    set_column,
    set_rotation,
    set_vector,
    vector_at,
)
from pnec_ros.two_view.planes import PLANAR_SCATTER

LONGEST_MIRRORED = 0.2
"""Past this baseline, over the scene's distance, perspective rules the mirrored scene out."""
MIRRORED_LEAD, PLANAR_LEAD = 0.03, 0.25
"""Before a plane, the tracks' small biases rank the two motions until the baseline is long."""
HEAD_ON_SINE, TELLING_BASELINE = 0.25, 0.1
"""Between the course and a plane's normal. Within it, noise alone parts the two motions. That cone
narrows with the baseline, over the plane's distance."""


@inlined
def _weight(bundle: Bundle, i: int) -> float:
    return float(
        bundle.sights[-1, WEIGHT, i] / (bundle.points[RHO_VARIANCE, i] + PLANAR_SCATTER**2)
    )


@inlined
def _fit_plane(bundle: Bundle) -> tuple[Vector, bool]:
    """The n that fits the points in view, and whether they lie on that plane."""
    points, H, pull, excess = bundle.points, ZEROS, ZERO, 0.0
    for i in range(points.shape[1]):
        m, weight = column_of(points, 0, i), _weight(bundle, i)
        H, pull = add_outer(H, weight, m, m), add_scaled(pull, weight * points[RHO, i], m)
    n = times(inverse(add_diagonal(H, 1e-6)), pull)
    for i in range(points.shape[1]):
        miss, weight = points[RHO, i] - dot(n, column_of(points, 0, i)), _weight(bundle, i)
        excess += min(weight * miss * miss, 9.0) - 0.5 * PLANAR_SCATTER**2 * weight
    return n, excess < 0.0


@kernel
def rival_of(bundle: Bundle) -> tuple[Bundle, float] | None:
    """The other motion, and by which share it must lower the cost to win."""
    oldest, (n, planar), ahead = vector_at(bundle.frames[0], POSITION), _fit_plane(bundle), ZERO
    length = math.sqrt(dot(oldest, oldest))
    if length < 1e-4 or not (planar or length < LONGEST_MIRRORED):
        return None
    frames, points = bundle.frames.copy(), bundle.points.copy()
    for i in range(points.shape[1]):
        ahead = add_scaled(ahead, 1.0 * bundle.sights[-1, WEIGHT, i], column_of(points, 0, i))
    ahead, course = unit(ahead), scaled(math.copysign(1.0, dot(oldest, ahead)), unit(oldest))
    back = ZEROS
    for k, frame in enumerate(frames):
        p = vector_at(frame, POSITION)
        if planar:
            turn = scaled(dot(p, course), cross(n, course))
            p = add_scaled(p, dot(p, course), add_scaled(unit(n), -1.0, course))
        else:
            sideways = add_scaled(p, -dot(p, ahead), ahead)
            turn, p = scaled(2.0, cross(ahead, sideways)), add_scaled(p, -2.0, sideways)
        back = back if k else transposed(rodrigues(turn))  # The oldest keeps its orientation.
        set_rotation(frame, product(product(back, rodrigues(turn)), rotation_of(frame)))
        set_vector(frame, POSITION, times(back, p))
    tilt = add_scaled(scaled(math.sqrt(dot(n, n)), course), -1.0, n)
    for i in range(points.shape[1]):
        m, rho = column_of(points, 0, i), points[RHO, i]
        points[RHO, i] = max(rho + dot(tilt, m) if planar else 2.0 - rho, 0.02)
        set_column(points, 0, i, times(back, m))
    return Bundle(frames, bundle.sights, points), PLANAR_LEAD if planar else MIRRORED_LEAD


@inlined
def _within(sine: float, a: Vector, b: Vector) -> bool:
    return bool(dot(a, b) ** 2 > (1 - sine**2) * dot(a, a) * dot(b, b))


@kernel
def to_the_middle(bundle: Bundle) -> tuple[Vector, float] | None:
    """Heading for a plane, the turn from the last step to the middle of its two motions, in the
    target's axes, and that step's length over the plane's distance."""
    frames, (n, planar) = bundle.frames, _fit_plane(bundle)
    course = add_scaled(vector_at(frames[-1], POSITION), -1.0, vector_at(frames[0], POSITION))
    move = add_scaled(vector_at(frames[-1], POSITION), -1.0, vector_at(frames[-2], POSITION))
    sine = HEAD_ON_SINE / math.sqrt(1.0 + abs(dot(n, course)) / TELLING_BASELINE)
    # A path that bends tells the two apart, even if it is head-on over all.
    if not (planar and _within(sine, n, course) and _within(sine, n, move)):
        return None
    turn = scaled(0.5, cross(n, move))
    return times(transposed(rotation_of(frames[-1])), turn), abs(dot(n, move))
