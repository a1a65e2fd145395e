"""How the window's frames, points and sights lie in arrays, and how a frame sees a point.

A point is a direction m and an inverse distance rho from the newest camera. A camera at (R, p)
sees it along z = R^T (m - rho p). The row at the share tau of the readout, from -1/2 to 1/2, is
turned on by tau skew + tau^2 bend, and moved by tau sweep. A sight's residual is z across the
measured bearing, over that bearing's noise. For two frames and a free rho, that is the PNEC.

Points are columns, in blocks of `Lanes`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.base.lanes import COUNT, Lanes, load, root, store
from pnec_ros.geometry.rotations import rodrigues
from pnec_ros.geometry.vectors import (
    Matrix,
    Vector,
    add,
    add_scaled,
    cross,
    dot,
    product,
    scaled,
    tangent_basis,
    times,
)
from pnec_ros.two_view.matches import bearing, covariance

# A frame's row begins with R. RATE and ACCELERATION are of its turn; TIME is in seconds.
POSITION, SKEW, BEND, SWEEP, RATE, ACCELERATION, TIME, NUMBER, FROM_GYRO = *range(9, 30, 3), 28, 29
FRAME_SIZE = 30
# A sight begins with two whitening axes. Its weight is 0 where the frame does not see the point.
TAU, WEIGHT, SIGHT_ROWS = 6, 7, 8
# A point begins with m.
RHO, RHO_VARIANCE, POINT_ROWS = 3, 4, 5
UNKNOWN_RHO_VARIANCE = 4.0
"""The scale is kept such that the mean of rho is 1."""


class Bundle(NamedTuple):
    frames: Floats
    """(K, FRAME_SIZE), oldest first."""
    sights: Floats
    """(K, SIGHT_ROWS, N), float32."""
    points: Floats
    """(POINT_ROWS, N), float32."""


@inlined
def vector_at(values: Floats, first: int) -> Vector:
    return values[first], values[first + 1], values[first + 2]


@inlined
def set_vector(values: Floats, first: int, vector: Vector) -> None:
    values[first], values[first + 1], values[first + 2] = vector


@inlined
def rotation_of(frame: Floats) -> Matrix:
    return vector_at(frame, 0), vector_at(frame, 3), vector_at(frame, 6)


@inlined
def set_rotation(frame: Floats, R: Matrix) -> None:
    for row in range(3):
        set_vector(frame, 3 * row, R[row])


@inlined
def column_of(rows: Floats, first: int, i: int) -> Vector:
    return 1.0 * rows[first, i], 1.0 * rows[first + 1, i], 1.0 * rows[first + 2, i]


@inlined
def set_column(rows: Floats, first: int, i: int, vector: Vector) -> None:
    rows[first, i], rows[first + 1, i], rows[first + 2, i] = vector


@inlined
def move_frame(frame: Floats, step: Floats) -> None:
    """`step` is a turn about the camera's axes, then changes of the position, skew and bend."""
    set_rotation(frame, product(rotation_of(frame), rodrigues(vector_at(step, 0))))
    for k in range(3, len(step)):
        frame[POSITION + k - 3] += step[k]


@inlined
def get(rows: Floats, row: int, block: int) -> Lanes:
    return load(rows, row * (rows.shape[1] // COUNT) + block)


@inlined
def put(rows: Floats, row: int, block: int, value: Lanes) -> None:
    store(rows, row * (rows.shape[1] // COUNT) + block, value)


@inlined
def get3(rows: Floats, row: int, block: int) -> Any:
    return get(rows, row, block), get(rows, row + 1, block), get(rows, row + 2, block)


@inlined
def put3(rows: Floats, row: int, block: int, value: Any) -> None:
    put(rows, row, block, value[0])
    put(rows, row + 1, block, value[1])
    put(rows, row + 2, block, value[2])


@inlined
def in_row(frame: Floats, z: Any, tau: Any, sign: float) -> Any:
    """From the middle row's axes to those of the row at tau, or back for a sign of -1."""
    turn = scaled(sign * tau, add_scaled(vector_at(frame, SKEW), tau, vector_at(frame, BEND)))
    moved = cross(z, turn)
    return add_scaled(add(z, moved), 0.5, cross(moved, turn))


@inlined
def predict(frame: Floats, sights: Floats, points: Floats, block: int) -> tuple[Any, Any, Lanes]:
    """The unit bearing in the row's camera, that camera's position, and 1 / |m - rho p|."""
    tau, rho = get(sights, TAU, block), get(points, RHO, block)
    p = add_scaled(vector_at(frame, POSITION), tau, vector_at(frame, SWEEP))
    y = add_scaled(get3(points, 0, block), 0.0 - rho, p)
    per_length = 1.0 / root(dot(y, y) + 1e-12)
    R = rotation_of(frame)
    z = scaled(per_length, add_scaled(add_scaled(scaled(y[0], R[0]), y[1], R[1]), y[2], R[2]))
    return in_row(frame, z, tau, 1.0), p, per_length


@kernel
def squared_residuals(bundle: Bundle) -> Floats:
    """(K, N), and 0 where there is no sight."""
    frames, sights, points = bundle
    squared = np.empty((len(frames), points.shape[1]), np.float32)
    for k in range(len(frames)):
        for block in range(points.shape[1] // COUNT):
            z = predict(frames[k], sights[k], points, block)[0]
            a, b = dot(get3(sights[k], 0, block), z), dot(get3(sights[k], 3, block), z)
            put(squared, k, block, (a * a + b * b) * get(sights[k], WEIGHT, block))
    return squared


@kernel
def make_sights(view: Floats, taus: Floats, regularisation: float) -> Floats:
    """(SIGHT_ROWS, N) from a view of `solving.matches`."""
    sights = np.empty((SIGHT_ROWS, len(taus)), np.float32)
    for i in range(len(taus)):
        (a, b), C = tangent_basis(bearing(view, 0, i)), covariance(view, 0, i)
        aa, ab = abs(dot(a, times(C, a))) + regularisation, dot(b, times(C, a))
        rest = abs(dot(b, times(C, b)) - ab * ab / aa) + regularisation
        b = scaled(1.0 / math.sqrt(rest), add_scaled(b, -ab / aa, a))
        sights[0, i], sights[1, i], sights[2, i] = scaled(1.0 / math.sqrt(aa), a)
        sights[3, i], sights[4, i], sights[5, i] = b
        sights[TAU, i], sights[WEIGHT, i] = taus[i], 1.0
    return sights
