"""The keyframes on a sphere. Where their orientations are right, edges run on across the seams."""

from collections.abc import Sequence

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.geometry.rotations import R_BODY_OPTICAL
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.mapping.map_state import MapState

WIDTH, HEIGHT = 1400, 700
MOST_VIEWS, APART_RAD = 60, 0.1
HORIZON_BGR, DIRECTION_BGR = (13, 115, 217), (190, 190, 0)
Views = Sequence[tuple[Snapshot, Floats]]


def panorama(keyframes: Views, state: MapState) -> Gray | None:
    """Equirectangular, and cut to what was seen. It is level if the vertical is known."""
    R_view_map = np.eye(3) if state.R_level_map is None else R_BODY_OPTICAL.T @ state.R_level_map
    if not (views := _spread_out([(snapshot, R_view_map @ R) for snapshot, R in keyframes])):
        return None
    longitudes, latitudes = np.linspace(-np.pi, np.pi, 181), np.linspace(-np.pi / 2, np.pi / 2, 91)
    rows, columns = np.nonzero(_paint(views, longitudes, latitudes)[1])
    if not len(rows):
        return None
    west, east = longitudes[[max(columns.min() - 1, 0), min(columns.max() + 1, 180)]]
    north, south = latitudes[[max(rows.min() - 1, 0), min(rows.max() + 1, 90)]]
    step = max((east - west) / WIDTH, (south - north) / HEIGHT)
    gray = _paint(views, np.arange(west, east, step), np.arange(north, south, step))[0]
    image = np.asarray(cv2.cvtColor(gray, cv2.COLOR_GRAY2BGR), np.uint8)
    if state.R_level_map is not None:
        horizon = round(-north / step)
        cv2.line(image, (0, horizon), (image.shape[1], horizon), HORIZON_BGR, 2)
    for x, y, z in (
        side * axis for R in state.directions for axis in (R_view_map @ R).T for side in (-1, 1)
    ):
        place = (np.arctan2(x, z) - west) / step, (np.arctan2(y, np.hypot(x, z)) - north) / step
        cv2.circle(image, tuple(map(round, place)), 11, DIRECTION_BGR, 3, cv2.LINE_AA)
    return image


def _spread_out(keyframes: Views) -> Views:
    """The first, and then whichever looks furthest from those taken."""
    if not keyframes:
        return []
    axes = np.array([R[:, 2] for _, R in keyframes])
    chosen = [0]
    while len(chosen) < MOST_VIEWS and (
        nearest := (axes @ axes[chosen].T).max(axis=1)
    ).min() < np.cos(APART_RAD):
        chosen.append(int(nearest.argmin()))
    return [keyframes[k] for k in chosen]


def _paint(views: Views, longitudes: Floats, latitudes: Floats) -> tuple[Gray, Gray]:
    """Each direction from the view that has it nearest its middle; and which were seen at all."""
    east, down = (each.ravel() for each in np.meshgrid(longitudes, latitudes))
    rays = np.column_stack((np.cos(down) * np.sin(east), np.sin(down), np.cos(down) * np.cos(east)))
    image, best = np.full(len(rays), 243, np.uint8), np.full(len(rays), -2.0)
    for snapshot, R in views:
        camera = snapshot.camera
        gray = snapshot.picture
        cosines = rays @ R[:, 2]
        assert gray is not None
        # Beyond the image's corners, a distortion may fold directions back into it.
        corner = np.nan_to_num(camera.unproject([(0, 0)])[0, 2], nan=-1.0)
        near = np.flatnonzero((cosines > best) & (cosines > corner - 0.03))
        pixels = (camera.project(rays[near] @ R) + 0.5) * (gray.shape[1] / camera.width)
        inside = ((pixels >= 0) & (pixels < gray.shape[::-1])).all(axis=1)
        columns, rows = pixels[inside].astype(int).T
        image[near[inside]] = cv2.GaussianBlur(gray, (3, 3), 0.6)[rows, columns]
        best[near[inside]] = cosines[near[inside]]
    shape = len(latitudes), len(longitudes)
    return image.reshape(shape), (best > -2).astype(np.uint8).reshape(shape)
