"""Each of the solver's kernels beside a plain NumPy statement of its equation."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from pnec_ros.geometry.rotations import angle_between, exp
from pnec_ros.geometry.vectors import as_matrix
from pnec_ros.simulation.paper.problems import Setup, draw_problems
from pnec_ros.two_view import first_stage, inliers, pure_rotation, ransac
from pnec_ros.two_view.cold_start import align_bearings
from pnec_ros.two_view.matches import make_view, match_by_id
from pnec_ros.two_view.nec import minimise_eigenvalue
from pnec_ros.two_view.refinement import linearise, refine, whitened_residual

C, ONES = 1e-10, np.ones(10)


class Case:
    def __init__(self, seed, translation=True):
        (p,) = draw_problems(Setup("omni", translation), 1, np.random.default_rng(seed))
        self.f, self.f_target, self.S_target, self.R = p.f_host, p.f_target, p.cov_target, p.R_start
        self.t = p.t / np.linalg.norm(p.t) if translation else None
        across = np.cross(self.f, (0.3, -0.5, 0.8))
        self.S_host = 1e-6 * across[:, :, None] * across[:, None]
        self.matches = np.vstack(
            (make_view(self.f, self.S_host), make_view(self.f_target, self.S_target))
        )

    def normals(self, R):
        return np.cross(self.f, self.f_target @ R.T)

    def B(self, R):
        F, G = (np.cross(np.eye(3), v[:, None]) for v in (self.f, self.f_target @ R.T))
        return F @ R @ self.S_target @ R.T @ F.transpose(0, 2, 1) + G @ self.S_host @ G.transpose(
            0, 2, 1
        )

    def residuals(self, R, t):
        return self.normals(R) @ t / np.sqrt(t @ self.B(R) @ t + C)

    def energy(self, R, t):
        return np.sum(self.residuals(R, np.asarray(t) / np.linalg.norm(t)) ** 2)


@pytest.fixture(params=range(4))
def case(request):
    return Case(request.param)


def test_residuals_and_jacobians_are_the_finite_differences(case):
    R, t, h = case.R, case.t, 1e-7
    r, J_rotation, J_direction = map(
        np.array,
        zip(
            *(whitened_residual(case.matches, i, as_matrix(R), tuple(t), C) for i in range(10)),
            strict=True,
        ),
    )
    np.testing.assert_allclose(r, case.residuals(R, t))
    for k, step in enumerate(h * np.eye(3)):
        np.testing.assert_allclose(
            J_rotation[:, k],
            (case.residuals(exp(step) @ R, t) - case.residuals(exp(-step) @ R, t)) / (2 * h),
            atol=1e-3,
        )
        np.testing.assert_allclose(
            J_direction[:, k],
            (case.residuals(R, t + step) - case.residuals(R, t - step)) / (2 * h),
            atol=1e-3,
        )
    (ww, wt, tt, w, slope_t), energy = linearise(case.matches, ONES, as_matrix(R), tuple(t), C, 0.1)
    J, weights = np.hstack((J_rotation, J_direction)), 1 / (1 + 0.1 * r**2) ** 2
    np.testing.assert_allclose(
        np.block([[np.array(ww), np.array(wt)], [np.array(wt).T, np.array(tt)]]), J.T * weights @ J
    )
    np.testing.assert_allclose([*w, *slope_t], J.T @ (weights * r))
    assert energy == pytest.approx(np.sum(r**2 / (1 + 0.1 * r**2)))


def test_the_residuals_variance_is_monte_carlos(case):
    rng, R, t = np.random.default_rng(0), case.R, case.t
    f, g = (
        rng.multivariate_normal(mean[0], S[0], 50_000)
        for mean, S in ((case.f, case.S_host), (case.f_target, case.S_target))
    )
    assert np.var(np.cross(f, g @ R.T) @ t) == pytest.approx(t @ case.B(R)[0] @ t, rel=0.03)


def test_the_nec_step_minimises_the_smallest_eigenvalue(case):
    weights = np.linspace(1, 3, 10)

    def spectrum(R):
        return np.linalg.eigh(case.normals(R).T * weights @ case.normals(R))

    R, t = map(np.array, minimise_eigenvalue(case.matches, weights, as_matrix(case.R), 50, 1e-10))
    assert abs(spectrum(R)[1][:, 0] @ t) == pytest.approx(1)
    assert all(
        spectrum(exp(step) @ R)[0][0] > spectrum(R)[0][0]
        for step in 1e-5 * np.vstack((np.eye(3), -np.eye(3)))
    )


def test_the_lattice_is_even_and_its_best_point_is_taken(case):
    lattice, quotients = (
        first_stage.fibonacci_lattice(500),
        first_stage.make_quotients(case.matches, as_matrix(case.R), C),
    )
    assert np.degrees(np.arccos((np.linalg.qr(case.f[:3])[0] @ lattice).max(axis=1))).max() < 7
    best = min(lattice.T, key=lambda t: case.energy(case.R, t))
    worst = max(lattice.T, key=lambda t: case.energy(case.R, t))
    np.testing.assert_allclose(
        first_stage.search_lattice(quotients, ONES, tuple(worst), lattice), best
    )


def test_scf_descends_to_the_best_direction(case):
    quotients, start = (
        first_stage.make_quotients(case.matches, as_matrix(case.R), C),
        exp(np.full(3, 0.05)) @ case.t,
    )
    t, energy = first_stage.self_consistent_field(quotients, ONES, tuple(start), 30, 1e-12)
    assert energy == pytest.approx(case.energy(case.R, t))
    assert energy == pytest.approx(minimize(lambda t: case.energy(case.R, t), start).fun, rel=1e-4)


def test_the_refinement_ends_at_the_energys_minimum(case):
    R, t, _, energy = refine(
        case.matches, ONES, as_matrix(case.R), tuple(case.t), C, 0.0, 50, 1e-10
    )
    assert energy == pytest.approx(
        minimize(
            lambda x: case.energy(exp(1e-3 * x[:3]) @ np.array(R), t + 1e-3 * x[3:]), np.zeros(6)
        ).fun,
        rel=1e-6,
    )


def test_the_score_is_the_capped_sampson_error_with_the_right_sign(case):
    R, t = map(
        np.array, refine(case.matches, ONES, as_matrix(case.R), tuple(case.t), C, 0.0, 50, 1e-6)[:2]
    )
    slopes = np.sum(np.cross(t, case.f) ** 2 + np.cross(t, case.f_target @ R.T) ** 2, axis=1)
    cost, signed = ransac.score(case.matches, as_matrix(R), tuple(-t), 3e-7)
    assert cost == pytest.approx(np.minimum((case.normals(R) @ t) ** 2 / slopes, 3e-7).sum())
    np.testing.assert_allclose(signed, t)


def test_the_pure_rotation_minimises_the_mahalanobis_distances():
    case = Case(0, translation=False)

    def squared(R):
        across = np.eye(3) - case.f[:, :, None] * case.f[:, None]
        S, miss = across @ (R @ case.S_target @ R.T + case.S_host) @ across, case.f_target @ R.T
        return np.einsum("ni,nij,nj->n", miss, np.linalg.pinv(S, 1e-9), miss)

    rows = pure_rotation.whiten(case.matches, 1, as_matrix(case.R), 1e-30)
    np.testing.assert_allclose(
        pure_rotation.squared_residuals(rows, as_matrix(case.R)),
        squared(case.R),
        rtol=1e-6,
    )
    best = (
        exp(
            1e-3
            * minimize(
                lambda w: squared(exp(1e-3 * w) @ case.R).sum(), np.zeros(3), method="Nelder-Mead"
            ).x
        )
        @ case.R
    )
    assert (
        angle_between(
            np.array(pure_rotation.fit_rotation(rows, as_matrix(case.R), 1e-4)[0]),
            best,
        )
        < 2e-5
    )


def test_the_quantile_is_numpys():
    values = np.random.default_rng(0).chisquare(1, 2001)
    weights = (np.arange(2001) % 2).astype(float)
    assert inliers.quantile(values, weights, 0.9) == pytest.approx(
        np.quantile(values[1::2], 0.9), rel=0.03
    )


def test_matching_pairs_equal_ids():
    host, target = np.arange(27.0).reshape(9, 3), np.arange(100.0, 127).reshape(9, 3)
    matches = match_by_id(
        np.array([1, 4, 6], np.uint64), host, np.array([4, 5, 6], np.uint64), target
    )
    np.testing.assert_array_equal(
        matches, np.vstack((host[:3, 1:], np.zeros((6, 2)), target[:, ::2]))
    )


@pytest.mark.parametrize("spread", [0.05, 1.0, 100.0])
@pytest.mark.parametrize("noise", [0.0, 0.1, 10.0])
def test_aligning_bearings_solves_wahbas_problem(spread, noise):
    rng = np.random.default_rng(0)
    for _ in range(30):
        host = rng.normal((0, 0, 1), spread, (8, 3))
        target = Rotation.from_quat(rng.normal(size=4)).apply(host) + rng.normal(0, noise, (8, 3))
        matches = np.vstack([make_view(seen, np.zeros((8, 3, 3))) for seen in (host, target)])
        expected = Rotation.align_vectors(matches[:3].T, matches[9:12].T)[0].as_matrix()
        np.testing.assert_allclose(align_bearings(matches), expected, atol=1e-8)
