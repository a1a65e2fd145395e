"""The factors by finite differences, and the solver by its laws."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros.base.lanes import BATCH
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.odometry import Estimator
from pnec_ros.simulation.renderer.gyro import GyroModel
from pnec_ros.smoother.cholesky import covariance_of, factorise, solve_for
from pnec_ros.smoother.prior import (
    after_random_walk,
    calibration_prior,
    with_lens_of,
    without_frames,
    without_readout,
)
from pnec_ros.smoother.schur import gram
from pnec_ros.smoother.solver import evaluate, linearise, move_frame, optimise
from pnec_ros.smoother.state import (
    GYRO,
    LENS,
    NO_MOTION_PRIOR,
    ROLLING_SIZE,
    ROW_TIME,
    WEIGHT,
    Model,
    Prior,
    Window,
)

from support.tracks import Flight, gyro_samples

FREE = 1e12
BEARINGS_ALONE = Model(ROW_TIME, False, 1.0, 2.5**2, (FREE, FREE), NO_MOTION_PRIOR)


@pytest.fixture(scope="module")
def sliding():
    """A window behind a rolling shutter, which has marginalised several keyframes."""
    estimator = Estimator()
    Flight(readout_s=0.03, states_readout=True).run(estimator, 50)
    assert len(estimator.smoother.window.prior.frames)
    return estimator.smoother.window


@pytest.fixture(scope="module")
def with_gyro():
    estimator, flight = Estimator(gyro=Gyro()), Flight(readout_s=0.03, states_readout=True)
    for seconds, rate in zip(*gyro_samples(GyroModel(), flight, 3.0), strict=True):
        estimator.gyro.add(round(seconds * 1e9), tuple(rate))
    flight.run(estimator, 50)
    assert estimator.smoother.window.state.frames["gyro"]["chain"].all()
    return estimator.smoother.window


def moved(window, step):
    frames = window.frames.copy()
    of_frames, of_calibration = np.split(step, [-len(window.calibration)])
    for frame, own in zip(frames, of_frames.reshape(len(frames), -1), strict=True):
        move_frame(frame, own)
    calibration = window.calibration + of_calibration
    return Window(frames, window.landmarks, calibration, window.observations)


def random_step(window, size):
    unknowns = ROLLING_SIZE * len(window.frames) + len(window.calibration)
    return size * np.random.default_rng(0).normal(size=unknowns)


def no_prior(window):
    return calibration_prior(window.calibration, np.zeros(2 * window.calibration.shape))


@pytest.mark.parametrize("factor", ["bearing", "shutter", "motion", "prior", "gyro"])
def test_a_factors_gradient_is_that_of_its_cost(sliding, with_gyro, factor):
    sliding = with_gyro if factor == "gyro" else sliding
    window, model = sliding.state, BEARINGS_ALONE._replace(landmarks_free=False, lens_free=True)
    window = moved(window, random_step(window, 1e-4))
    prior = no_prior(window)
    if factor != "bearing":
        window = window._replace(observations=window.observations.copy())
        window.observations[:, WEIGHT] = 0.0
    if factor == "shutter":
        model = model._replace(shutter_variances=(1e-6, 1e-7))
    elif factor == "motion":
        model = model._replace(acceleration_variance=0.01)
    elif factor == "gyro":
        model = model._replace(gyro_noise=2.0, gyro_loss_scale2=1e-7)
    elif factor == "prior":
        prior = sliding.prior._replace(H=np.clip(sliding.prior.H, -1e9, 1e9))

    analytic = 2 * linearise(window, model, prior, 0.0)[0][-1, :-1]
    size = 2e-5 if factor == "bearing" else 1e-7  # The bearings are summed in float32.
    costs = [
        [evaluate(moved(window, sign * step), model, prior)[0] for sign in (1, -1)]
        for step in size * np.eye(len(analytic))
    ]
    numeric = -np.diff(costs)[:, 0] / (2 * size)
    assert np.abs(numeric).max() > 1
    np.testing.assert_allclose(analytic, numeric, rtol=0.02, atol=0.005 * np.abs(numeric).max())


def test_cholesky_solves_and_inverts():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(9, 128)).astype(np.float32)
    rows[:3, 64:] = 0
    system, combinations = (
        gram(rows, np.repeat((64, 128, 128), 3) // BATCH),
        rng.normal(size=(2, 7)),
    )
    np.testing.assert_allclose(np.tril(system), np.tril(rows @ rows.T), rtol=1e-4, atol=1e-4)
    H, slope = np.tril(system[:7, :7]) + np.tril(system[:7, :7], -1).T, system[8, :7].copy()
    factorise(system, 7)
    np.testing.assert_allclose(solve_for(system, 7, 8), -np.linalg.solve(H, slope))
    expected = combinations @ np.linalg.solve(H, combinations.T)
    np.testing.assert_allclose(covariance_of(system, combinations), expected)


@pytest.mark.parametrize(("error", "returns"), [(2e-4, True), (0.3, False)])
def test_the_cost_never_rises_and_a_small_error_is_undone(sliding, error, returns):
    model = BEARINGS_ALONE._replace(shutter_variances=(1e-6, 1e-7))
    settled = optimise(sliding.state, model, sliding.prior, 10, 0.0)
    step = random_step(settled.window, error)
    step[: -ROLLING_SIZE - GYRO] = step[-GYRO:] = 0.0
    start = moved(settled.window, step)
    costs = [evaluate(start, model, sliding.prior)[0]]
    costs += [optimise(start, model, sliding.prior, count, 0.0).cost for count in (1, 2, 4)]
    assert all(np.diff(costs) <= 0)
    if returns:
        assert costs[-1] - settled.cost < 0.02 * (costs[0] - settled.cost)


def test_the_prior_on_the_calibration_alone_is_the_marginal_of_the_whole(sliding):
    rng = np.random.default_rng(0)
    J = 100 * rng.normal(size=(60, ROLLING_SIZE + 3))
    H, gradient = J.T @ J, J.T @ rng.normal(size=60)
    marginal = without_frames(Prior(sliding.prior.frames[:1], np.zeros(3), H, gradient))
    np.testing.assert_allclose(np.linalg.inv(marginal.H), np.linalg.inv(H)[-3:, -3:], rtol=1e-4)
    np.testing.assert_allclose(
        np.linalg.solve(marginal.H, marginal.gradient), np.linalg.solve(H, gradient)[-3:], rtol=1e-4
    )


def random_prior(frames, seed):
    rng = np.random.default_rng(seed)
    J = 100 * rng.normal(size=(60, ROLLING_SIZE + GYRO))
    return Prior(frames[:1], rng.normal(size=GYRO), J.T @ J, J.T @ rng.normal(size=60))


def calibration_by(prior):
    """Its mean and its covariance."""
    covariance = np.linalg.inv(prior.H)[-GYRO:]
    return prior.calibration - covariance @ prior.gradient, covariance[:, -GYRO:]


def test_a_prior_may_take_anothers_marginal_on_the_lens_and_keep_the_rest_given_the_lens(sliding):
    before, after = (random_prior(sliding.prior.frames, seed) for seed in (0, 1))
    mixed = with_lens_of(before, after)
    (mean, covariance), wanted = calibration_by(mixed), calibration_by(before)
    np.testing.assert_allclose(mean[LENS], wanted[0][LENS], atol=1e-5)
    np.testing.assert_allclose(covariance[LENS, LENS], wanted[1][LENS, LENS], atol=1e-12)
    others = slice(ROLLING_SIZE + 1)
    assert (mixed.H[others] == after.H[others]).all()
    assert (mixed.gradient[others] == after.gradient[others]).all()


def test_a_prior_without_its_readout_is_conditioned_on_a_readout_of_zero(sliding):
    prior = random_prior(sliding.prior.frames, 0)
    (mean, covariance), found = calibration_by(prior), calibration_by(without_readout(prior, 4.0))
    gain = covariance[0] / covariance[0, 0]
    conditioned = covariance - np.outer(gain, covariance[0]) + np.diag(np.eye(GYRO)[0] / 4)
    np.testing.assert_allclose(found[0], mean - gain * mean[0], atol=1e-5)
    np.testing.assert_allclose(found[1], conditioned, atol=1e-12)


@pytest.mark.parametrize("change", np.eye(6))
def test_the_prior_is_the_same_in_a_world_that_is_turned_or_shifted(sliding, change):
    prior, small = sliding.prior, 1e-6
    turn, frames = Rotation.from_rotvec(small * change[:3]).as_matrix(), prior.frames
    positions = frames["position"] @ turn.T + small * change[3:]
    step = np.zeros((len(frames), ROLLING_SIZE))
    step[:, :3] = Rotation.from_matrix(frames["R"].swapaxes(1, 2) @ turn @ frames["R"]).as_rotvec()
    step[:, 3:6] = positions - frames["position"]
    d = np.append(step / small, 0 * prior.calibration)
    assert 0 < d @ prior.H @ d < 2, "only a trace of information is left"


def test_a_random_walk_adds_its_variances_and_keeps_the_mean(sliding):
    rng = np.random.default_rng(0)
    J, variances = rng.normal(size=(30, 6)), np.array([0.1, 0.02])
    before = Prior(sliding.prior.frames[:0], np.zeros(6), J.T @ J, rng.normal(size=6))
    after = after_random_walk(before, variances)
    added = np.linalg.inv(after.H) - np.linalg.inv(before.H)
    np.testing.assert_allclose(added, np.diag([0, 0, 0, 0, *variances]), atol=1e-12)
    np.testing.assert_allclose(*(np.linalg.solve(p.H, p.gradient) for p in (before, after)))
