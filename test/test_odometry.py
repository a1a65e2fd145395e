"""From images to rotations, on rendered scenes with exact truth and on the real clips."""

import itertools
from dataclasses import replace

import cv2
import numpy as np
import pytest

from pnec_ros import Camera, Config, EstimatorSettings, RotationOdometry, Status
from pnec_ros.evaluation.rpe import rpe_1_deg, step_errors
from pnec_ros.geometry.rotations import angle_between

from support.clips import HALF, render


def orientations(estimates):
    return np.array([estimate.R_world_camera for estimate in estimates])


@pytest.mark.parametrize(
    ("name", "frames"),
    [
        ("drive", range(24, 48)),
        ("highway", range(16)),
        ("pan", range(20, 40)),
        ("wall", range(16)),
        ("dock", range(12, 28)),
        ("lorry", range(20, 70, 2)),
    ],
)
def test_every_pair_is_good_right_and_honest_about_its_error(name, frames):
    clip = render(name, frames)
    estimates = clip.estimates()
    assert all(estimate.status.good for estimate in estimates[1:])
    assert clip.errors_deg(estimates).max() < 0.2
    misses = step_errors(orientations(estimates), clip.R)
    assert (
        0.5
        < np.mean(
            [
                d @ np.linalg.solve(e.covariance, d)
                for d, e in zip(misses, estimates[1:], strict=True)
            ]
        )
        < 12
    )


def test_steps_add_up_to_the_pose_whose_covariance_grows(clip):
    estimates = clip.estimates()
    for before, after in itertools.pairwise(estimates):
        assert (
            angle_between(before.R_world_camera @ after.R_host_target, after.R_world_camera) < 1e-12
        )
        assert np.trace(after.pose_covariance) > np.trace(before.pose_covariance)
        assert after.host_stamp_ns == before.stamp_ns
        assert after.direction[2] > 0.9


def test_a_pan_and_a_stop_have_no_direction_of_travel():
    for clip in (render("pan", range(20, 40)), render("lorry", range(20, 70, 2))):
        estimates = clip.estimates()[1:]
        assert (
            np.mean([e.status is Status.ROTATION_ONLY and not e.direction.any() for e in estimates])
            > 0.9
        )


def test_a_still_camera_does_not_drift(clip):
    rng, odometry = np.random.default_rng(0), RotationOdometry(HALF)
    for frame in range(300):
        estimate = odometry.process(
            np.clip(clip.images[0] + rng.normal(0, 2, (188, 620)), 0, 255).astype(np.uint8),
            frame * 10**8,
        )
    assert np.degrees(angle_between(estimate.R_world_camera, np.eye(3))) < 0.01


@pytest.mark.parametrize("blind", ["black", "noise"])
def test_blind_frames_are_lost_and_held_and_it_recovers(clip, blind):
    rng, images = np.random.default_rng(0), list(clip.images)
    images[8:13] = rng.integers(0, 255 if blind == "noise" else 1, (5, 188, 620), np.uint8)
    estimates = replace(clip, images=images).estimates()
    assert [k for k, estimate in enumerate(estimates) if estimate.status is Status.LOST] == [
        *range(8, 14)
    ]
    np.testing.assert_allclose(
        estimates[13].R_world_camera, estimates[7].R_world_camera, atol=1e-14
    )
    assert clip.errors_deg(estimates, lost=6).max() < 0.05


def test_blur_is_survived(clip):
    images = [cv2.GaussianBlur(image, (0, 0), 0.1 + k % 3) for k, image in enumerate(clip.images)]
    errors = clip.errors_deg(replace(clip, images=images).estimates())
    assert len(errors) == 23
    assert np.median(errors) < 0.04
    assert errors.max() < 0.2


@pytest.mark.parametrize("config", ["paper", Config(estimator=EstimatorSettings(window=1))])
def test_pair_by_pair_works_too(clip, config):
    assert rpe_1_deg(orientations(clip.estimates(config)), clip.R) < 0.06


def test_reset_makes_the_next_frame_the_origin(clip):
    odometry = RotationOdometry(HALF)
    for frame in range(3):
        odometry.process(clip.images[frame], frame)
    odometry.reset()
    estimate = odometry.process(clip.images[3], 3)
    assert estimate.status is Status.INITIALIZING
    np.testing.assert_array_equal(estimate.R_world_camera, np.eye(3))


@pytest.mark.parametrize(
    "camera",
    [
        Camera(600, 600, 170.0, 170.0, 299.5, 299.5, "equidistant", (0.003,)),
        Camera.equirectangular(1000, 500),
    ],
)
def test_wide_cameras_are_as_good_in_their_own_pixels(clip, camera):
    pinhole, wide = clip.first(12), render("drive", range(24, 36), camera)
    errors_px = [
        np.radians(rpe_1_deg(orientations(each.estimates()), each.R)) * each.camera.fx
        for each in (pinhole, wide)
    ]
    assert errors_px[1] < 2 * errors_px[0]


def test_after_a_reset_a_clip_gives_what_it_gives_a_new_object():
    clip = render("rattle", range(25, 45), None)
    odometry, runs = RotationOdometry(clip.camera), []
    for _ in range(2):
        runs.append(list(map(odometry.process, clip.images, clip.stamps))[-1])
        odometry.reset()
        assert odometry.tracks is None
    for name in ("R_world_camera", "pose_covariance", "R_map_camera", "map_covariance"):
        np.testing.assert_array_equal(*(getattr(each, name) for each in runs))


def test_the_sigma_gate_loses_the_unsure_frames_and_leaves_the_others_alone(clip):
    free = clip.estimates()[1:]
    sigmas = np.degrees([each.covariance.diagonal().max() ** 0.5 for each in free])
    limit = np.quantile(sigmas, 0.6)
    gated = clip.estimates(Config(estimator=EstimatorSettings(max_sigma_deg=float(limit))))[1:]
    assert [each.status.good for each in gated] == list(sigmas <= limit)
    for before, after in zip(free, gated, strict=True):
        assert not after.status.good or np.array_equal(before.covariance, after.covariance)
