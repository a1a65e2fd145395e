import numpy as np

from pnec_ros.base.arrays import chi_squared
from pnec_ros.geometry import rotations
from pnec_ros.mapping.verification import solve_wide_baseline
from pnec_ros.simulation.paper.driving import draw_driving
from pnec_ros.two_view.matches import EXACT, make_matches


def matches_of(*problems):
    return np.hstack(
        [make_matches(each.f_host, EXACT, each.f_target, each.cov_target) for each in problems]
    )


def test_a_loop_with_one_motion_keeps_a_narrow_covariance():
    rng = np.random.default_rng(0)
    for _ in range(10):
        pose = solve_wide_baseline(matches_of(draw_driving(rng, 60)), np.eye(3))
        assert np.degrees(pose.covariance.trace() ** 0.5) < 0.3


def test_a_loop_whose_matches_fit_two_motions_is_often_unsure_between_them():
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        problems = [draw_driving(rng, 30, outliers=0.0) for _ in range(2)]
        if rotations.angle_between(*(each.R for each in problems)) > np.radians(2):
            pose = solve_wide_baseline(matches_of(*problems), np.eye(3))
            errors = (rotations.log(pose.R.T @ each.R) for each in problems)
            covered.append(all(chi_squared(each, pose.covariance) < 16 for each in errors))
    assert np.mean(covered) > 0.2
