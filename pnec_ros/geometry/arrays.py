"""Array type names, and the check that every array argument goes through."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Gray = NDArray[np.uint8]


def checked(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Floats:
    """`value` as finite float64 of this shape (None is any length), or a ValueError naming it."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers") from None
    if array.ndim != len(shape) or any(
        wanted not in (None, actual) for wanted, actual in zip(shape, array.shape, strict=True)
    ):
        expected = str(shape).replace("None", "N")
        raise ValueError(f"{name} must have shape {expected}, not {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; remove those entries")
    return array
