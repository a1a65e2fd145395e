"""The smoother's corrections of the lens, and when it makes them."""

from dataclasses import replace

import numpy as np
import pytest

from pnec_ros import Camera
from pnec_ros.odometry import Estimator, Tracker
from pnec_ros.smoother.lens import orthogonal_modes, shrinking_sigma
from pnec_ros.smoother.lens_terms import LENS_SIZE, bearing_jacobian, through_lens, undo_lens
from pnec_ros.smoother.state import FOCAL, LENS, ROW_TIME

from support.clips import render
from support.tracks import Flight


def first_frame():
    Flight().run(estimator := Estimator(), 1)
    return estimator.front_end.target


@pytest.mark.parametrize("focal_error", [-0.04, 0.04])
def test_a_focal_length_that_the_tracks_contradict_is_refined(focal_error):
    flight, estimator = Flight(focal_error=focal_error), Estimator()
    errors = np.linalg.norm(flight.misses(flight.run(estimator, 120)), axis=1)
    assert estimator.smoother.sensors.calibration[FOCAL] == pytest.approx(-focal_error, abs=0.008)
    assert errors[-30:].mean() < errors[:5].mean() / 3


def test_a_right_lens_stays_as_it_is_given():
    Flight().run(estimator := Estimator(), 120)
    assert abs(estimator.smoother.sensors.calibration[LENS]).max() < 1e-4


def test_one_bend_after_a_straight_road_mends_most_of_a_focal_length():
    clip = render("drive", range(60), Camera(640, 240, 380.0, 380.0, 319.5, 119.5))
    tracker, estimator = Tracker(replace(clip.camera, fx=399.0, fy=399.0)), Estimator()
    for image, stamp_ns in zip(clip.images, clip.stamps, strict=True):
        estimator.process(tracker.process(image, stamp_ns))
    assert estimator.smoother.sensors.calibration[FOCAL] == pytest.approx(380 / 399 - 1, abs=0.008)


def test_a_focal_estimate_is_shrunk_the_less_the_larger_it_is():
    widest, measured_variance = 0.015, 0.001**2
    variance = 1 / (widest**-2 + 1 / measured_variance)
    errors = np.linspace(0.0, 0.05, 501)
    sigmas = np.array([shrinking_sigma(error, variance, widest) for error in errors])
    shrunk = errors / variance / (sigmas**-2 + 1 / measured_variance)
    assert shrunk[errors < 0.007].max() < 1e-5
    assert 0 <= np.diff(shrunk).min() <= np.diff(shrunk).max() < 2.1e-4  # It has no jump.
    assert shrunk[-1] == pytest.approx(0.049, abs=2e-4)


def test_a_shutter_that_proves_global_leaves_the_lens_as_it_is_known():
    estimator = Estimator()
    sensors = estimator.smoother.sensors
    sensors.shutter.readout_axis = ROW_TIME
    for tracks in Flight(focal_error=0.04).tracks(120):
        estimator.process(tracks)
        if not sensors.shutter.readout_axis:
            break
    assert sensors.readout_s == 0
    assert sensors.calibration[FOCAL] == pytest.approx(-0.04, abs=0.008)
    assert sensors.prior.H[FOCAL, FOCAL] > 10 * sensors.first_prior().H[FOCAL, FOCAL]


def calibration_after(frames, crowded_frames):
    """With a focal length that is 4% off. In the crowd, a quarter of the tracks move."""
    rng, estimator = np.random.default_rng(0), Estimator()
    for k, tracks in enumerate(Flight(focal_error=0.04).tracks(frames)):
        moving = (tracks.ids % 4 == 0)[:, None] & (k < crowded_frames)
        bearings = tracks.bearings + moving * rng.normal(0, 0.01, tracks.bearings.shape)
        bearings /= np.linalg.norm(bearings, axis=1, keepdims=True)
        assert not estimator.process(replace(tracks, bearings=bearings)).reason
    return estimator.smoother.sensors.calibration


def test_in_a_crowd_the_lens_is_held():
    assert abs(calibration_after(120, crowded_frames=120)[LENS]).max() < 1e-4


def test_a_crowd_that_has_passed_no_longer_holds_the_lens():
    assert calibration_after(85, crowded_frames=40)[FOCAL] == pytest.approx(-0.04, abs=0.008)


def test_a_wave_of_distortion_is_learned_and_leaves_the_mean_focal_length_alone():
    flight, estimator = Flight(moustache_px=1.0), Estimator()
    errors = np.linalg.norm(flight.misses(flight.run(estimator, 90)), axis=1)
    modes = orthogonal_modes(first_frame()) @ estimator.smoother.sensors.calibration[LENS]
    assert abs(modes[2]) > 1e-3 > 5 * abs(modes[0])
    assert estimator.smoother.noise < 1.2
    with_right_lens = np.linalg.norm(flight.misses(Flight().run(Estimator(), 90)), axis=1)
    assert errors[-30:].mean() < 1.2 * with_right_lens[-30:].mean()


def test_the_modes_are_orthonormal_over_the_image_once_a_rotation_is_taken_out():
    frame = first_frame()
    J = bearing_jacobian(frame.bearings[:3].T)
    fields = J[:, 3:] @ np.linalg.inv(orthogonal_modes(frame))
    fields -= J[:, :3] @ np.linalg.lstsq(J[:, :3], fields)[0]
    products = fields.T @ fields
    np.testing.assert_allclose(products / products[0, 0], np.eye(LENS_SIZE), atol=0.35)


def test_undoing_the_lens_leaves_an_error_of_the_second_order():
    z, terms = tuple(first_frame().bearings[:3]), np.random.default_rng(0).normal(size=LENS_SIZE)
    large, small = (
        abs(np.subtract(undo_lens(c, through_lens(c, z)), z)).max()
        for c in (1e-2 * terms, 1e-3 * terms)
    )
    assert large < 1e-3
    assert small == pytest.approx(large / 100, rel=0.2)


def test_a_young_window_learns_a_wave_of_distortion_from_its_first_keyframes():
    flight, estimator = Flight(moustache_px=1.0), Estimator()
    for tracks in flight.tracks(40):
        estimator.process(tracks)
        window = estimator.smoother.window
        if window and window.state.frames["is_keyframe"].sum() == 3:
            break
    modes = orthogonal_modes(first_frame()) @ estimator.smoother.sensors.calibration[LENS]
    assert abs(modes[2]) > 5e-4
