"""The eight terms by which the smoother corrects a calibration, for a lens of any kind.

For a pinhole, the first is a relatively longer focal length. Three more are radial, and the last
four move the centre and tilt the sensor. Each works on one bearing, on `Lanes` or on arrays.
"""

from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined
from pnec_ros.geometry.vectors import add_scaled, dot, scaled

LENS_SIZE = 8
DIFFERENCE = 1e-6


@inlined
def through_lens(c: Floats, z: Any) -> Any:
    """The bearing that the given calibration reports for the true direction z."""
    x, y, rim = z[0], z[1], 1.0 - z[2]
    change = c[0] * z[2] + (c[1] + (c[2] + c[3] * rim) * rim) * rim + c[4] * x + c[5] * y
    seen = x + c[6] * rim, y + c[7] * rim, z[2] - change
    # Two of Newton's steps to unit length. Otherwise a lens could gain by shrinking the residuals.
    squared = dot(seen, seen)
    factor = 1.5 - 0.5 * squared
    return scaled(factor * (1.5 - 0.5 * squared * factor * factor), seen)


@inlined
def undo_lens(c: Floats, seen: Any) -> Any:
    """The inverse of `through_lens`, to first order."""
    return add_scaled(scaled(2.0, seen), -1.0, through_lens(c, seen))


@inlined
def lens_gradient(a: Any, z: Any) -> Any:
    """Of a . through_lens(c, z) by each term, near c = 0, for an axis a across z."""
    rim, J_change = 1.0 - z[2], 0.0 - a[2]
    J_rim = rim * J_change
    radial = z[2] * J_change, J_rim, J_rim * rim, J_rim * rim * rim
    return (*radial, z[0] * J_change, z[1] * J_change, rim * a[0], rim * a[1])


def bearing_jacobian(z: Floats) -> Floats:
    """(3 N, 3 + LENS_SIZE): of these (N, 3) bearings, by a rotation and then by the terms."""
    turned = [np.cross(axis, z) for axis in np.eye(3)]
    bent = [np.transpose(through_lens(c, tuple(z.T))) - z for c in DIFFERENCE * np.eye(LENS_SIZE)]
    return np.reshape([*turned, *np.divide(bent, DIFFERENCE)], (3 + LENS_SIZE, -1)).T
