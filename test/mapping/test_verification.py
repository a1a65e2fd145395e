import numpy as np

from pnec_ros.base.arrays import chi_squared
from pnec_ros.geometry import rotations
from pnec_ros.mapping.database import KeyframeDatabase, _Loop
from pnec_ros.mapping.rotation_graph import RotationGraph
from pnec_ros.mapping.verification import solve_wide_baseline
from pnec_ros.simulation.paper.driving import draw_driving
from pnec_ros.two_view.matches import EXACT, make_matches


def matches_of(*problems):
    return np.hstack(
        [make_matches(each.f_host, EXACT, each.f_target, each.cov_target) for each in problems]
    )


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def covers(poses, R):
    return any(chi_squared(rotations.log(each.R.T @ R), each.covariance) < 16 for each in poses)


def test_a_loop_with_one_motion_keeps_a_narrow_covariance():
    rng = np.random.default_rng(0)
    for _ in range(10):
        (pose,) = solve_wide_baseline(matches_of(draw_driving(rng, 60)), np.eye(3))
        assert np.degrees(pose.covariance.trace() ** 0.5) < 0.3


def test_a_loop_whose_matches_fit_two_motions_is_often_unsure_between_them():
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        problems = [draw_driving(rng, 30, outliers=0.0) for _ in range(2)]
        if rotations.angle_between(*(each.R for each in problems)) > np.radians(2):
            poses = solve_wide_baseline(matches_of(*problems), np.eye(3))
            covered.append(all(covers(poses, each.R) for each in problems))
    assert np.mean(covered) > 0.2


def test_a_poster_from_another_place_gives_the_true_motion_among_its_two():
    rng, sigma, covered = np.random.default_rng(0), 3e-4, []
    for _ in range(40):
        t = rng.uniform((-1.5, -0.1, -1), (1.5, 0.1, 1))
        R = rotations.exp(np.array([0, -np.arctan2(t[0], 3 - t[2]), 0]))
        points = np.column_stack((rng.uniform(-0.7, 0.7, (50, 2)), np.full(50, 3.0)))
        points[:, 2] += rng.uniform(-1, 1) * points[:, 0]
        f_host, seen = unit(points), unit((points - t) @ R)
        f_target = unit(seen + rng.normal(0, sigma, seen.shape))
        covariances = sigma**2 * (np.eye(3) - f_target[:, :, None] * f_target[:, None])
        matches = make_matches(f_host, EXACT, f_target, covariances)
        R0 = rotations.nearest_rotation(f_host.T @ f_target)
        covered.append(covers(solve_wide_baseline(matches, R0), R))
    assert np.mean(covered) > 0.95


def tie(*yaws_deg, within_gate=(True, True)):
    return [
        _Loop(None, None, np.radians((0, yaw, 0)), 10.0, 1e-5, gated, 0)
        for yaw, gated in zip(yaws_deg, within_gate, strict=True)
    ]


def test_a_tie_is_broken_by_the_graph_or_once_the_false_motion_has_changed():
    database = KeyframeDatabase(RotationGraph(1))
    gated = tie(70, 40, within_gate=(False, True))
    assert database._break_tie(gated) == gated[1:]
    assert not database._break_tie(tie(70, 40))
    assert not database._break_tie(tie(40, 69))
    (lasting,) = database._break_tie(tie(62, 40))
    assert np.degrees(lasting.error[1]) == 40
