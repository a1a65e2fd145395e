import numpy as np
import pytest

from pnec_ros import estimate_relative_pose
from pnec_ros.geometry.rotations import angle_between, exp, log
from pnec_ros.simulation.paper.driving import draw_driving
from pnec_ros.simulation.paper.problems import Setup, draw_problems
from pnec_ros.two_view.settings import METHODS

R, T = exp(np.array([0.02, -0.1, 0.03])), np.array([0.3, 0.0, 1.0])
POINTS = np.random.default_rng(0).uniform((-3, -2, 4), (3, 2, 9), (40, 3))


def views(points, t=T):
    f_host, f_target = (
        x / np.linalg.norm(x, axis=1, keepdims=True) for x in (points, (points - t) @ R)
    )
    return f_host, f_target, 1e-6 * (np.eye(3) - f_target[:, :, None] * f_target[:, None])


def solve(problem, **arguments):
    return estimate_relative_pose(problem.f_host, problem.f_target, problem.cov_target, **arguments)


def nees(pose, R_true):
    d = log(pose.R.T @ R_true)
    return d @ np.linalg.solve(pose.covariance, d)


@pytest.mark.parametrize("ransac", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_exact_matches_give_the_exact_pose_without_a_start(method, ransac):
    pose = estimate_relative_pose(*views(POINTS), method=method, ransac=ransac)
    assert angle_between(pose.R, R) < 1e-6
    np.testing.assert_allclose(pose.t, T / np.linalg.norm(T), atol=1e-5)
    assert pose.inliers.all()


def test_with_outliers_the_error_is_small_and_the_covariance_true():
    rng = np.random.default_rng(0)
    problems = [draw_driving(rng) for _ in range(200)]
    poses = [solve(problem) for problem in problems]
    assert (
        np.degrees(np.mean([angle_between(a.R, b.R) for a, b in zip(poses, problems, strict=True)]))
        < 0.005
    )
    assert 2 < np.mean([nees(a, b.R) for a, b in zip(poses, problems, strict=True)]) < 4.5
    assert np.mean([pose.inliers[:100] for pose in poses]) < 0.1
    assert np.mean([pose.inliers[100:] for pose in poses]) > 0.95
    np.testing.assert_array_equal(solve(problems[0]).R, poses[0].R)


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_with_ransac_the_covariances_scale_does_not_matter(scale):
    problem = draw_driving(np.random.default_rng(0))
    pose = estimate_relative_pose(problem.f_host, problem.f_target, scale * problem.cov_target)
    assert np.degrees(angle_between(pose.R, problem.R)) < 0.02


def test_the_hosts_covariance_makes_the_result_consistent():
    rng, (f_host, f_target, cov) = np.random.default_rng(1), views(POINTS)
    cov_host = 4e-6 * (np.eye(3) - f_host[:, :, None] * f_host[:, None])
    noisy = [
        (f_host + rng.normal(0, 2e-3, (40, 3)), f_target + rng.normal(0, 1e-3, (40, 3)))
        for _ in range(200)
    ]
    counted, ignored = (
        np.mean(
            [
                nees(estimate_relative_pose(*pair, cov, R, ransac=False, cov_host=given), R)
                for pair in noisy
            ]
        )
        for given in (cov_host, None)
    )
    assert 2.4 < counted < 3.8
    assert ignored > 10


@pytest.mark.parametrize("translation", [True, False])
def test_the_model_is_chosen_by_the_evidence(translation):
    rng, (f_host, f_target, cov) = np.random.default_rng(2), views(POINTS, T * translation)
    chosen = [
        estimate_relative_pose(f_host, f_target + rng.normal(0, 1e-3, (40, 3)), cov).rotation_only
        for _ in range(50)
    ]
    assert np.mean(chosen) == 0 if translation else np.mean(chosen) > 0.7


@pytest.mark.parametrize("ransac", [True, False])
@pytest.mark.parametrize("translation", [True, False])
@pytest.mark.parametrize("camera", ["omni", "pinhole"])
def test_the_rotation_is_found_without_a_start(camera, translation, ransac):
    problems = draw_problems(Setup(camera, translation), 400, np.random.default_rng(3))
    assert (
        np.mean([angle_between(solve(p, ransac=ransac).R, p.R) > np.radians(2) for p in problems])
        < 0.02
    )


DEGENERATE = {
    "plane": views(POINTS * (1, 1, 0) + (0, 0, 5)),
    "pure rotation": views(POINTS, 0 * T),
    "no motion": (*[views(POINTS)[0]] * 2, views(POINTS)[2]),
    "epipole": views(np.vstack((POINTS, 5 * T))),
    "duplicates": views(POINTS[[0, 1, 2] * 5]),
    "one point": views(POINTS[[0] * 8]),
    "on the axis": (*[np.tile([0.0, 0, -1], (6, 1))] * 2, np.zeros((6, 3, 3))),
    "five points": views(POINTS[:5]),
    "no covariance": (*views(POINTS)[:2], np.zeros((40, 3, 3))),
    "unrelated": (views(POINTS)[0][::-1], *views(POINTS)[1:]),
}


@pytest.mark.parametrize("ransac", [True, False])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_scenes_give_a_finite_result(name, method, ransac):
    for R0 in (None, np.eye(3)):
        pose = estimate_relative_pose(*DEGENERATE[name], R0, method, ransac)
        np.testing.assert_allclose(pose.R @ pose.R.T, np.eye(3), atol=1e-9)
        assert np.linalg.norm(pose.t) == pytest.approx(1)
        assert np.isfinite(pose.covariance).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("f_host", np.ones((4, 3))),
        ("f_host", np.zeros((40, 3))),
        ("f_host", "bearings"),
        ("f_target", np.ones((39, 3))),
        ("f_target", np.full((40, 3), np.nan)),
        ("cov_target", np.ones((40, 2, 2))),
        ("cov_target", -views(POINTS)[2]),
        ("cov_host", np.full((40, 3, 3), np.inf)),
        ("R0", 2 * np.eye(3)),
        ("method", "magic"),
    ],
)
def test_a_bad_argument_is_named(name, value):
    arguments = dict(zip(("f_host", "f_target", "cov_target"), views(POINTS), strict=True))
    with pytest.raises(ValueError, match=name):
        estimate_relative_pose(**{**arguments, name: value})


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("name", ["f_host", "f_target", "cov_target"])
def test_any_one_number_that_is_not_finite_is_refused(name, bad):
    arguments = dict(zip(("f_host", "f_target", "cov_target"), views(POINTS), strict=True))
    for entry in range(arguments[name][7].size):
        spoiled = arguments[name].copy()
        spoiled[7].flat[entry] = bad
        with pytest.raises(ValueError, match=f"{name}.*finite"):
            estimate_relative_pose(**{**arguments, name: spoiled})
