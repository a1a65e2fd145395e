import numpy as np
import pytest

from pnec_ros import Camera
from pnec_ros.geometry.unscented import (
    covariance_on_sphere,
    tangent_bases,
    unproject_with_covariance,
)

COVARIANCE = np.array([[4.0, 1.5], [1.5, 1.0]])
NOISE = np.random.default_rng(0).multivariate_normal((0, 0), COVARIANCE, 100_000)


def assert_near(covariance, samples):
    measured = np.cov(samples.T)
    assert np.linalg.norm(covariance - measured) < 0.015 * np.linalg.norm(measured)


@pytest.mark.parametrize(
    "camera",
    [
        Camera(752, 480, 458, 457, 367, 248, "plumb_bob", (-0.28, 0.07)),
        Camera(752, 480, 190, 190, 376, 240, "equidistant"),
        Camera.equirectangular(752, 480),
    ],
)
def test_a_bearings_covariance_is_monte_carlos(camera):
    pixel = np.array([[60.0, 90.0]])
    assert_near(
        unproject_with_covariance(camera, pixel, COVARIANCE[None])[1][0],
        camera.unproject(pixel + NOISE),
    )


@pytest.mark.parametrize("bearing", [(0, 0, 1), (0, 0, -1), (0.6, 0, -0.8), (0, 1, 0)])
def test_so_it_is_anywhere_on_the_sphere(bearing):
    bearings = np.array([bearing], float)
    frame = np.vstack((tangent_bases(bearings)[0], bearings))
    np.testing.assert_allclose(frame @ frame.T, np.eye(3), atol=1e-15)
    samples = bearings + NOISE / 800 @ frame[:2]
    samples /= np.linalg.norm(samples, axis=1, keepdims=True)
    assert_near(covariance_on_sphere(bearings, COVARIANCE[None] / 800**2)[0], samples)
