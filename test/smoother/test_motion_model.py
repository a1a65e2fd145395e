import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros.geometry.rotations import exp
from pnec_ros.odometry import Estimator
from pnec_ros.smoother.factors.frames import acceleration
from pnec_ros.smoother.motion_model import STEERING_SIGMA, MotionModel
from pnec_ros.smoother.state import FRAME

from support.tracks import Flight

SPEED, RADIUS = 0.5, 1.0


class Wheels(Flight):
    def pose(self, seconds):
        heading = np.asarray(seconds)[..., None] * SPEED / RADIUS
        position = RADIUS * ((1 - np.cos(heading)) * (1, 0, 0) + np.sin(heading) * (0, 0, 1))
        return Rotation.from_rotvec(heading * (0, 1, 0)).as_matrix(), position


class Gimbal(Wheels):
    def pose(self, seconds):
        return super().pose(seconds)[0], np.asarray(seconds)[..., None] * (0, 0, SPEED)


def circle(times_s):
    frames = np.zeros(len(times_s), FRAME)
    frames["time_s"] = times_s
    frames["R"], frames["position"] = Wheels().pose(times_s)
    return frames


@pytest.mark.parametrize("steering", [0.0, 0.5, 1.0])
def test_steering_explains_its_share_of_a_circle_across_gaps_between_keyframes(steering):
    frames, model = circle(np.cumsum(np.tile((0.02, 0.03), 10))), MotionModel()
    model.steering = steering
    for k in range(1, len(frames)):
        step_s = frames[k]["time_s"] - frames[k - 1]["time_s"]
        model.begin_step(frames[:k], frames[k - 1]["R"].T @ frames[k]["R"], step_s)
        model.steer(frames[: k + 1])
    residual = acceleration(frames[[0, 12, 19]], 2)[0]
    assert np.linalg.norm(residual) == pytest.approx((1 - steering) * SPEED**2 / RADIUS, abs=0.005)


@pytest.mark.parametrize(("axis", "centripetal"), [(1, SPEED**2 / RADIUS), (2, 0.0)])
def test_the_prior_widens_for_a_bend_but_not_for_a_roll(axis, centripetal):
    frames, model, step_s = circle(np.array((0, 0.01))), MotionModel(), 0.01
    straight = model.variance
    model.begin_step(frames, exp(SPEED / RADIUS * step_s * np.eye(3)[axis]), step_s)
    expected = (STEERING_SIGMA * centripetal) ** 2
    assert model.variance - straight == pytest.approx(expected, rel=0.01, abs=1e-7)


@pytest.mark.parametrize(("vehicle", "steering"), [(Wheels, 1.0), (Gimbal, 0.0)])
def test_the_steering_is_learned(vehicle, steering):
    vehicle(frame_s=0.1).run(estimator := Estimator(), 40)
    assert estimator.smoother.window.motion.steering == pytest.approx(steering, abs=0.15)
