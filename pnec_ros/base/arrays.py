"""Array type names, and the check that every array argument goes through."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Gray = NDArray[np.uint8]

EYE: Floats = np.eye(3)
EYE.flags.writeable = False


def square(vector: Floats) -> Floats:
    """np.outer(vector, vector), at a third of its cost."""
    return np.asarray(vector[:, None].dot(vector[None]))


def length(vector: Floats) -> float:
    """np.linalg.norm(vector), at a fifth of its cost."""
    return math.hypot(*vector.tolist())


def shortened(vector: Floats, longest: float) -> Floats:
    """In the same direction, and no longer than that."""
    return vector * min(longest / (length(vector) + 1e-12), 1.0)


def chi_squared(error: Floats, covariance: Floats) -> float:
    """The squared Mahalanobis distance."""
    return float(error @ np.linalg.solve(covariance, error))


def shaped(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Floats:
    """`value` as float64 of this shape (None rows are any), or a ValueError naming it."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers") from None
    if array.shape != shape and not (
        array.ndim and shape[0] is None and array.shape[1:] == shape[1:]
    ):
        expected = str(shape).replace("None", "N")
        raise ValueError(f"{name} must have shape {expected}, not {array.shape}")
    return array


def checked(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Floats:
    """As `shaped`, and it must be finite too."""
    array = shaped(name, value, shape)
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise ValueError(f"{name} holds NaN or infinity; remove those entries")
    return array


def cross_rows(a: Floats, b: Floats) -> Floats:
    """np.cross of two (N, 3) arrays, in a third of its time."""
    (ax, ay, az), (bx, by, bz) = a.T, b.T
    return np.array((ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)).T
