"""The orientation with hindsight, and orientation.csv."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros.evaluation import hindsight
from pnec_ros.evaluation.history import FRAME
from pnec_ros.geometry.rotations import R_BODY_OPTICAL
from pnec_ros.mapping.map_state import MapState

from support.commands import pnec


def turned_left(degrees):
    return Rotation.from_euler("y", -np.reshape(degrees, (-1, 1)), degrees=True).as_matrix()


def frames(odometry_deg, live_deg):
    rows = np.zeros(len(live_deg), FRAME)
    rows["stamp_ns"], rows["has_details"] = 10**8 * np.arange(len(rows)), True
    rows["R_world_camera"], rows["R_map_camera"] = turned_left(odometry_deg), turned_left(live_deg)
    rows["covariance"][1:] = 1e-8 * np.eye(3)
    return rows


def test_a_correction_is_spread_over_the_steps_before_it():
    true = 20.0 * np.arange(21)
    drifting = true + 0.1 * np.arange(21)
    found = hindsight.angles(frames(drifting, drifting - 2 * (true == 400)), {}, MapState())
    np.testing.assert_allclose(found.degrees[:, 0], true, atol=1e-3)


def test_a_relocalisation_goes_into_the_loss_and_keyframes_take_their_final_place():
    true = np.r_[0:5, 40:46].astype(float)
    held = np.r_[0:5, 4:10].astype(float)
    rows = frames(held, np.r_[held[:8], true[8:]])
    rows["lost"][5], rows["covariance"][5], rows["map_covariance"][5:8] = True, np.eye(3), np.eye(3)
    found = hindsight.angles(rows, {}, MapState())
    np.testing.assert_allclose(found.degrees[:, 0], true, atol=1e-3)
    assert found.sigmas_deg[6, 0] < 0.1
    moved = hindsight.angles(rows, {2 * 10**8: turned_left(2.5)[0]}, MapState())
    assert moved.degrees[2, 0] == pytest.approx(2.5)


def test_pitch_and_roll_are_from_the_horizon_where_that_is_known():
    level = Rotation.from_euler("YX", (20, -5), degrees=True).as_matrix() @ R_BODY_OPTICAL
    found = hindsight.angles(frames([0.0], [0.0]), {}, MapState(level, np.radians(0.4)))
    np.testing.assert_allclose(found.degrees[0], (0, 20, -5), atol=1e-9)
    np.testing.assert_allclose(found.sigmas_deg[0], (0, 0.4, 0.4), atol=1e-9)


def test_a_run_says_how_far_the_camera_turned(sequence, clip, tmp_path):
    said = pnec("run", sequence, "-o", tmp_path)
    table = np.genfromtxt(tmp_path / "orientation.csv", delimiter=",", names=True)
    true = R_BODY_OPTICAL @ clip.R[0].T @ clip.R[len(table) - 1] @ R_BODY_OPTICAL.T
    yaw = Rotation.from_matrix(true).as_euler("ZYX", degrees=True)[0]
    assert table["yaw_deg"][-1] == pytest.approx(yaw, abs=0.2)
    assert (
        f"turned {abs(table['yaw_deg'][-1]):.1f} degrees {'left' if yaw > 0 else 'right'}" in said
    )
    assert str(tmp_path / "report.html") in said
    page = (tmp_path / "report.html").read_text()
    assert page.index("How the camera turned") == min(
        page.index(t) for t in ("How the camera turned", "Drift", "Tracks")
    )
