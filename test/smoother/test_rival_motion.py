"""A step's covariance beside another motion that a crowd offers."""

import numpy as np
import pytest

from pnec_ros import EstimatorSettings
from pnec_ros.geometry.rotations import exp
from pnec_ros.smoother.rival_motion import RivalMotion
from pnec_ros.smoother.step import measured_step

SIGMA_DEG = 0.02


def yaw(degrees):
    return exp(np.radians([0.0, degrees, 0.0]))


def sigmas_deg(rival, step_deg, pair_deg, crowded=True, settled=True):
    step = measured_step(yaw(step_deg), np.radians(SIGMA_DEG) ** 2 * np.eye(3), None, 100)
    rival.add(step, yaw(pair_deg), crowded, settled)
    return np.degrees(rival.covered_by(step).covariance.diagonal() ** 0.5)


def test_a_pair_that_differs_is_covered_along_its_axis_and_then_fades():
    rival = RivalMotion()
    assert sigmas_deg(rival, 1.0, 0.2) == pytest.approx([SIGMA_DEG, 0.32, SIGMA_DEG])
    later = [sigmas_deg(rival, 1.0, 1.0)[1] for _ in range(90)]
    assert later[5] > 0.2
    assert later[-1] == pytest.approx(SIGMA_DEG)


def test_a_small_difference_or_one_outside_a_crowd_is_no_rival():
    assert sigmas_deg(RivalMotion(), 1.0, 0.7) == pytest.approx(SIGMA_DEG)
    assert sigmas_deg(RivalMotion(), 1.0, 0.2, crowded=False) == pytest.approx(SIGMA_DEG)


@pytest.mark.parametrize(("settled", "expected_deg"), [(False, 0.32), (True, SIGMA_DEG)])
def test_a_new_window_is_compared_with_the_step_before(settled, expected_deg):
    rival = RivalMotion()
    sigmas_deg(rival, 0.2, 0.2)
    assert sigmas_deg(rival, 1.0, 1.0, settled=settled)[1] == pytest.approx(expected_deg)


def test_a_rival_alone_loses_no_frame():
    assert 0.4 < sigmas_deg(RivalMotion(), 0.0, 20.0)[1] < EstimatorSettings().max_sigma_deg
