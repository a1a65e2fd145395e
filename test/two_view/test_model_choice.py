"""The kernels that choose inliers and rank motions, each beside its equation."""

import numpy as np
import pytest

from pnec_ros.geometry.rotations import angle_between, exp, log, nearest_rotation
from pnec_ros.geometry.vectors import as_matrix
from pnec_ros.two_view.ambiguities import CAP, depth_reversal, other_planar_motion, whitened_cost
from pnec_ros.two_view.cold_start import align_bearings, search_rotation
from pnec_ros.two_view.first_stage import alternate, fibonacci_lattice
from pnec_ros.two_view.inliers import reselect, typical_variance, whitened_errors
from pnec_ros.two_view.matches import EXACT, make_matches
from pnec_ros.two_view.planes import planar_twin, plane_scatter
from pnec_ros.two_view.ransac import find_consensus

COUNT, SIGMA, C = 2000, 2e-4, 1e-14
R, T = exp(np.array([0.02, -0.03, 0.01])), np.array([0.04, 0.01, 0.02])
POSE, ONES = (as_matrix(R), tuple(T / np.linalg.norm(T))), np.ones(COUNT)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def scene(planar=False, noise=SIGMA, outliers=0):
    """The matches, both views' bearings, and each point's distance from the target."""
    rng = np.random.default_rng(0)
    rays = np.column_stack((rng.uniform(-0.5, 0.5, (COUNT, 2)), ONES))
    points = rays * (3 / (1 + 0.4 * rays[:, :1]) if planar else rng.uniform(2, 6, (COUNT, 1)))
    seen = (points - T) @ R
    f, g = unit(points), unit(unit(seen) + rng.normal(0, noise, (COUNT, 3)))
    g[:outliers] = unit(g[:outliers] + rng.normal(0, 0.05, (outliers, 3)))
    covariances = SIGMA**2 * (np.eye(3) - g[:, :, None] * g[:, None])
    return make_matches(f, EXACT, g, covariances), f, g, np.linalg.norm(seen, axis=1)


def test_the_typical_variance_is_a_quarter_of_both_traces():
    assert typical_variance(scene()[0]) == pytest.approx(SIGMA**2 / 2, rel=0.03)


def test_whitened_errors_are_chi_squared_across_and_give_the_inverse_depth_along():
    assert whitened_errors(scene()[0], *POSE, C)[0].mean() == pytest.approx(1, abs=0.1)
    matches, _, _, distances = scene(noise=0.0)
    _, along, inverse_depths = whitened_errors(matches, *POSE, C)
    np.testing.assert_allclose(inverse_depths, np.linalg.norm(T) / distances, rtol=1e-6)
    assert (along > 0).all()


def test_reselection_measures_the_noise_and_gates_by_it():
    chosen, noise = reselect(scene(noise=3 * SIGMA, outliers=100)[0], ONES, *POSE, C)
    assert noise == pytest.approx(9, rel=0.2)
    assert chosen[100:].mean() > 0.995
    assert chosen[:100].mean() < 0.1


def test_a_motions_cost_is_the_capped_error_with_points_behind_counted():
    matches = scene(outliers=100)[0]
    across, along, _ = whitened_errors(matches, *POSE, C)
    expected = np.minimum((across + np.minimum(along, 0) ** 2) / 2, CAP).sum()
    assert whitened_cost(matches, *POSE, C, 2.0) == pytest.approx(expected)


def test_the_depth_reversal_mirrors_about_the_best_pure_rotation():
    matches, f, g, _ = scene()
    middle = nearest_rotation(f.T @ g)
    mirrored = np.array(depth_reversal(matches, ONES, POSE[0]))
    assert log(mirrored @ middle.T) == pytest.approx(-log(R @ middle.T), abs=1e-5)


def test_only_a_plane_leaves_no_scatter():
    flat, deep = (plane_scatter(scene(planar, 0.0)[0], ONES, *POSE) for planar in (True, False))
    assert flat < 1e-3
    assert deep > 0.2


def test_a_planes_twin_is_another_motion_that_fits_as_well():
    matches = scene(planar=True)[0]
    twin = planar_twin(matches, ONES, *POSE)
    R_twin, t_twin = other_planar_motion(matches, ONES, POSE, C)
    apart = angle_between(np.array(R_twin), R)
    assert angle_between(np.array(twin), np.array(R_twin)) < 0.01 * apart
    normal = np.array([0.4, 0.0, 1.0])
    assert np.dot(t_twin, normal) / np.linalg.norm(normal) > 0.999


def test_a_deep_scene_has_no_twin():
    assert other_planar_motion(scene()[0], ONES, POSE, C) is None


def test_ransac_returns_the_motion_and_its_inliers():
    start = as_matrix(np.eye(3)), (0.0, 0.0, 1.0)
    found, _, inliers = find_consensus(scene(outliers=600)[0], *start, 16 * SIGMA**2, 6, 50, 400, 0)
    assert angle_between(np.array(found), R) < 5e-3
    assert inliers[600:].mean() > 0.9
    assert inliers[:600].mean() < 0.1


def test_the_search_and_the_first_stage_reach_the_exact_motion():
    matches = scene(noise=0.0)[0]
    assert (
        angle_between(np.array(search_rotation(matches, align_bearings(matches), C, 0)), R) < 1e-5
    )
    start = as_matrix(R @ exp(np.full(3, 1e-3)))
    found, t = alternate(matches, ONES, start, C, 10, 10, fibonacci_lattice(500), 1, 1e-9)
    assert angle_between(np.array(found), R) < 1e-5
    assert abs(np.dot(t, POSE[1])) == pytest.approx(1)
