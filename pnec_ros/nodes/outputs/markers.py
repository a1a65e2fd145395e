"""The 3D view: the camera in the middle of a compass, on whose sphere each direction is drawn."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from pnec_ros.base.arrays import Floats
from pnec_ros.base.estimate import Status
from pnec_ros.evaluation.live_view.scene import (
    CORRECTION,
    DIRECTION,
    ESTIMATE,
    KEYFRAME,
    LOST,
    MUTED,
    TRUTH,
    Colour,
    Scene,
)
from pnec_ros.nodes.common import conversions

RADIUS_M = 6.0
_CORNERS = np.array([(-4, -3), (4, -3), (4, 3), (-4, 3), (-4, -3)]) / 4
_ANGLES = np.radians(np.arange(0, 361, 10))
_CIRCLE = np.column_stack((np.cos(_ANGLES), np.sin(_ANGLES)))


def compass(frame: str) -> list[Any]:
    """What never changes: the horizon, with a mark every 10 degrees."""
    ring = RADIUS_M * np.column_stack((_CIRCLE, np.zeros(len(_CIRCLE))))
    ticks = [(point, point * (1.03 if k % 3 else 1.08)) for k, point in enumerate(ring)]
    spokes = [(ring[k], ring[k + 18]) for k in (0, 9)]
    markers = [
        _lines(frame, "compass", MUTED, 0.05, [*pairwise(ring), *ticks]),
        _lines(frame, "compass axes", MUTED, 0.02, spokes),
    ]
    for k, point in enumerate(ring[:-1:3]):
        label = _marker(frame, "yaw, degrees", Marker.TEXT_VIEW_FACING, MUTED)
        label.id = k
        label.text = str(180 - (180 - 30 * k) % 360)
        label.scale.z = 0.5
        label.pose.position = conversions.vector(1.18 * point, Point)
        markers.append(label)
    return markers


def camera(frame: str, scene: Scene) -> list[Any]:
    """The estimate with its covariance, the truth, and their paths."""
    estimate, A = scene.estimate, scene.R_view_world
    R = A @ estimate.R_map_camera if estimate else A
    colour = MUTED if not estimate else LOST if estimate.status is Status.LOST else ESTIMATE
    ellipse = _ellipse(R, estimate.map_covariance) if estimate else np.empty((0, 3))
    truth = [] if scene.R_truth is None else _window(A @ scene.R_truth, 0.3)
    paths = np.reshape(scene.path, (-1, 2, 3)) @ A.T - scene.position
    return [
        _lines(frame, "estimate", colour, 0.09, _frustum(R)),
        _lines(frame, "3 sigma", colour, 0.05, pairwise(ellipse)),
        _lines(frame, "truth", TRUTH, 0.07, truth),
        # The truth lies a little lower and is wider, so that neither hides the other.
        _strip(frame, "estimated path", ESTIMATE, 0.12, paths[:, 0]),
        _strip(frame, "true path", TRUTH, 0.2, paths[:, 1] - (0, 0, 0.1)),
    ]


def keyframes(frame: str, scene: Scene) -> list[Any]:
    """Each keyframe, and an arc from each loop closure to the keyframe that it found."""
    A, arcs = scene.R_view_world, []
    for each in scene.corrections:
        here = A @ each.R_map_camera
        there = A @ scene.keyframes.get(each.keyframe_stamp_ns, each.R_map_camera)
        arcs += [
            *pairwise(_on_sphere(np.linspace(here[:, 2], there[:, 2], 6))),
            *_window(here, 0.015),
        ]
    windows = (line for R in scene.keyframes.values() for line in _window(A @ R, 0.05))
    return [
        _lines(frame, "keyframes", KEYFRAME, 0.04, windows),
        _lines(frame, "loop closures", CORRECTION, 0.07, arcs),
    ]


def directions(frame: str, scene: Scene) -> Any:
    """Each wing's three vanishing directions, as axes through the sphere."""
    axes = [
        1.1 * RADIUS_M * axis
        for R in scene.map_state.directions
        for axis in (scene.R_view_world @ R).T
    ]
    return _lines(frame, "vanishing directions", DIRECTION, 0.035, ((-axis, axis) for axis in axes))


def _on_sphere(directions: Floats) -> Floats:
    return np.asarray(RADIUS_M * directions / np.linalg.norm(directions, axis=1, keepdims=True))


def _seen(R: Floats, image_points: Floats) -> Floats:
    return _on_sphere(np.column_stack((image_points, np.ones(len(image_points)))) @ R.T)


def _window(R: Floats, half_width: float) -> list[tuple[Floats, Floats]]:
    return list(pairwise(_seen(R, half_width * _CORNERS)))


def _frustum(R: Floats) -> list[tuple[Floats, Floats]]:
    """A pyramid, with a gable on the image's upper edge."""
    edges = [(np.zeros(3), corner) for corner in _seen(R, 0.25 * _CORNERS[:4])]
    gable = _seen(R, np.array([(-0.06, -0.195), (0.0, -0.27), (0.06, -0.195)]))
    return [*_window(R, 0.25), *edges, *pairwise(gable)]


def _ellipse(R: Floats, covariance: Floats) -> Floats:
    """Where the camera may point. A turn d about the optical axes moves it by (d_y, -d_x)."""
    J = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0]])
    variances, axes = np.linalg.eigh(J @ covariance @ J.T)
    radii = np.tan(np.clip(3 * np.sqrt(abs(variances)), 0.004, math.radians(80)))
    return _seen(R, _CIRCLE * radii @ axes.T)


def _marker(frame: str, name: str, kind: int, colour: Colour) -> Any:
    """Locked to the frame and without a stamp, so that no time can put it out of TF's reach."""
    r, g, b = (channel / 255 for channel in colour)
    header = conversions.header(0, frame)
    tint = ColorRGBA(r=r, g=g, b=b, a=1.0)
    return Marker(header=header, ns=name, type=kind, color=tint, frame_locked=True)


def _strip(frame: str, name: str, colour: Colour, width: float, points: Iterable[Floats]) -> Any:
    marker = _marker(frame, name, Marker.LINE_STRIP, colour)
    marker.scale = Vector3(x=width)
    marker.points = [conversions.vector(p, Point) for p in points]
    marker.action = Marker.ADD if len(marker.points) > 1 else Marker.DELETE
    return marker


def _lines(
    frame: str, name: str, colour: Colour, width: float, lines: Iterable[tuple[Floats, Floats]]
) -> Any:
    marker = _strip(frame, name, colour, width, (end for line in lines for end in line))
    marker.type = Marker.LINE_LIST
    return marker
