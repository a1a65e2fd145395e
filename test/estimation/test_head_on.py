"""Heading for a plane, the answer is the rotation nearest to its homography."""

import numpy as np
import pytest
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from pnec_ros.estimation.head_on import head_on_rotation
from pnec_ros.estimation.matches import make_view
from pnec_ros.estimation.solver import RelativePose
from pnec_ros.geometry.rotations import angle_between, log

R = Rotation.from_rotvec((0.02, -0.05, 0.03)).as_matrix()
NORMAL, DISTANCE = np.array([0.0, 0.0, 1.0]), 4.0


def middle(t, relief=0.0):
    """For a wall ahead of the target, in the host's axes."""
    rng = np.random.default_rng(0)
    points = rng.uniform((-2, -2, DISTANCE - relief), (2, 2, DISTANCE + relief), (100, 3))
    host = points + t + np.linalg.norm(t) * rng.normal(0, 0.003, points.shape)
    views = [make_view(seen, np.zeros((100, 3, 3))) for seen in (host, points @ R)]
    pose = RelativePose(R, t / np.linalg.norm(t), np.ones(100, bool), 1e-12 * np.eye(3), False)
    solved = np.vstack(views), pose
    return head_on_rotation(solved, solved)


@pytest.mark.parametrize("t", [(0.0, 0.0, 0.2), (0.02, -0.01, 0.2), (0.1, 0, 1.0), (0, 0.05, -0.5)])
def test_it_is_the_polar_factor_and_its_covariance_covers_the_truth(t):
    found, covariance = middle(np.array(t))
    homography = (np.eye(3) + np.outer(t, NORMAL) / DISTANCE) @ R
    assert angle_between(found, polar(homography)[0]) < 1e-3 * np.linalg.norm(t)
    miss = log(found.T @ R)
    assert miss @ np.linalg.solve(covariance, miss) < 4


def test_an_oblique_approach_and_a_scene_with_depth_are_left_alone():
    assert middle(np.array([0.1, 0.0, 0.2])) is None
    assert middle(np.array([0.0, 0.0, 0.2]), relief=1.0) is None
