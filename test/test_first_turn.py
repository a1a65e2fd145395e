"""A robot stands or drives straight, and then turns for the first time. Only that turn can show
its shutter."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros.odometry import Estimator

from support.tracks import Flight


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


@pytest.mark.parametrize("turn_at_s", [2.0, 2.2, 2.4])
def test_a_rolling_shutter_is_found_as_the_turn_begins(turn_at_s):
    robot, estimator = Robot(readout_s=0.02, turn_at_s=turn_at_s), Estimator()
    robot.run(estimator, round(turn_at_s / robot.frame_s) + 4)
    assert estimator.smoother.sensors.readout_s == pytest.approx(0.02, abs=0.004)
