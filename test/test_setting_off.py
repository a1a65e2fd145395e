"""A robot stands still, and then sets off before a wall, which two motions fit alike."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros import RotationOdometry
from pnec_ros.geometry.rotations import angle_between
from pnec_ros.simulation.renderer.gyro import GyroModel
from pnec_ros.simulation.renderer.scenes import SCENES

from support.clips import HALF, START_NS, STEP_NS, render

GYRO = GyroModel(delay_s=0.0)
MOUNT = Rotation.from_rotvec(GYRO.extrinsic).as_matrix()


@cache
def accelerating(name, start, sign, steps_to_speed):
    """The scene and its images: at rest at frame `start`, then along its path, either way."""
    scene = SCENES[name](np.random.default_rng(0))
    frames = np.cumsum(np.clip(np.arange(-19, 40) / steps_to_speed, 0, 1))
    R, positions = scene.poses_at((start + sign * frames[frames < 13.5]) * scene.frame_s)
    scene = replace(scene, positions=positions, R_world_mount=R, exposures=np.ones(len(R)))
    return scene, list(map(scene.film(HALF), range(len(R))))


def final_error_deg(scene, images, R_camera_gyro=None):
    odometry = RotationOdometry(HALF, R_camera_gyro=R_camera_gyro)
    if R_camera_gyro is not None:
        for stamp_ns, rate, _ in zip(*GYRO.record(scene, START_NS), strict=True):
            odometry.add_gyro(stamp_ns, rate)
    for k, image in enumerate(images):
        estimate = odometry.process(image, START_NS + k * STEP_NS)
    R = scene.R_world_camera
    return np.degrees(angle_between(estimate.R_world_camera, R[0].T @ R[-1]))


@pytest.mark.parametrize(
    ("name", "frames", "noise", "lost"),
    [
        ("wall", range(8, 20), 1, 0),
        ("approach", range(16, 28), 1, 0),
        ("wall", range(36, 24, -1), 0, 1),
    ],
)
def test_a_camera_that_sets_off_before_a_wall_finds_the_right_motion(name, frames, noise, lost):
    clip, rng = render(name, frames), np.random.default_rng(0)
    rest = [rng.normal(clip.images[0], noise).clip(0, 255).astype(np.uint8) for _ in range(20)]
    poses = np.concatenate((clip.poses[[0] * len(rest)], clip.poses))
    clip = replace(clip, images=rest + clip.images, poses=poses)
    assert clip.errors_deg(clip.estimates(), lost).max() < 0.2


def test_a_false_motion_from_the_first_tiny_steps_is_given_up():
    assert final_error_deg(*accelerating("approach", 2.9, 1, 6)) < 2


def test_a_gyro_that_has_never_turned_settles_a_tie():
    backing_out = accelerating("dock", 26.1, -1, 8)
    assert final_error_deg(*backing_out, MOUNT) < 0.5 * final_error_deg(*backing_out)


def test_such_a_gyro_does_no_harm_if_its_given_mount_is_wrong():
    backing_out = accelerating("dock", 26.1, -1, 8)
    assert final_error_deg(*backing_out, np.eye(3)) < 1.1 * final_error_deg(*backing_out)
