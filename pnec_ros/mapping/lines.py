"""Finds straight line segments in a snapshot, as great circles on the sphere of directions."""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, Mask, cross_rows
from pnec_ros.base.jit import kernel
from pnec_ros.geometry import rotations
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.mapping.segments import Segments, find_segments
from pnec_ros.smoother.observations import Observations
from pnec_ros.tracking.scale import shrunk

DETECTED_PIXELS = 250_000
MOST_LINES = 100
SHARED_PIXELS, LEAST_ROUGHNESS_PX = 5.3, 0.06
"""A segment's direction errs as a regression's slope does, but so many pixels of its edge share
their error. A streak in a texture is rough, and so counts for far less than a door's edge."""
BUILDER_SIGMA_RAD = math.radians(0.15)
"""No real edge is truer to its direction than this."""
FIXED_PX, MOVED_RAD = 0.4, math.radians(2)
"""A segment that stays this near its place while the camera turns this far is fixed to it."""


class Lines(NamedTuple):
    """In the camera's axes."""

    normals: Floats
    """Of the plane through the camera and each segment."""
    middles: Floats
    sigmas: Floats
    """rad, of a segment's turn about its middle."""
    shares: Floats
    """Of the segments' total length."""


class LineDetector:
    """Segments are short where a lens bends a line, and only their ends are unprojected, so any
    lens will do."""

    def __init__(self) -> None:
        self._earlier: tuple[Floats, Floats] | None = None
        self._fixed: Floats = np.empty((0, 2, 2))

    def detect(self, snapshot: Snapshot, R_world_camera: Floats) -> Segments:
        """The longest segments on the world, in pixels of the shrunk picture."""
        assert snapshot.picture is not None
        found = find_segments(shrunk(snapshot.picture, _shrinkage(snapshot)))
        longest = found.take(np.argsort(-found.lengths, kind="stable")[:MOST_LINES])
        return longest.take(~self._are_fixed(longest.ends, R_world_camera))

    def _are_fixed(self, ends: Floats, R: Floats) -> Mask:
        """A bonnet or a black border would hold the orientation to the camera itself."""
        if self._earlier is None or rotations.angle_between(self._earlier[1], R) > MOVED_RAD:
            if self._earlier is not None:
                self._fixed = ends[_coincide(ends, self._earlier[0])]
            self._earlier = ends, R
        return _coincide(ends, self._fixed)


def on_sphere(
    segments: Segments, snapshot: Snapshot, observations: Observations, readout_s: float
) -> Lines:
    assert snapshot.picture is not None
    camera = snapshot.camera
    factor = _shrinkage(snapshot) * max(camera.width // snapshot.picture.shape[1], 1)
    pixels = (segments.ends.reshape(-1, 2) + 0.5) * factor - 0.5
    bearings = observations.bearings(camera, pixels, readout_s).reshape(-1, 2, 3)
    seen = np.isfinite(bearings).all(axis=(1, 2))
    first, second = bearings[seen].transpose(1, 0, 2)
    lengths = segments.lengths[seen]
    normals, middles = (
        each / np.linalg.norm(each, axis=1, keepdims=True)
        for each in (np.ascontiguousarray(cross_rows(first, second)), first + second)
    )
    roughness = segments.roughness[seen] + LEAST_ROUGHNESS_PX
    sigmas = np.sqrt(12 * SHARED_PIXELS * roughness**2 / lengths**3 + BUILDER_SIGMA_RAD**2)
    return Lines(normals, middles, sigmas, lengths / max(lengths.sum(), 1.0))


def _shrinkage(snapshot: Snapshot) -> int:
    assert snapshot.picture is not None
    return 1 + (snapshot.picture.size > DETECTED_PIXELS)


@kernel
def _coincide(ends: Floats, others: Floats) -> Mask:
    """Whether each segment lies on one of the others."""
    found = np.zeros(len(ends), np.bool_)
    for j in range(len(others)):
        x, y = others[j, 0, 0], others[j, 0, 1]
        dx, dy = others[j, 1, 0] - x, others[j, 1, 1] - y
        length = math.hypot(dx, dy)
        for i in range(len(ends)):
            ax = ends[i, 0, 0] - x
            ay = ends[i, 0, 1] - y
            bx = ends[i, 1, 0] - x
            by = ends[i, 1, 1] - y
            across = max(abs(ax * dy - ay * dx), abs(bx * dy - by * dx))
            a, b = ax * dx + ay * dy, bx * dx + by * dy
            found[i] |= across < FIXED_PX * length and max(a, b) > 0 and min(a, b) < length**2
    return found
