import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros.evaluation.rpe import axes_differ, direction_errors_deg, rpe_1_deg, rpe_n_deg
from pnec_ros.geometry.rotations import make_poses
from pnec_ros.sources.trajectory import read_trajectory


def walk(seed, step):
    return Rotation.from_rotvec(
        np.cumsum(np.random.default_rng(seed).normal(0, step, (40, 3)), axis=0)
    ).as_matrix()


@pytest.mark.parametrize("error", [1e-6, 0.01, 2.0])
def test_rpe_is_the_papers_definition(error):
    truth = walk(0, 0.3)
    estimate, known = truth @ walk(1, error), np.arange(40) % 7 != 3

    def rmse(d):
        pairs = [i for i in range(40 - d) if known[i] and known[i + d]]
        misses = [(truth[i].T @ truth[i + d]).T @ estimate[i].T @ estimate[i + d] for i in pairs]
        return np.degrees(np.sqrt(np.mean(Rotation.from_matrix(misses).magnitude() ** 2)))

    assert rpe_1_deg(estimate, truth, known) == pytest.approx(rmse(1), rel=1e-7)
    assert rpe_n_deg(estimate, truth, known) == pytest.approx(
        np.mean([rmse(d) for d in range(1, 40)]), rel=1e-7
    )


def test_the_choice_of_world_does_not_matter_but_that_of_axes_is_noticed():
    truth, turn = walk(0, 0.1), Rotation.from_rotvec((1.2, -1.2, 1.2)).as_matrix()
    assert rpe_n_deg(turn @ truth, truth) < 1e-10
    assert not axes_differ(truth @ walk(1, 0.01), truth)
    assert axes_differ(truth @ turn, truth)


def test_the_direction_error_is_in_the_hosts_axes():
    facing_east = Rotation.from_euler("y", [[90]] * 3, degrees=True).as_matrix()
    poses = make_poses(facing_east, np.array([[0.0, 0, 0], [1, 0, 0], [2, 0, 0]]))
    np.testing.assert_allclose(
        direction_errors_deg(np.array([[0.0, 0, 1], [0, 0, -1]]), poses), (0, 180), atol=1e-9
    )


def test_kittis_rounded_poses_have_no_error_against_themselves(data):
    R = read_trajectory(data / "kitti/poses/00.txt")[:, :3, :3]
    assert rpe_n_deg(R, R) < 1e-9
