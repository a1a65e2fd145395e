"""3-vectors and 3x3 matrices as tuples, which kernels keep in registers."""

import math

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]

ZERO: Vector = (0.0, 0.0, 0.0)
ZEROS: Matrix = (ZERO, ZERO, ZERO)
IDENTITY: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def as_matrix(array: Floats) -> Matrix:
    first, second, third = array.tolist()
    return tuple(first), tuple(second), tuple(third)


@inlined
def matrix(array: Floats) -> Matrix:
    """`as_matrix` within a kernel."""
    return vector(array[0]), vector(array[1]), vector(array[2])


@inlined
def set_matrix(array: Floats, M: Matrix) -> None:
    for i, row in enumerate(M):
        array[i, 0], array[i, 1], array[i, 2] = row


@kernel
def as_array(M: Matrix) -> Floats:
    array = np.empty((3, 3))
    set_matrix(array, M)
    return array


@inlined
def vector(values: Floats, first: int = 0) -> Vector:
    return values[first], values[first + 1], values[first + 2]


@inlined
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def scaled(s: float, a: Vector) -> Vector:
    return s * a[0], s * a[1], s * a[2]


@inlined
def add_scaled(a: Vector, s: float, b: Vector) -> Vector:
    """a + s b"""
    return a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def unit(a: Vector) -> Vector:
    return scaled(1.0 / math.sqrt(dot(a, a)), a)


@inlined
def times(M: Matrix, a: Vector) -> Vector:
    """M a"""
    return dot(M[0], a), dot(M[1], a), dot(M[2], a)


@inlined
def transposed(M: Matrix) -> Matrix:
    return (M[0][0], M[1][0], M[2][0]), (M[0][1], M[1][1], M[2][1]), (M[0][2], M[1][2], M[2][2])


@inlined
def product(A: Matrix, B: Matrix) -> Matrix:
    columns = transposed(B)
    return times(columns, A[0]), times(columns, A[1]), times(columns, A[2])


@inlined
def add_outer(M: Matrix, s: float, a: Vector, b: Vector) -> Matrix:
    """M + s a b^T"""
    return (
        add_scaled(M[0], s * a[0], b),
        add_scaled(M[1], s * a[1], b),
        add_scaled(M[2], s * a[2], b),
    )


@inlined
def add_diagonal(M: Matrix, s: float) -> Matrix:
    """M + s I, for a symmetric M, of which only the upper triangle is read."""
    return (
        (M[0][0] + s, M[0][1], M[0][2]),
        (M[0][1], M[1][1] + s, M[1][2]),
        (M[0][2], M[1][2], M[2][2] + s),
    )


@inlined
def trace(M: Matrix) -> float:
    return M[0][0] + M[1][1] + M[2][2]


@inlined
def adjugate(S: Matrix) -> Matrix:
    """Of a symmetric matrix."""
    return cross(S[1], S[2]), cross(S[2], S[0]), cross(S[0], S[1])


@inlined
def inverse(S: Matrix) -> Matrix:
    """Of a symmetric matrix."""
    A = adjugate(S)
    s = 1.0 / dot(S[0], A[0])
    return scaled(s, A[0]), scaled(s, A[1]), scaled(s, A[2])


@inlined
def tangent_basis(n: Vector) -> tuple[Vector, Vector]:
    """Two orthonormal vectors across the unit vector `n`, anywhere on the sphere."""
    x, y, z = n
    sign = math.copysign(1.0, z)
    a = -1.0 / (sign + z)
    return (1.0 + sign * a * x * x, sign * a * x * y, -sign * x), (a * x * y, sign + a * y * y, -y)


@inlined
def smallest_eigenvector(S: Matrix) -> Vector:
    """Of a symmetric matrix, in closed form."""
    B = add_diagonal(S, -trace(S) / 3.0)
    radius = math.sqrt((dot(B[0], B[0]) + dot(B[1], B[1]) + dot(B[2], B[2])) / 6.0)
    if not radius > 0.0:
        return IDENTITY[2]
    B = scaled(1.0 / radius, B[0]), scaled(1.0 / radius, B[1]), scaled(1.0 / radius, B[2])
    angle = math.acos(min(1.0, max(-1.0, 0.5 * dot(B[0], cross(B[1], B[2])))))
    singular = add_diagonal(B, -2.0 * math.cos((angle + 2.0 * math.pi) / 3.0))
    # Each row of a singular matrix's adjugate lies along its null vector.
    null = _longest(adjugate(singular))
    if dot(null, null) > 1e-24:
        return unit(null)
    return tangent_basis(unit(_longest(singular)))[0]


@inlined
def _longest(rows: Matrix) -> Vector:
    a, b, c = rows
    longer = a if dot(a, a) > dot(b, b) else b
    return longer if dot(longer, longer) > dot(c, c) else c
