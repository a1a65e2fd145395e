"""Gravity from an accelerometer, on exact odometry along simulated paths."""

import logging

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros import RotationOdometry
from pnec_ros.geometry.rotations import R_BODY_OPTICAL
from pnec_ros.inertial.accelerometer import mean_between
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.mapping.map import Map
from pnec_ros.simulation.renderer.gyro import GyroModel
from pnec_ros.simulation.renderer.scenes import SCENES
from pnec_ros.smoother.integration import Orientation
from pnec_ros.smoother.step import measured_step

from support.clips import START_NS, render

RATE_HZ, PER_FRAME = 200, 20
BIAS = np.array([0.08, -0.05, 0.06])


def drive(
    speed, yaw_rate, seconds=60.0, roll=0.03, change=lambda forces: forces, seed=0, sees_speed=True
):
    """The tilt's errors and sigmas in degrees, NaN where it is unknown. The arguments are functions
    of time, and the camera is pitched and rolled on the car. The speed that it sees has a noise of
    1%, and a scale that drifts."""
    rng, t = np.random.default_rng(seed), np.arange(0, seconds, 1 / RATE_HZ)
    body = Rotation.from_euler("z", (np.cumsum(yaw_rate(t)) / RATE_HZ)[:, None])
    R = (body * Rotation.from_euler("xy", (roll, 0.1))).as_matrix() @ R_BODY_OPTICAL
    velocities = body.apply((1, 0, 0)) * speed(t)[:, None]
    forces = (
        np.einsum("ni,nij->nj", np.gradient(velocities, t, axis=0) + np.array([0, 0, 9.81]), R)
        + BIAS
    )
    forces = change(
        forces
        + np.diff(rng.normal(0, 1.0, (len(t) + 1, 3)), axis=0) * speed(t)[:, None] / 10
        + rng.normal(0, 0.02, forces.shape)
    )
    the_map, gyro, rows, covariance = Map(), Gyro(np.eye(3)), [], 1e-9 * np.eye(3)
    log_scale, log_speed = 0.0, np.nan
    for k in range(PER_FRAME, len(t) - 1, PER_FRAME):
        host, (host_ns, stamp_ns) = (
            k - PER_FRAME,
            (round(each * 1e9) for each in t[[k - PER_FRAME, k]]),
        )
        for i in range(host + (k > PER_FRAME), k + 1):
            gyro.add(round(t[i] * 1e9), tuple(rng.normal(0, 1e-3, 3)), tuple(forces[i]))
        move = velocities[host : k + 1].mean(axis=0) @ R[host]
        direction = (
            move / np.linalg.norm(move) + rng.normal(0, 0.01, 3) if move @ move > 1e-3 else None
        )
        log_scale += rng.normal(0, 0.002)
        before, log_speed = log_speed, np.nan
        if sees_speed and direction is not None:
            log_speed = np.log(np.linalg.norm(move)) + log_scale + rng.normal(0, 0.01)
        elif sees_speed:  # At rest, a window's step is its noise.
            log_speed = rng.normal(-7, 4)
        step = measured_step(R[host].T @ R[k], covariance, direction, 100)
        estimate = Orientation(stamp_ns, host_ns, R[0].T @ R[k], covariance, None)
        gyro.predict(host_ns, stamp_ns)
        reading = gyro.read_accelerometer(host_ns, stamp_ns)
        found = the_map.correct(estimate, step, False, 0.0, reading, log_speed - before)
        if reading:
            gyro.accelerometer.report(the_map.gravity.note)
        if found.R_level_camera is None:
            rows.append((np.nan, np.nan))
        else:
            up, P = found.R_level_camera[2], found.level_covariance
            rows.append((np.arccos(min(up @ R[k, 2], 1)), np.sqrt((P.trace() - up @ P @ up) / 2)))
    return np.degrees(rows).T


def steady(value):
    return lambda t: value + 0 * t


def in_town(seconds=60.0, **more):
    return drive(lambda t: 7 + 5 * np.sin(t / 3), lambda t: 0.3 * np.sin(t / 5), seconds, **more)


def test_the_mean_is_the_integral_over_the_time():
    table = np.outer(np.arange(10.0), (1, 2, 0, -1))
    mean, gap_s, roughness = mean_between(table, 2.5, 6.5)
    np.testing.assert_allclose(mean, (9, 0, -4.5))
    assert (gap_s, roughness) == (1, pytest.approx(0, abs=0.4))
    assert mean_between(table, 8.0, 12.0)[1] == 3


def test_turns_and_braking_reveal_the_bias():
    errors, sigmas = in_town()
    assert errors[-200:].max() < 0.3
    assert np.nanmax(errors / sigmas) < 4


def test_it_holds_in_a_long_bend_where_the_accelerometer_leans_by_twelve_degrees():
    errors, sigmas = drive(steady(10.0), steady(0.2))
    assert errors[-200:].max() < 0.3
    assert np.nanmax(errors / sigmas) < 4


def test_braking_on_a_straight_road_is_not_taken_for_a_slope():
    errors, sigmas = drive(lambda t: np.interp(t, (0, 30, 34, 40), (15, 15, 0, 0)), steady(0.0), 40)
    assert errors[-1] < 1.5
    assert np.nanmax(errors / sigmas) < 4


def test_a_steady_speed_on_a_straight_course_is_level_within_the_bias():
    errors, sigmas = drive(steady(0.5), steady(0.0), 10)
    assert errors[-1] < sigmas[-1] < 2
    assert drive(steady(0.5), steady(0.0), 10, sees_speed=False)[1][-1] > 3


def test_a_steady_acceleration_may_be_a_slope_until_it_ends():
    errors, sigmas = drive(lambda t: np.interp(t, (0, 12), (5, 17)), steady(0.0), 20)
    assert np.nanmax(errors / sigmas) < 3
    assert errors[115] > 4 > 1.5 > errors[-1]


def test_two_minutes_at_one_speed_do_not_prove_the_camera_slow():
    def speed(t):
        return np.interp(t, (120, 126), (25, 10))

    errors, sigmas = drive(speed, lambda t: 0.2 * (abs(t - 135) < 4), 150)
    assert errors[-1] < 0.3
    assert np.nanmax(errors / sigmas) < 4


@pytest.mark.parametrize("sees_speed", [True, False])
def test_a_start_under_braking_in_a_bend_recovers(sees_speed):
    def speed(t):
        return np.interp(t, (0, 4, 8, 12, 14, 18), (9, 6, 9, 0, 0, 6))

    errors, sigmas = drive(speed, lambda t: 0.5 * (abs(t - 9) > 6), 22, sees_speed=sees_speed)
    assert errors[-1] < 1 < 20 < np.nanmax(errors)
    assert np.nanmax(errors / sigmas) < 4


def test_a_long_rest_before_setting_off_does_no_harm(caplog):
    errors, sigmas = drive(lambda t: np.interp(t, (30, 32), (0, 1)), steady(0.0), 40)
    assert (errors[20:] < np.minimum(sigmas[20:], 1)).all()
    assert not caplog.messages


def test_a_robot_at_rest_is_level_within_its_bias_after_two_seconds():
    errors, sigmas = drive(steady(0.0), steady(0.0), 2.0)
    assert errors[-1] < 1
    assert sigmas[-1] < 2


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda forces: forces / 9.81, "in g"),
        (lambda forces: forces * 100, "times gravity"),
        (lambda forces: 0 * forces + (3, -9, 1), "repeats one value"),
        (lambda forces: forces - forces.mean(axis=0), "no gravity"),
    ],
)
def test_a_faulty_accelerometer_gets_one_line_and_is_not_used(change, said, caplog):
    assert np.isnan(in_town(10, change=change)).all()
    assert [said in line for line in caplog.messages] == [True]


@pytest.mark.parametrize(
    ("roll", "sign"), [(0.03, -1), (np.pi, 1)], ids=["wrong sign", "upside down"]
)
def test_the_travel_tells_a_wrong_sign_from_a_camera_that_is_upside_down(roll, sign, caplog):
    errors, sigmas = in_town(roll=roll, change=lambda forces: sign * forces)
    assert errors[-1] < 0.3
    assert np.nanmax(errors / sigmas) < 4
    assert ["wrong sign" in line for line in caplog.messages] == [True]


def test_the_library_is_level_on_a_rendered_drive_and_its_pose_is_unchanged(caplog):
    clip, model = render("drive", range(110)), GyroModel()
    stamps, rates, forces = model.record(SCENES["drive"](np.random.default_rng(0)), START_NS)
    runs = []
    for accelerations in (forces, [None] * len(forces)):
        odometry, samples = (
            RotationOdometry(clip.camera),
            zip(stamps, rates, accelerations, strict=True),
        )
        for image, stamp_ns in zip(clip.images, clip.stamps, strict=True):
            for sample in samples:
                odometry.add_gyro(*sample)
                if sample[0] > stamp_ns + 0.25e9:
                    break
            estimate = odometry.process(image, stamp_ns)
        runs.append(estimate)
    assert np.degrees(np.arccos(-runs[0].R_level_camera[2] @ clip.R[-1, 1])) < 0.3
    np.testing.assert_array_equal(runs[0].R_world_camera, runs[1].R_world_camera)
    assert not [each for each in caplog.records if each.levelno >= logging.WARNING]
    with pytest.raises(ValueError, match="acceleration must be three numbers"):
        odometry.add_gyro(0, (0, 0, 0), 9.81)
