"""The unscented transform: a 2x2 covariance in the image to a 3x3 one on the bearing."""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, checked
from pnec_ros.base.jit import kernel
from pnec_ros.geometry.camera import Camera, lens_of
from pnec_ros.geometry.lenses import Lens, unproject
from pnec_ros.geometry.vectors import ZERO, ZEROS, add_outer, add_scaled, tangent_basis

KAPPA = 1.0
SPREAD = math.sqrt(2 + KAPPA)
WEIGHTS = (KAPPA / (2 + KAPPA), *[0.5 / (2 + KAPPA)] * 4)


def unproject_with_covariance(
    camera: Camera, pixels: Floats, covariances_px2: Floats
) -> tuple[Floats, Floats]:
    """Bearings (N, 3) and their covariances (N, 3, 3)."""
    arrays = checked("pixels", pixels, (None, 2)), np.array(covariances_px2, float, order="C")
    return unproject_sigma_points(lens_of(camera), *arrays)


@kernel
def unproject_sigma_points(
    lens: Lens, pixels: Floats, covariances: Floats
) -> tuple[Floats, Floats]:
    points = _sigma_points(pixels, covariances).reshape(5 * len(pixels), 2)
    bearings = unproject(lens[0], lens[1], lens[2], points).reshape(len(pixels), 5, 3)
    return bearings[:, 0], _covariances(bearings)


def covariance_on_sphere(bearings: Floats, covariances_rad2: Floats) -> Floats:
    """For an omnidirectional camera, whose 2x2 covariances lie in `tangent_bases(bearings)`."""
    offsets = _sigma_points(np.zeros((len(bearings), 2)), covariances_rad2)
    points = bearings[:, None] + offsets @ tangent_bases(bearings)
    return _covariances(points / np.linalg.norm(points, axis=2, keepdims=True))


@kernel
def tangent_bases(bearings: Floats) -> Floats:
    """Two orthonormal rows across each bearing, (N, 2, 3)."""
    bases = np.empty((len(bearings), 2, 3))
    for i, (x, y, z) in enumerate(bearings):
        bases[i, 0], bases[i, 1] = tangent_basis((x, y, z))
    return bases


@kernel
def _sigma_points(means: Floats, covariances: Floats) -> Floats:
    """The mean, and the mean plus and minus each scaled Cholesky column, (N, 5, 2)."""
    points = np.empty((len(means), 5, 2))
    for i in range(len(means)):
        xx = math.sqrt(covariances[i, 0, 0])
        yx = covariances[i, 1, 0] / xx if xx > 0.0 else 0.0
        yy = math.sqrt(max(covariances[i, 1, 1] - yx * yx, 0.0))
        for k, (dx, dy) in enumerate(((0.0, 0.0), (xx, yx), (-xx, -yx), (0.0, yy), (0.0, -yy))):
            points[i, k, 0] = means[i, 0] + SPREAD * dx
            points[i, k, 1] = means[i, 1] + SPREAD * dy
    return points


@kernel
def _covariances(points: Floats) -> Floats:
    covariances = np.empty((len(points), 3, 3))
    for i in range(len(points)):
        mean, S = ZERO, ZEROS
        for k in range(5):
            mean = add_scaled(mean, WEIGHTS[k], (points[i, k, 0], points[i, k, 1], points[i, k, 2]))
        for k in range(5):
            offset = add_scaled((points[i, k, 0], points[i, k, 1], points[i, k, 2]), -1.0, mean)
            S = add_outer(S, WEIGHTS[k], offset, offset)
        for row in range(3):
            covariances[i, row, 0], covariances[i, row, 1], covariances[i, row, 2] = S[row]
    return covariances
