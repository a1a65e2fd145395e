"""One rotation at a time, fast. Batches go through `scipy.spatial.transform.Rotation`."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pnec_ros.base.arrays import Floats, checked, length
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.vectors import (
    Matrix,
    Vector,
    add_outer,
    add_scaled,
    as_array,
    as_matrix,
    cross,
    dot,
    product,
    scaled,
    trace,
    transposed,
)

Quaternion = tuple[float, float, float, float]
"""x, y, z, w, as in ROS and SciPy."""

R_BODY_OPTICAL: Floats = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
"""Optical axes (right, down, forward) in REP 103's body axes (forward, left, up)."""


@inlined
def rodrigues(w: Vector) -> Matrix:
    """exp([w]x)"""
    half = 0.5 * math.sqrt(dot(w, w)) + 1e-30
    sinc = math.sin(half) / half
    s, c = sinc * math.cos(half), 1.0 - 2.0 * (sinc * half) ** 2
    linear = (c, -s * w[2], s * w[1]), (s * w[2], c, -s * w[0]), (-s * w[1], s * w[0], c)
    return add_outer(linear, 0.5 * sinc * sinc, w, w)


@inlined
def log_between(A: Matrix, B: Matrix) -> Vector:
    """log(A^T B), for turns well below 180 degrees."""
    R = product(transposed(A), B)
    sines = 0.5 * (R[2][1] - R[1][2]), 0.5 * (R[0][2] - R[2][0]), 0.5 * (R[1][0] - R[0][1])
    sine = math.sqrt(dot(sines, sines)) + 1e-30
    return scaled(math.atan2(sine, 0.5 * (trace(R) - 1.0)) / sine, sines)


def exp(rotation_vector: Floats) -> Floats:
    x, y, z = rotation_vector.tolist()
    return _exp((1.0 * x, 1.0 * y, 1.0 * z))


@kernel
def _exp(w: Vector) -> Floats:
    return as_array(rodrigues(w))


def log(R: Floats) -> Floats:
    x, y, z, w = to_quaternion(R)
    sine = math.hypot(x, y, z)
    factor = 2.0 * math.atan2(sine, w) / sine if sine else 2.0
    return np.array((factor * x, factor * y, factor * z))


def skew(v: Floats) -> Floats:
    """The matrix of the cross product: skew(v) @ w is v x w."""
    x, y, z = v.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def angle_between(R_a: Floats, R_b: Floats) -> float:
    return length(log(R_a.T @ R_b))


def to_quaternion(R: Floats) -> Quaternion:
    """With w >= 0."""
    (a, b, c), (d, e, f), (g, h, i) = R.tolist()
    # Each row is the quaternion times one of its own components; a large one is the most exact.
    if a + e + i > 0:
        x, y, z, w = h - f, c - g, d - b, 1 + a + e + i
    else:
        x, y, z, w = (
            (1 + a - e - i, b + d, c + g, h - f),
            (b + d, 1 - a + e - i, f + h, c - g),
            (c + g, f + h, 1 - a - e + i, d - b),
        )[int(R.diagonal().argmax())]
    norm = math.copysign(math.hypot(x, y, z, w), w)
    return x / norm, y / norm, z / norm, w / norm


def from_quaternion(quaternion: Quaternion) -> Floats:
    norm = math.hypot(*quaternion)
    if not 0.5 < norm < 2.0:
        raise ValueError(f"the quaternion {tuple(quaternion)} is not of unit length")
    x, y, z, w = (component / norm for component in quaternion)
    skew = np.array(((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)))
    return np.eye(3) + 2.0 * (w * skew + skew @ skew)


@inlined
def nearly_orthonormal(R: Matrix) -> Matrix:
    """One of Newton's steps to the nearest rotation, which keeps rounding from adding up."""
    cubed = product(product(R, transposed(R)), R)
    return (
        add_scaled(scaled(1.5, R[0]), -0.5, cubed[0]),
        add_scaled(scaled(1.5, R[1]), -0.5, cubed[1]),
        add_scaled(scaled(1.5, R[2]), -0.5, cubed[2]),
    )


@kernel
def _orthonormal(given: Matrix) -> tuple[Floats, float]:
    """The nearest rotation to a matrix that is nearly one, and the largest change."""
    R = given
    for _ in range(4):
        R = nearly_orthonormal(R)
    change = abs(dot(R[0], cross(R[1], R[2])) - 1.0)
    for i in range(3):
        for j in range(3):
            change = max(change, abs(R[i][j] - given[i][j]))
    return as_array(R), change


def nearest_rotation(M: Floats) -> Floats:
    """The rotation that maximises trace(R^T M)."""
    U, _, Vt = np.linalg.svd(M)
    U[:, 2] *= np.sign(np.linalg.det(U @ Vt))
    return np.asarray(U @ Vt)


def make_poses(rotations: Floats, positions: Floats | Sequence[float]) -> Floats:
    """4x4 transforms, one or many."""
    poses = np.zeros((*rotations.shape[:-2], 4, 4))
    poses[..., :3, :3], poses[..., :3, 3], poses[..., 3, 3] = rotations, positions, 1.0
    return poses


def checked_rotation(name: str, value: ArrayLike) -> Floats:
    R, change = _orthonormal(as_matrix(checked(name, value, (3, 3))))
    if not change <= 1e-2:
        raise ValueError(f"{name} must be a rotation matrix")
    return R
