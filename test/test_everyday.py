"""The faults of everyday cameras, rendered, so that the truth is exact."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from pnec_ros import Camera, Config, EstimatorSettings, RotationOdometry
from pnec_ros.calibration.files import read_calibration
from pnec_ros.geometry.rotations import log
from pnec_ros.smoother.state import ROW_TIME
from pnec_ros.tracking.projector_pattern import ProjectorPattern
from pnec_ros.tracking.pyramid import GRAY_LEVEL

from support.clips import render, write

UNMODELLED = Config(estimator=EstimatorSettings(window=1))


@pytest.mark.parametrize(
    ("name", "frames", "limit_deg"),
    [("orbit", range(20), 0.02), ("rattle", range(25, 45), 0.03), ("webcam", range(30), 0.05)],
)
def test_shutter_blur_vibration_noise_and_a_bonnet(name, frames, limit_deg):
    clip = render(name, frames, None)
    estimates = clip.estimates()
    assert all(estimate.status.good for estimate in estimates[1:])
    error = np.median(clip.errors_deg(estimates))
    assert error < min(limit_deg, np.median(clip.errors_deg(clip.estimates(UNMODELLED))) / 2)
    for k, estimate in enumerate(estimates[1:]):
        miss = log(estimate.R_host_target.T @ clip.R[k].T @ clip.R[k + 1])
        sure = miss @ np.linalg.solve(estimate.covariance, miss) > 16
        assert not (sure and np.degrees(np.linalg.norm(miss)) > 0.3)


def test_a_shutter_that_suits_the_rows_and_not_the_columns_is_modelled_from_the_first_steps():
    clip = render("orbit", range(20), None).first(3)
    odometry = RotationOdometry(clip.camera)
    for frame in zip(clip.images, clip.stamps, strict=True):
        odometry.process(*frame)
    assert odometry._estimator.smoother.sensors.shutter.readout_axis == ROW_TIME


def test_a_run_that_begins_in_a_crowd_is_wrong_but_not_sure():
    clip = render("crowd", range(128, 120, -1), None)
    estimates = clip.estimates()
    for k, estimate in enumerate(estimates[1:]):
        miss = log(estimate.R_host_target.T @ clip.R[k].T @ clip.R[k + 1])
        assert miss @ np.linalg.solve(estimate.covariance, miss) < 25
    assert np.median(clip.errors_deg(estimates)) > 0.1, "or this scene no longer misleads"


def test_a_path_that_bends_before_a_wall_is_not_taken_for_head_on():
    clip = render("patrol", range(95, 135), None)
    assert clip.errors_deg(clip.estimates()).max() < 0.07


def test_tracks_live_long_on_a_soft_noisy_image():
    clip = render("webcam", range(30), None)
    odometry, ids = RotationOdometry(clip.camera), []
    for frame in zip(clip.images[:8], clip.stamps, strict=False):
        odometry.process(*frame)
        ids.append(odometry.tracks.ids)
    assert np.isin(ids[-2], ids[-1]).mean() > 0.8


def test_a_large_image_gives_tracks_in_its_own_pixels(clip):
    camera = Camera(2480, 752, 1436.0, 1436.0, 1239.5, 375.5)
    images = [cv2.resize(g, (2480, 752), interpolation=cv2.INTER_CUBIC) for g in clip.images[:8]]
    large = replace(clip.first(8), camera=camera, images=images)
    assert large.errors_deg(large.estimates()).max() < 0.03


@pytest.mark.parametrize("gain", [60, -60])
def test_specks_that_stay_are_erased(gain, caplog):
    clip, rng = render("sweep", range(10), None), np.random.default_rng(0)
    dots = np.zeros((480, 640), np.float32)
    dots[rng.integers(0, 480, 3500), rng.integers(0, 640, 3500)] = gain * 9
    dots = cv2.GaussianBlur(dots, (0, 0), 1.2)
    images = [np.clip(0.3 * g + 90 + dots, 0, 255).astype(np.uint8) for g in clip.images]
    estimates = replace(clip, images=images).estimates()
    errors = clip.errors_deg(estimates, lost=4)  # Erasing restarts the tracks, and leaves little.
    sigmas = np.degrees([e.covariance.trace() ** 0.5 for e in estimates[1:] if e.status.good])
    assert len(errors) > 5
    assert np.median(errors) < 0.5, "of a turn of 2 degrees a frame"
    assert (errors < 4 * sigmas).all(), "what is left of the picture is faint, and it says so"
    assert caplog.text.count("specks stay") == 1


@pytest.mark.parametrize("speck", [0, 80])
def test_tracks_that_rest_beside_people_who_pass_need_not_be_on_specks(speck):
    rng, pattern = np.random.default_rng(0), ProjectorPattern()
    coats = rng.integers(0, 255, (30, 40)).repeat(12, axis=0).repeat(12, axis=1)
    on_someone = np.arange(480) % 80 < 48
    columns, rows = (each.ravel() for each in np.meshgrid(range(62, 480, 80), range(10, 350, 20)))
    ids, points = np.arange(len(rows), dtype=np.uint64), np.column_stack((columns, rows))
    for shift in (0, 4):
        light = np.where(np.roll(on_someone, shift), np.roll(coats, shift, axis=1), 128)
        light[rows, columns] += speck
        gray = np.uint8(np.clip(rng.normal(light, 2), 0, 255))
        coarse = cv2.resize(cv2.blur(gray, (31, 31)), (60, 45)).astype(np.int16) * GRAY_LEVEL
        pattern.found(gray, coarse, ids, points.astype(np.float32))
    assert pattern.erasing == bool(speck)


@pytest.mark.parametrize("entry", ["readout_s: 0.024", "line_delay: 5.0e-05"])
def test_a_calibration_gives_the_readout(tmp_path, entry):
    text = f"cam0:\n  intrinsics: [500, 500, 320, 240]\n  resolution: [640, 480]\n  {entry}\n"
    camera = read_calibration(write(tmp_path / "c.yaml", text)).camera(640, 480)
    assert camera.readout_s == pytest.approx(0.024)


def test_a_stamp_that_steps_back_a_little_loses_no_turn():
    clip = render("pan", range(8))
    odometry, stamps = RotationOdometry(clip.camera), clip.stamps
    stamps[4] = stamps[3] - 1_000_000
    errors = clip.errors_deg(list(map(odometry.process, clip.images, stamps)))
    assert len(errors) == 7
    assert errors.max() < 0.05
