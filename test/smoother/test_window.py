"""The window's mathematics, on exact synthetic tracks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros import EstimatorSettings
from pnec_ros.geometry.rotations import log
from pnec_ros.odometry import Estimator
from pnec_ros.smoother import linear
from pnec_ros.smoother.bundle import gram, reduce_points
from pnec_ros.smoother.sights import POSITION, move_frame, squared_residuals

from support.tracks import Flight


def test_cholesky_solves_and_inverts():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(9, 128)).astype(np.float32)
    rows[:3, 64:] = 0
    system, combinations = gram(rows, np.repeat((64, 128, 128), 3)), rng.normal(size=(2, 7))
    np.testing.assert_allclose(system, rows @ rows.T, rtol=1e-4, atol=1e-4)
    H, slope = system[:7, :7].copy(), system[8, :7].copy()
    linear.factorise(system, 7)
    np.testing.assert_allclose(linear.solve_for(system, 7, 8), -np.linalg.solve(H, slope))
    expected = combinations @ np.linalg.solve(H, combinations.T)
    np.testing.assert_allclose(linear.covariance_of(system, combinations), expected)


def test_the_reduced_system_cancels_any_small_error_of_a_frame():
    estimator = Estimator()
    Flight(noise_px=0.01).run(estimator, 8)
    bundle = estimator.smoother._window.bundle
    settled = squared_residuals(bundle).sum()
    error = 3e-4 * np.random.default_rng(0).normal(size=12)
    move_frame(bundle.frames[-1], error)
    assert squared_residuals(bundle).sum() > 10 * settled
    system = reduce_points(bundle, 12, 1.0, 0.0)[0]
    own = slice(-15, -3)
    np.testing.assert_allclose(np.linalg.solve(system[own, own], system[own, -1]), error, atol=6e-5)
    assert bundle.frames[0, POSITION : POSITION + 3].any()


def test_the_steps_covariance_is_that_of_their_errors():
    nees = []
    for seed in range(6):
        flight = Flight(seed=seed)
        estimates = flight.run(Estimator(), 40)
        for e, miss in zip(estimates[10:], flight.misses(estimates)[9:], strict=True):
            nees.append(miss @ np.linalg.solve(e.covariance, miss))
    assert 1 < np.mean(nees) < 5


@pytest.mark.parametrize("readout_s", [0.03, -0.02])
@pytest.mark.parametrize("given", ["no", "calibration", "setting"])
def test_a_rolling_shutter_is_modelled_and_its_readout_found(readout_s, given):
    flight = Flight(readout_s=readout_s, states_readout=given == "calibration")
    estimator = Estimator(EstimatorSettings(readout_s=readout_s if given == "setting" else "auto"))
    modelled = np.linalg.norm(flight.misses(flight.run(estimator, 60))[10:], axis=1).mean()
    ignored = flight.run(Estimator(EstimatorSettings(readout_s=0)), 60)
    assert modelled < np.linalg.norm(flight.misses(ignored)[10:], axis=1).mean() / 3
    assert estimator.smoother.shutter.readout_s == pytest.approx(readout_s, abs=0.004)


def test_a_global_shutter_is_left_alone():
    estimator = Estimator()
    Flight().run(estimator, 40)
    assert not estimator.smoother.shutter.rolling


@pytest.mark.parametrize("share", [0.2, 0.4])
def test_what_is_fixed_in_the_image_is_left_out_and_named_once(share, caplog):
    flight = Flight(fixed_share=share)
    estimates = flight.run(Estimator(), 30)
    assert all(estimate.status.good for estimate in estimates[1:])
    assert np.degrees(np.linalg.norm(flight.misses(estimates), axis=1)).max() < 0.1
    assert caplog.text.count("give a mask") == 1


def test_a_narrow_world_behind_a_wide_foreground_is_never_taken_for_standing_still():
    flight = Flight(fixed_share=0.62)
    estimates = flight.run(Estimator(), 30)
    for estimate, miss in zip(estimates[1:], flight.misses(estimates), strict=True):
        assert miss @ np.linalg.solve(estimate.covariance, miss) < 25
    assert estimates[-1].status.good


def test_the_poses_covariance_holds_a_focal_length_that_is_a_little_off():
    flight = Flight(focal_error=0.005)
    last = flight.run(Estimator(), 20)[-1]
    true = Rotation.from_matrix(flight.pose(0.0)[0].T @ flight.pose(19 * flight.frame_s)[0])
    miss = np.linalg.norm(log(last.R_world_camera.T @ true.as_matrix()))
    assert 0.3 < miss / np.sqrt(np.trace(last.pose_covariance)) < 2.5


@pytest.mark.parametrize("late_ms", [28, 34, 50])
def test_one_late_stamp_leaves_no_lasting_error(late_ms):
    flight = Flight(readout_s=0.03, states_readout=True)
    estimator, tracks = Estimator(), list(flight.tracks(70))
    tracks[20] = replace(tracks[20], stamp_ns=tracks[20].stamp_ns + late_ms * 10**6)
    late, punctual = list(map(estimator.process, tracks)), flight.run(Estimator(), 70)
    errors = [np.linalg.norm(flight.misses(each)[35:], axis=1).mean() for each in (late, punctual)]
    assert all(estimate.status.good for estimate in late[1:])
    assert errors[0] < 1.3 * errors[1]
