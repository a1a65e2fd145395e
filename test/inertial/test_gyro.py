"""The gyro, by exact truth: tracks and rates of one flight."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros import EstimatorSettings, RotationOdometry, Status
from pnec_ros.geometry.rotations import angle_between, exp
from pnec_ros.geometry.vectors import IDENTITY, ZERO
from pnec_ros.inertial.calibration import BIAS, Prediction
from pnec_ros.inertial.conditions import GyroFault
from pnec_ros.inertial.faults import fault_within
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.inertial.report import describe
from pnec_ros.inertial.samples import integrate
from pnec_ros.odometry import Estimator
from pnec_ros.simulation.renderer.gyro import GyroModel
from pnec_ros.sources.imu.log_file import read_log

from support.clips import HALF, write
from support.passer_by import Crossing, degrees_off
from support.tracks import Flight, gyro_samples, recorded_gyro

FLIGHT = Flight(noise_px=0.5)


def samples(model, flight=FLIGHT):
    return gyro_samples(model, flight, 6.0)


def fly(times, rates, frames=120, extrinsic=None, blind=(), flight=FLIGHT):
    estimator, estimates, sent = Estimator(), [], 0
    estimator.gyro = Gyro(extrinsic)
    for k, tracks in enumerate(flight.tracks(frames)):
        while sent < len(times) and times[sent] - times[0] < tracks.stamp_ns * 1e-9 + 0.96:
            estimator.gyro.samples.add(round(times[sent] * 1e9), *rates[sent])
            sent += 1
        seen = replace(tracks, ids=tracks.ids + 10_000 * (k + 1)) if k in blind else tracks
        estimates.append(estimator.process(seen))
    return estimates, estimator.gyro


def rms(estimates, first=60, flight=FLIGHT):
    return np.sqrt((flight.misses(estimates)[first:] ** 2).sum(axis=1).mean())


@pytest.fixture(scope="module")
def alone():
    return FLIGHT.run(Estimator(), 120)


def test_the_integral_is_the_true_turn():
    times, rates = samples(
        GyroModel(bias=(0, 0, 0), density=0, scale=1, delay_s=0, extrinsic=(0, 0, 0))
    )
    turn = integrate(np.column_stack((times, rates)), 0.3012, 1.4077, IDENTITY, ZERO).turn
    true = FLIGHT.pose(0.3012)[0].T @ FLIGHT.pose(1.4077)[0]
    assert angle_between(exp(np.array(turn)), true) < 1e-4


@pytest.mark.parametrize(("seed", "delay_s"), [(0, -0.19), (1, 0.003), (2, 0.19)])
def test_everything_is_found_from_the_motion(alone, seed, delay_s):
    extrinsic = Rotation.from_quat(np.random.default_rng(seed).normal(size=4))
    model = GyroModel(delay_s=delay_s, extrinsic=tuple(extrinsic.as_rotvec()), scale=0.98)
    estimates, gyro = fly(*samples(model))
    state = estimates[-1].gyro
    assert np.degrees(angle_between(gyro.calibration.extrinsic, extrinsic.as_matrix())) < 0.3
    assert (state.offset_s, state.scale) == pytest.approx((delay_s, 0.98), abs=0.002)
    bias_sigmas = gyro.calibration.P.diagonal()[BIAS] ** 0.5
    assert (abs(np.subtract(state.bias, model.bias)) < 2 * bias_sigmas).all()
    assert bias_sigmas.max() < 0.0013
    assert rms(estimates) < 0.5 * rms(alone)
    pairs = zip(FLIGHT.misses(estimates)[40:], estimates[41:], strict=True)
    assert 1 < np.mean([d @ np.linalg.solve(e.covariance, d) for d, e in pairs]) < 6
    assert not gyro.faults


@pytest.mark.parametrize("seed", range(3))
def test_an_offset_that_wanders_is_followed(seed):
    times, rates = samples(GyroModel(delay_s=0.0))
    late = times + np.interp(times, (1.5, 3.0), (0.0, 0.012))
    estimates, gyro = fly(late, rates, flight=replace(FLIGHT, seed=seed))
    assert estimates[-1].gyro.offset_s == pytest.approx(0.012, abs=0.002)
    assert all(estimate.gyro for estimate in estimates[40:])
    assert not gyro.faults


def test_it_carries_the_orientation_while_vision_is_lost(monkeypatch):
    # The lens's part of the covariance shrinks whenever the camera turns back.
    monkeypatch.setattr("pnec_ros.smoother.integration.USUAL_FOCAL_SIGMA", 0.0)
    estimates = fly(*samples(GyroModel()), blind=range(80, 100))[0]
    carried = estimates[80:101]
    assert {e.status for e in carried} == {Status.GYRO_ONLY}
    assert not Status.GYRO_ONLY.good
    assert (np.diff([e.pose_covariance.trace() for e in carried]) > 0).all()
    assert np.degrees(np.linalg.norm(FLIGHT.misses(estimates)[79:100].sum(axis=0))) < 0.2


def test_a_car_that_only_yaws_gains_on_yaw():
    class Car(Flight):
        def pose(self, seconds):
            R, position = super().pose(seconds)
            yaw = Rotation.from_matrix(R).as_rotvec() * (0, 1, 0)
            return Rotation.from_rotvec(yaw).as_matrix(), position

    car = Car(noise_px=0.5)
    estimates, gyro = fly(*samples(GyroModel(), car), flight=car)
    fused, seen = (
        car.misses(each)[60:].std(axis=0) for each in (estimates, car.run(Estimator(), 120))
    )
    assert fused[1] < 0.6 * seen[1]
    assert (fused < 1.1 * seen).all()
    assert np.degrees(gyro.calibration.mount_sigma) > 3


def test_a_wrong_given_mount_is_named_and_not_followed(alone):
    true = exp(np.array(GyroModel.extrinsic))
    estimates, gyro = fly(*samples(GyroModel()), extrinsic=exp(np.array([0, 0, 0.3])) @ true)
    # The angle is that of the first fit, which states a sigma of 4.5 degrees.
    assert gyro.faults == {GyroFault.WRONG_EXTRINSIC: pytest.approx(np.degrees(0.3), abs=4.5)}
    assert rms(estimates) < 0.5 * rms(alone)


def late(times):
    return times > 2.5


FAULTS = {
    "degrees": lambda t, w: (t, np.degrees(w)),
    "left-handed": lambda t, w: (t, w * (1, -1, 1)),
    "saturates": lambda t, w: (t, w.clip(-0.75, 0.75)),
    "repeats one value": lambda t, w: (t, np.where(late(t)[:, None], w[late(t)][0], w)),
    "missing or late": lambda t, w: (t[~late(t)], w[~late(t)]),
    "silent": lambda t, w: (t[:0], w[:0]),
    "NaN": lambda t, w: (t, np.where(np.arange(len(t))[:, None] % 50 == 9, np.nan, w)),
    "repeats stamps": lambda t, w: (t.repeat(2), w.repeat(2, axis=0)),
    "out of order": lambda t, w: (
        t.reshape(-1, 2)[:, ::-1].ravel(),
        w.reshape(-1, 2, 3)[:, ::-1].reshape(-1, 3),
    ),
    "bursts": lambda t, w: (
        np.ceil(t * 25) / 25 + 1e-3 * t % 4e-5 + 1e-6 * np.arange(len(t)) / 100,
        w,
    ),
    "far from the images": lambda t, w: (t + 1.7e9, w),
    "stabilisation": lambda t, w: (
        t,
        w + late(t)[:, None] * 0.3 * np.sin(25 * t[:, None] + (0, 1, 2)),
    ),
}


@pytest.mark.parametrize("said", FAULTS)
def test_a_bad_gyro_gets_one_line_and_does_no_harm(alone, said, caplog):
    caplog.set_level("WARNING", "pnec_ros")
    estimates = fly(*FAULTS[said](*samples(GyroModel())))[0]
    assert [said in line for line in caplog.messages] == [True]
    assert rms(estimates, 0) < 1.1 * rms(alone, 0)
    assert all(estimate.status.good for estimate in estimates[1:])


@pytest.mark.parametrize(
    "text",
    [
        "1.000,1,2,3\n1.005,4,5,6\n",
        "1000000000 1 2 3\n1005000000 4 5 6\n",
        "time [ms];ax;ay;az;gx;gy;gz\n1000;0;0;9;1;2;3\n1005;0;0;9;4;5;6\n",
    ],
)
def test_a_file_gives_stamps_and_rates(tmp_path, text):
    gyro = read_log(write(tmp_path / "gyro.csv", text))
    assert gyro.stamps_ns.tolist() == [1_000_000_000, 1_005_000_000]
    assert gyro.rates.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_a_gyro_file_may_name_its_stamps_last_but_they_must_advance(tmp_path):
    gyro = read_log(write(tmp_path / "a.csv", "wx,wy,wz,time [ms]\n1,2,3,1000\n4,5,6,1005"))
    assert gyro.stamps_ns.tolist() == [1_000_000_000, 1_005_000_000]
    with pytest.raises(ValueError, match="do not advance"):
        read_log(write(tmp_path / "b.csv", "1,000,000,1,2,3\n1,005,000,4,5,6"))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="R_camera_gyro"):
        RotationOdometry(HALF, R_camera_gyro=2 * np.eye(3))
    with pytest.raises(ValueError, match="three numbers"):
        RotationOdometry(HALF).add_gyro(0, (1, 2))


@pytest.mark.parametrize("rows", [0, 1])
def test_no_kernel_reads_past_a_short_table(rows):
    table = np.zeros((rows, 4))
    assert fault_within(table, 0.0, 0.0, 0.005, 1.0) is GyroFault.MISSING
    with pytest.raises(ValueError, match="two samples"):
        integrate(table, 0.0, 1.0, IDENTITY, ZERO)


def test_a_stated_offset_of_any_size_is_applied():
    times, rates = samples(GyroModel(delay_s=0.0))
    estimator = Estimator(gyro=Gyro(offset_s=-3600.0))
    for seconds, rate in zip(times, rates, strict=True):
        estimator.gyro.add(round((seconds - 3600.02) * 1e9), tuple(rate))
    assert FLIGHT.run(estimator, 120)[-1].gyro.offset_s == pytest.approx(-3600.02, abs=0.002)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda times, rates: (times[::40], rates[::40]), "too slow, at 5 Hz"),
        (lambda times, rates: (times, 0 * rates), "all zero"),
        (
            lambda times, rates: (times, rates[::-1] + np.array([0, 9.8, 0])),
            "look like an accelerometer's",
        ),
        (
            lambda times, rates: (times, np.random.default_rng(0).normal(0, 0.3, rates.shape)),
            "do not follow",
        ),
    ],
)
def test_the_last_word_on_an_unused_gyro_is_the_true_reason(change, said):
    words = describe(fly(*change(*samples(GyroModel())))[1])
    assert words.startswith("not used")
    assert said in words


def test_zero_rates_in_an_accelerometers_messages_are_left_out():
    gyro = Gyro()
    for k in range(10):
        gyro.add(5 * 10**6 * k, (0.001, 0.0, 0.0))
        gyro.add(5 * 10**6 * k + 1000, (0.0, 0.0, 0.0), (0.0, 9.8, 0.0))
    assert (gyro.samples.added, gyro.accelerometer.samples.added) == (10, 10)
    assert [*gyro.faults] == [GyroFault.ZEROS_BETWEEN]


class Hover(Flight):
    """It stands still for a second and a half, and then flies."""

    def pose(self, seconds):
        moving_s = np.maximum(np.asarray(seconds) - 1.5, 0.0)
        return super().pose(moving_s**2 / (moving_s + 0.5))


def test_a_given_extrinsic_rotation_bridges_a_loss_before_the_first_turn():
    flight, model = Hover(), GyroModel(delay_s=0.0)
    extrinsic = Rotation.from_rotvec(model.extrinsic).as_matrix()
    estimates, gyro = fly(*samples(model, flight), 120, extrinsic, range(40, 60), flight)
    assert {each.status for each in estimates[40:60]} == {Status.GYRO_ONLY}
    R, true = estimates[60].R_world_camera, flight.pose(2.0)[0]
    assert np.degrees(angle_between(np.eye(3), true)) > 10
    assert np.degrees(angle_between(R, true)) < 0.5
    assert gyro.calibrated


@pytest.mark.parametrize("error_rad", [0.0, 1.5])
def test_an_unchecked_gyro_leaves_what_vision_measures_alone(error_rad):
    flight, model = Hover(), GyroModel(delay_s=0.0)
    right = Rotation.from_rotvec(model.extrinsic).as_matrix()
    given = exp(np.array([error_rad, 0, 0])) @ right
    estimates, gyro = fly(*samples(model, flight), 120, given, flight=flight)
    assert estimates[40].gyro
    np.testing.assert_array_equal(
        estimates[44].R_world_camera, flight.run(Estimator(), 45)[-1].R_world_camera
    )
    assert np.degrees(angle_between(gyro.calibration.extrinsic, right)) < 1
    assert set(gyro.faults) == ({GyroFault.WRONG_EXTRINSIC} if error_rad else set())


@pytest.mark.parametrize(("first_s", "last_s"), [(0.0, 1.0), (2.5, 6.0)])
def test_a_bias_that_was_learned_wrongly_or_has_changed_is_not_kept(first_s, last_s):
    """Kept, it would turn the last two seconds by two degrees."""
    times, rates = samples(GyroModel())
    wrong = (first_s < times) & (times < last_s)
    estimates = fly(times, rates + 0.01 * wrong[:, None], 160)[0]
    assert estimates[-1].gyro
    assert np.degrees(np.linalg.norm(FLIGHT.misses(estimates)[100:].sum(axis=0))) < 0.3


def test_without_a_window_each_pair_is_fused_with_it():
    settings = EstimatorSettings(window=1)
    estimator = Estimator(settings, recorded_gyro(FLIGHT, 6.0))
    fused, alone = (Flight().run(each, 120) for each in (estimator, Estimator(settings)))
    assert rms(fused) < 0.5 * rms(alone)


def test_once_calibrated_it_holds_the_orientation_against_a_crowd():
    def with_crowd(tracks):
        """From frame 70, three in five points drift sideways, each at a pace of its own."""
        for k, each in enumerate(tracks):
            pace = (each.ids % 5 < 3) * (1 + each.ids % 7) * 4e-4
            turns = Rotation.from_rotvec(np.outer(pace * max(k - 70, 0), (0, 1, 0)))
            yield replace(each, bearings=turns.apply(each.bearings))

    estimator, flight = Estimator(gyro=recorded_gyro(FLIGHT, 6.0)), Flight()
    fused, alone = (
        flight.misses(list(map(each.process, with_crowd(flight.tracks(130)))))[70:].sum(axis=0)
        for each in (estimator, Estimator())
    )
    assert np.linalg.norm(fused) < 0.05 * np.linalg.norm(alone)


def behind_a_person(frames, leaves):
    """From frame 70 a swaying person enters, and fills the view from frame 80 until it leaves."""
    flight = Flight()
    estimator = Estimator(gyro=recorded_gyro(flight, frames / 30 + 1))
    estimates = []
    for k, tracks in enumerate(flight.tracks(frames)):
        covered = (tracks.ids % 10 < k - 70) & (k < leaves)
        turns = Rotation.from_rotvec(np.outer(covered * 0.08 * np.sin(k / 2), (0, 0, 1)))
        seen = replace(
            tracks, ids=tracks.ids + 10_000 * covered, bearings=turns.apply(tracks.bearings)
        )
        estimates.append(estimator.process(seen))
    return estimates, estimator.gyro


def test_a_person_who_fills_the_view_does_not_get_the_gyro_set_aside():
    estimates, gyro = behind_a_person(120, leaves=100)
    assert not gyro.faults
    assert Status.GYRO_ONLY in {each.status for each in estimates[80:100]}
    assert np.degrees(np.linalg.norm(Flight().misses(estimates)[70:], axis=1).max()) < 0.15


@pytest.mark.parametrize("half_width_m", [0.4, 0.9])
def test_a_parked_robot_holds_still_behind_a_person_before_its_gyro_has_ever_turned(half_width_m):
    scene = Crossing(
        speed=0.0, distance_m=0.7, half_width_m=half_width_m, on_person=600, twist=0.06
    )
    mount = Rotation.from_rotvec(GyroModel.extrinsic).as_matrix()
    estimator = Estimator(gyro=recorded_gyro(scene, 7, mount))
    assert max(degrees_off(estimator.process(each)) for each in scene.tracks(190)) < 0.1
    assert not estimator.gyro.calibrated
    assert not estimator.gyro.faults


def test_it_bridges_an_image_that_jumps():
    flight, jump = Flight(), exp(np.radians([0.0, 3.0, 0.0]))
    tracks = list(flight.tracks(100))
    tracks[80] = replace(tracks[80], bearings=tracks[80].bearings @ jump)
    estimates = list(map(Estimator(gyro=recorded_gyro(flight, 5.0)).process, tracks))
    assert [k for k, each in enumerate(estimates) if each.status is Status.GYRO_ONLY] == [80, 81]
    assert np.degrees(np.linalg.norm(flight.misses(estimates)[60:], axis=1).max()) < 0.1


def test_but_the_images_win_against_a_spike_of_its_own():
    times, rates = samples(GyroModel())
    rates[np.searchsorted(times, 2.65)] += 3.0
    estimates = fly(times, rates)[0]
    assert np.degrees(np.linalg.norm(FLIGHT.misses(estimates)[70:].sum(axis=0))) < 0.3


def test_a_gyro_that_has_died_at_rest_costs_a_sudden_start_only_two_steps():
    class StopAndGo(Flight):
        def pose(self, seconds):
            return super().pose(np.interp(seconds, (0, 2.5, 3.5, 6), (0, 2.5, 2.5, 5)))

    flight = StopAndGo()
    times, rates = samples(GyroModel(), flight)
    dead = times > 3
    rates[dead] = np.random.default_rng(0).normal(GyroModel.bias, 1e-3, (dead.sum(), 3))
    estimates = fly(times, rates, 140, flight=flight)[0]
    assert estimates[90].gyro
    assert sum(each.status is Status.GYRO_ONLY for each in estimates[100:]) == 2


def test_calm_times_give_back_the_time_for_which_a_gyro_may_overrule():
    gyro = behind_a_person(69, leaves=0)[1]
    still = Prediction(np.zeros(3), np.zeros((3, 10)), 1e-9, 0.0, 1e-9 * np.eye(3), 1.0)

    def overruled_s(seconds, someone_passes):
        seen = np.full(3, 0.1), 1e-9 * np.eye(3)
        return sum(gyro.overrules(still, *seen, someone_passes) for _ in range(seconds))

    assert [overruled_s(10, True), overruled_s(10, False), overruled_s(10, True)] == [3, 0, 3]


def test_but_the_images_win_once_the_contradiction_lasts():
    assert GyroFault.NOT_FOLLOWING in behind_a_person(160, leaves=160)[1].faults
