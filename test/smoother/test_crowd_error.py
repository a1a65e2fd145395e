"""A step's covariance where the parallax may be a crowd's motion."""

import numpy as np
import pytest

from pnec_ros import EstimatorSettings
from pnec_ros.geometry.rotations import exp
from pnec_ros.smoother.crowd_error import CrowdError
from pnec_ros.smoother.step import measured_step
from pnec_ros.two_view.matches import make_view

SIGMA_DEG, SIDEWAYS = 0.02, np.array([1.0, 0.0, 0.0])
R = exp(np.radians([2.0, -1.0, 20.0]))


def sigmas_deg(
    crowd_error, parallax_deg, outlier_share=0.3, noise=2.9, sigma_deg=SIGMA_DEG, direction=SIDEWAYS
):
    """The step R leaves all matches a sideways parallax."""
    target = np.random.default_rng(0).uniform((-0.1, -0.1, 1), (0.1, 0.1, 1), (50, 3))
    target /= np.linalg.norm(target, axis=1, keepdims=True)
    host = target @ (R @ exp(np.radians([0.0, parallax_deg, 0.0]))).T
    matches = np.vstack([make_view(each, np.zeros((50, 3, 3))) for each in (host, target)])
    step = measured_step(R, np.radians(sigma_deg) ** 2 * np.eye(3), direction, 50)
    widened = crowd_error.widen(step, matches, outlier_share, noise)
    return np.degrees(widened.covariance.diagonal() ** 0.5)


def test_the_error_lies_along_the_turn_that_the_parallax_may_be_and_then_fades():
    crowd_error = CrowdError()
    pitch, yaw, roll = sigmas_deg(crowd_error, 0.8)
    assert 0.8 / 3 < yaw < 0.8 / 1.5
    assert max(pitch, roll) < yaw / 3
    later = [sigmas_deg(crowd_error, 0.0)[1] for _ in range(120)]
    assert later[5] > 0.2
    assert later[-1] == pytest.approx(SIGMA_DEG, rel=0.01)


def test_noise_alone_is_no_crowd():
    assert sigmas_deg(CrowdError(), 0.8, outlier_share=0.05, noise=10.0) == pytest.approx(SIGMA_DEG)


def test_outliers_without_large_residuals_count_for_less_and_only_while_they_last():
    crowd_error = CrowdError()
    assert 0.8 / 5 < sigmas_deg(crowd_error, 0.8, noise=1.0)[1] < 0.8 / 3
    assert sigmas_deg(crowd_error, 0.8, outlier_share=0.05) == pytest.approx(SIGMA_DEG)


def test_nor_do_they_count_in_a_pure_rotation():
    assert sigmas_deg(CrowdError(), 0.8, noise=1.0, direction=None) == pytest.approx(SIGMA_DEG)


@pytest.mark.parametrize("sigma_deg", [SIGMA_DEG, 0.3, 0.49])
def test_a_crowd_alone_loses_no_frame(sigma_deg):
    yaw = sigmas_deg(CrowdError(), 20.0, sigma_deg=sigma_deg)[1]
    assert 0.4 < yaw < EstimatorSettings().max_sigma_deg
