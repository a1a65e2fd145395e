"""Which way is up: the verticals that the map knows, and the level frame that one of them gives."""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, chi_squared, length, square
from pnec_ros.geometry.rotations import skew
from pnec_ros.mapping.rotation_graph import RotationGraph, between

UP = np.array([0.0, 0.0, 1.0])
FORWARD, IMAGE_UP = np.array([0.0, 0.0, 1.0]), np.array([0.0, -1.0, 0.0])
"""In optical axes."""
STEEPEST = math.sin(math.radians(60))
SURE_RAD, GATE = math.radians(4), 14.0
"""Two verticals are tied only if they are known this well, and pass this chi-squared gate."""


class Vertical(NamedTuple):
    slot: int
    up: Floats
    """In that slot's axes."""
    variance: float
    """rad^2 per axis, of what the graph does not know: how plumb the building is."""
    origin: str
    """What has measured it: "gravity" or "lines"."""


def choose_heading(up: Floats) -> Floats:
    """The direction of zero yaw, for a first camera that has this up: where it looks, or else
    where it would look if it were pitched back to the horizon."""
    return FORWARD if abs(up[2]) < STEEPEST else -math.copysign(1.0, up[2]) * IMAGE_UP


def level_axes(up: Floats, heading: Floats | None = None) -> Floats:
    """R_level_frame, from `up` and `heading` in that frame."""
    if heading is None or abs(heading @ up) > 0.99:
        heading = choose_heading(up)
    ahead = heading - (heading @ up) * up
    ahead = ahead / length(ahead)
    return np.array([ahead, skew(up) @ ahead, up])


def tilt_variance(graph: RotationGraph, vertical: Vertical, slot: int) -> float:
    """Of the slot's tilt, summed over both axes."""
    across = EYE - square(graph.R[vertical.slot] @ vertical.up)
    relative = graph.covariance(between(vertical.slot, slot, across))
    return float(relative.trace()) + 2 * vertical.variance


def tie(graph: RotationGraph, first: Vertical, second: Vertical) -> bool:
    """Measure that two verticals are one, if that is plausible. Returns whether it was."""
    a, b = (graph.R[each.slot] @ each.up for each in (first, second))
    J = between(first.slot, second.slot, EYE - square(a))
    expected = graph.covariance(J)
    noise = (first.variance + second.variance + 1e-8) * EYE
    innovation = skew(b) @ a
    if (
        a @ b < 0.9
        or expected.trace() > SURE_RAD**2
        or chi_squared(innovation, expected + noise) > GATE
    ):
        return False
    graph.update(J, innovation, noise)
    return True
