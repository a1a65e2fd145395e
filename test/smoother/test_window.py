"""The smoother as a whole, on exact synthetic tracks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros import Camera, EstimatorSettings
from pnec_ros.geometry.rotations import exp, log
from pnec_ros.odometry import Estimator
from pnec_ros.smoother.gyro_fusion import GyroInput
from pnec_ros.smoother.hypotheses import with_sideways_moves_scaled
from pnec_ros.smoother.model_error import ModelError
from pnec_ros.smoother.solver import evaluate
from pnec_ros.smoother.state import (
    COLUMN_TIME,
    GLOBAL_SHUTTER,
    NO_MOTION_PRIOR,
    ROW_TIME,
    WEIGHT,
    Model,
)

from support.tracks import CENTRE, HEIGHT, WIDTH, Flight, transposed
from support.tracks import FOCAL as FOCAL_PX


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
    assert estimator.smoother.sensors.readout_s == pytest.approx(readout_s, abs=0.004)


@pytest.mark.parametrize("seed", range(8))
def test_a_window_that_begins_in_a_turn_with_a_known_readout_is_right_at_once(seed):
    flight = Flight(seed=seed, readout_s=0.03, states_readout=True)
    misses_deg = np.degrees(np.linalg.norm(flight.misses(flight.run(Estimator(), 12)), axis=1))
    assert misses_deg.max() < 0.25
    assert misses_deg[4:].max() < 0.05


def test_the_map_gets_bearings_without_the_turn_and_the_move_during_the_readout():
    flight, estimator = Flight(noise_px=0.01, readout_s=0.03, states_readout=True), Estimator()
    flight.run(estimator, 12)
    seen = estimator.smoother.host_observations(estimator.front_end.host)
    *_, at_once = replace(flight, readout_s=0.0).tracks(11)
    _, ours, theirs = np.intersect1d(seen.ids, at_once.ids, return_indices=True)
    camera = Camera(WIDTH, HEIGHT, FOCAL_PX, FOCAL_PX, *CENTRE)
    whole, turn_only = (
        np.linalg.norm(each.bearings(camera, seen.pixels, 0.03)[ours] - at_once.bearings[theirs])
        for each in (seen, seen._replace(sweep=np.zeros(3)))
    )
    assert whole < 0.6 * turn_only < FOCAL_PX**-1 * len(ours) ** 0.5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("readout_s", [0.015, 0.03])
def test_a_shutter_that_rolls_along_the_columns_is_found(readout_s, seed):
    estimator = Estimator()
    Flight(seed=seed, readout_s=readout_s, sideways=True).run(estimator, 60)
    assert estimator.smoother.sensors.shutter.readout_axis == COLUMN_TIME
    assert estimator.smoother.sensors.readout_s == pytest.approx(readout_s, abs=0.004)


def test_a_camera_at_120_hz_keeps_a_readout_of_five_milliseconds():
    estimator = Estimator()
    for tracks in Flight(readout_s=0.02).tracks(120):
        estimator.process(replace(tracks, stamp_ns=tracks.stamp_ns // 4))
    assert estimator.smoother.sensors.readout_s == pytest.approx(0.005, abs=0.001)


def test_a_portrait_image_has_its_shutter_found_as_soon_as_the_same_one_lying_down():
    lying, portrait = Estimator(), Estimator()
    for tracks in Flight(noise_px=1.0, readout_s=0.02).tracks(40):
        lying.process(tracks)
        portrait.process(transposed(tracks))
        axes = [each.smoother.sensors.shutter.readout_axis for each in (lying, portrait)]
        assert axes in ([GLOBAL_SHUTTER] * 2, [ROW_TIME, COLUMN_TIME])
    assert axes == [ROW_TIME, COLUMN_TIME]


def test_a_shutter_that_is_found_gives_every_frame_its_move_during_the_readout():
    estimator = Estimator()
    for tracks in Flight(readout_s=0.03).tracks(20):
        estimator.process(tracks)
        if estimator.smoother.sensors.readout_s:
            break
    assert np.linalg.norm(estimator.smoother.window.state.frames["sweep"], axis=1).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_shutter_that_hides_in_the_noise_is_found_by_many_trials(seed):
    estimator = Estimator()
    Flight(seed=seed, noise_px=2.5, readout_s=0.02).run(estimator, 100)
    assert estimator.smoother.sensors.readout_s == pytest.approx(0.02, abs=0.003)


def test_a_hint_of_a_shutter_is_followed_up_within_a_few_frames():
    for seed in range(8):
        Flight(seed=seed, noise_px=2.5, readout_s=0.02).run(estimator := Estimator(), 8)
        assert estimator.smoother.sensors.shutter.readout_axis


def test_the_window_grows_while_the_tracks_are_worse_than_stated_and_then_shrinks():
    estimator, keyframes = Estimator(), []
    for frame, tracks in enumerate(Flight(noise_px=0.6).tracks(170)):
        stated = tracks.bearing_covariances / (30 if 20 <= frame < 120 else 1)
        assert estimator.process(replace(tracks, bearing_covariances=stated)).reason == ""
        if window := estimator.smoother.window:
            keyframes.append(window.state.frames["is_keyframe"][:-1].sum())
    assert max(keyframes[:20]) <= 5 < 8 <= max(keyframes) <= 10
    assert keyframes[-1] <= 5


def test_a_global_shutter_is_left_alone():
    estimator = Estimator()
    Flight().run(estimator, 40)
    assert not estimator.smoother.sensors.shutter.readout_axis


@pytest.mark.parametrize("share", [0.2, 0.4])
def test_what_is_fixed_in_the_image_is_left_out_and_named_once(share, caplog):
    flight = Flight(fixed_share=share)
    estimates = flight.run(Estimator(), 30)
    assert all(estimate.status.good for estimate in estimates[1:])
    assert np.degrees(np.linalg.norm(flight.misses(estimates), axis=1)).max() < 0.1
    assert caplog.text.count("give a mask") == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_world_behind_a_wide_foreground_is_never_taken_for_standing_still(seed):
    flight = Flight(seed, fixed_share=0.62)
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


def test_only_residuals_beyond_the_tracks_noise_widen_the_covariance():
    quiet, crowded, difference = ModelError(), ModelError(), np.array([0.003, 0.0, 0.0])
    for _ in range(20):
        quiet.add(difference, noise=1.0)
        crowded.add(difference, noise=8.0)
    assert not quiet.covariance.any()
    assert 0.8 < crowded.covariance[0, 0] ** 0.5 / difference[0] < 1.3


def test_jittery_stamps_leave_the_readout_as_it_is():
    flight, estimator = Flight(readout_s=0.03), Estimator()
    for k, tracks in enumerate(flight.tracks(60)):
        estimator.process(replace(tracks, stamp_ns=tracks.stamp_ns + (0, 6, 1)[k % 3] * 10**6))
    assert estimator.smoother.sensors.readout_s == pytest.approx(0.03, abs=0.001)


def test_a_pair_that_heeds_only_the_background_does_not_stop_the_camera():
    flight, estimator = Flight(distant_share=0.3, noise_px=0.05, frame_s=0.06), Estimator()
    front_end, smoother, tracks = estimator.front_end, estimator.smoother, list(flight.tracks(10))
    for each in tracks[:7]:
        estimator.process(each)
    for each in tracks[7:]:
        front_end.add(front_end.check(each), None)
        pair = front_end.solve_pair(None, False)
        distant = np.intersect1d(pair.host.ids, pair.target.ids) < 1200
        pose = replace(pair.pose, inliers=distant, rotation_only=True)
        smoother.add(pair._replace(pose=pose), GyroInput())
        steps = np.diff(smoother.window.state.frames["position"][-3:], axis=0)
        assert np.linalg.norm(steps[1] - steps[0]) < 0.2 * np.linalg.norm(steps[0])


@pytest.mark.parametrize(("distant_share", "stops"), [(0.0, False), (0.5, False), (1.0, True)])
def test_the_windows_cost_decides_whether_a_moving_camera_only_turns(
    distant_share, stops, monkeypatch
):
    estimator, tracks = Estimator(), list(Flight(distant_share=distant_share).tracks(10))
    for each in tracks[:-1]:
        estimator.process(each)
    front_end, window = estimator.front_end, estimator.smoother.window
    window.state.frames["position"][0, 0] += 1e-4
    front_end.add(front_end.check(tracks[-1]), None)
    pair = front_end.solve_pair(None, False)
    monkeypatch.setattr("pnec_ros.smoother.window.only_rotates", lambda *views: True)
    pair = pair._replace(pose=replace(pair.pose, rotation_only=True))
    assert window.add(pair, GyroInput(), 0.0).pure_rotation == stops


def test_the_depth_reversal_nearly_fits_and_is_its_own_inverse():
    Flight(noise_px=0.01).run(estimator := Estimator(), 3)
    window = estimator.smoother.window.state
    model = Model(GLOBAL_SHUTTER, False, 1.0, 1e12, (1.0, 1.0), NO_MOTION_PRIOR)

    def misfit(window):
        return np.median(evaluate(window, model, estimator.smoother.window.prior)[1][0]) ** 0.5

    mirrored = with_sideways_moves_scaled(window, -1.0)
    unturned = mirrored._replace(frames=mirrored.frames.copy())
    unturned.frames["R"][0] = mirrored.frames["R"][-1] @ window.frames["R"][-1].T
    assert misfit(mirrored) < 0.2 * misfit(unturned)
    again = with_sideways_moves_scaled(mirrored, -1.0).frames
    np.testing.assert_allclose(again["R"], window.frames["R"], atol=1e-5)
    np.testing.assert_allclose(again["position"], window.frames["position"], atol=1e-5)


def test_a_large_revision_is_caught_up_with_and_loses_no_frame():
    flight, estimator = Flight(), Estimator()
    tracks = list(flight.tracks(90))
    estimates = list(map(estimator.process, tracks[:10]))
    lacking = exp(np.radians([0.0, 8.0, 0.0]))
    smoother = estimator.smoother
    smoother.catch_up.forget(smoother.window.state, lacking)
    estimates += map(estimator.process, tracks[10:])
    assert all(estimate.status.good for estimate in estimates[1:])
    assert np.degrees(np.linalg.norm(flight.misses(estimates), axis=1)).sum() > 7.5


def test_an_old_window_that_has_never_fitted_well_begins_anew_if_it_diverges():
    estimator, rng = Estimator(), np.random.default_rng(0)
    for k, tracks in enumerate(Flight(noise_px=0.3).tracks(84)):
        if k == 80:
            assert estimator.smoother.noise > 2
            spoiled = estimator.smoother.window
            axes = spoiled.state.observations[:-1, :WEIGHT]
            axes *= rng.normal(1, 0.1, axes.shape)
        estimator.process(replace(tracks, bearing_covariances=tracks.bearing_covariances / 4))
    assert estimator.smoother.window is not spoiled
    assert estimator.smoother.noise < 10
