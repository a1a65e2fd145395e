"""Matches as a car's camera sees them, with outliers."""

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.unscented import unproject_with_covariance
from pnec_ros.simulation.paper.problems import Problem, pixel_noise_roots

CAMERA = Camera(1241, 376, 718.0, 718.0, 620.0, 187.5)


def draw_driving(
    rng: np.random.Generator, points: int = 500, outliers: float = 0.2, anywhere: bool = False
) -> Problem:
    """A metre forward, points at 5 to 60 m, noise of 0.15 to 0.6 px, outliers up to 30 px off,
    or `anywhere` in the image."""
    R = Rotation.from_rotvec(np.radians(rng.normal(0, (0.3, 1.5, 0.3)))).as_matrix()
    t = rng.normal((0, 0, 1), (0.05, 0.02, 0.1))
    f_host = CAMERA.unproject(rng.uniform(0, (CAMERA.width, CAMERA.height), (points, 2)))
    pixels = CAMERA.project((f_host / f_host[:, 2:] * rng.uniform(5, 60, (points, 1)) - t) @ R)
    roots = pixel_noise_roots(
        2 * rng.uniform(0.15, 0.6, points) ** 2,
        rng.uniform(0.5, 0.95, points),
        rng.uniform(0, np.pi, points),
    )
    pixels += (roots @ rng.normal(size=(points, 2, 1)))[:, :, 0]
    wrong = round(outliers * points)
    pixels[:wrong] += rng.uniform(-30, 30, (wrong, 2))
    if anywhere:
        pixels[:wrong] = rng.uniform(0, (CAMERA.width, CAMERA.height), (wrong, 2))
    f_target, cov_target = unproject_with_covariance(
        CAMERA, pixels, roots @ roots.transpose(0, 2, 1)
    )
    return Problem(f_host, f_target, cov_target, R, t, np.eye(3))
