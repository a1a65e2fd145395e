"""A robot stands or drives straight, and then turns for the first time. Only that turn can show
its shutter and calibrate its gyro."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros.geometry.rotations import angle_between
from pnec_ros.odometry import Estimator
from pnec_ros.simulation.renderer.gyro import GyroModel

from support.tracks import Flight, recorded_gyro

MOUNT = Rotation.from_rotvec(GyroModel.extrinsic).as_matrix()


@dataclass
class Robot(Flight):
    speed: float = 0.4
    turn_at_s: float = 2.0
    rounding_s: float = 0.08

    def pose(self, seconds):
        t = np.asarray(seconds)[..., None]
        turning_s = self.rounding_s * np.logaddexp(0, (t - self.turn_at_s) / self.rounding_s)
        R = Rotation.from_rotvec(turning_s * (0, 0.9, 0)).as_matrix()
        return R, (t - turning_s) * (0, 0, self.speed)


@dataclass
class Slalom(Flight):
    """On a level floor, until it meets a ramp."""

    ramp_at_s: float = 8.0

    def pose(self, seconds):
        t = np.asarray(seconds)
        pitch = 0.08 * (1 + np.tanh(4 * (t - self.ramp_at_s - 1)))
        angles = np.stack((0.6 * np.sin(1.5 * t), pitch), axis=-1)
        return Rotation.from_euler("YX", angles).as_matrix(), super().pose(t)[1] * (1, 0, 1)


@pytest.mark.parametrize("turn_at_s", [2.0, 2.2, 2.4])
def test_a_rolling_shutter_is_found_as_the_turn_begins(turn_at_s):
    robot, estimator = Robot(readout_s=0.02, turn_at_s=turn_at_s), Estimator()
    robot.run(estimator, round(turn_at_s / robot.frame_s) + 4)
    assert estimator.smoother.sensors.readout_s == pytest.approx(0.02, abs=0.004)


@pytest.mark.parametrize("mount", [MOUNT, None])
@pytest.mark.parametrize("turn_at_s", [0.84, 0.88, 0.92])
def test_a_sound_gyro_is_not_blamed_as_the_turn_begins(turn_at_s, mount):
    robot = Robot(readout_s=0.02, speed=0.0, turn_at_s=turn_at_s, rounding_s=0.05)
    estimator = Estimator(gyro=recorded_gyro(robot, 3.0, mount))
    robot.run(estimator, 50)
    assert estimator.gyro.calibrated
    assert not estimator.gyro.faults


def test_the_gyros_mount_stays_open_about_the_vertical_until_the_robot_pitches():
    robot = Slalom()
    estimator, sigmas, errors = Estimator(gyro=recorded_gyro(robot, 13.0)), [], []
    for tracks in robot.tracks(360):
        if state := estimator.process(tracks).gyro:
            sigmas.append(state.mount_sigma)
            errors.append(angle_between(estimator.gyro.calibration.extrinsic, MOUNT))
    assert np.degrees(errors[150]) > 20
    assert np.all(np.array(errors) < 4 * np.array(sigmas))
    assert np.degrees(sigmas[-1]) < 3
    assert not estimator.gyro.faults
