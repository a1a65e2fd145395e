"""One rotation at a time, fast. Batches go through `scipy.spatial.transform.Rotation`."""

import math

import numpy as np

from pnec_ros.geometry.arrays import Floats
from pnec_ros.geometry.jit import inlined
from pnec_ros.geometry.vectors import Matrix, Vector, add_outer, dot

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


def exp(rotation_vector: Floats) -> Floats:
    return np.array(rodrigues(rotation_vector.tolist()))


def log(R: Floats) -> Floats:
    x, y, z, w = to_quaternion(R)
    sine = math.hypot(x, y, z)
    scale = 2.0 * math.atan2(sine, w) / sine if sine else 2.0
    return np.array((scale * x, scale * y, scale * z))


def angle_between(R_a: Floats, R_b: Floats) -> float:
    return math.hypot(*log(R_a.T @ R_b))


def to_quaternion(R: Floats) -> Quaternion:
    """With w >= 0."""
    (a, b, c), (d, e, f), (g, h, i) = R.tolist()
    # Each row is the quaternion times one of its own components; the largest is the most exact.
    rows = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    x, y, z, w = rows[max(range(4), key=lambda k: rows[k][k])]
    norm = math.copysign(math.hypot(x, y, z, w), w)
    return x / norm, y / norm, z / norm, w / norm


def from_quaternion(quaternion: Quaternion) -> Floats:
    norm = math.hypot(*quaternion)
    if not 0.5 < norm < 2.0:
        raise ValueError(f"the quaternion {tuple(quaternion)} is not of unit length")
    x, y, z, w = (component / norm for component in quaternion)
    cross = np.array(((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)))
    return np.eye(3) + 2.0 * (w * cross + cross @ cross)


def nearest_rotation(M: Floats) -> Floats:
    """The rotation that maximises trace(R^T M)."""
    U, _, Vt = np.linalg.svd(M)
    U[:, 2] *= np.sign(np.linalg.det(U @ Vt))
    return np.asarray(U @ Vt)
