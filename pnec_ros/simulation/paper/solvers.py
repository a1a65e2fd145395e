"""The solvers that the experiments compare, and their errors on a batch of problems."""

import math
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.errors import InputError
from pnec_ros.geometry.rotations import angle_between
from pnec_ros.simulation.paper.problems import Problem, Setup, draw_problems
from pnec_ros.two_view.relative_pose import estimate_relative_pose
from pnec_ros.two_view.settings import EstimatorSettings

PAPER = EstimatorSettings(
    first_stage="always",
    alternations=10,
    scf_iterations=10,
    lattice_points=500,
    lattice_rounds=10,
    regularisation=1e-10,
)
EIGHT_POINT, FIVE_POINT = "8-point (PoseLib)", "5-point (PoseLib, Nister)"
COLD = "PNEC, no start"
SETTINGS = {
    "NEC": replace(PAPER, method="nec"),
    "PNEC": PAPER,
    COLD: PAPER,
    "lattice in the first round only": replace(PAPER, lattice_rounds=1),
    "3 SCF steps": replace(PAPER, scf_iterations=3),
    "lattice of 5000": replace(PAPER, lattice_points=5000),
    "c = 1e-5": replace(PAPER, regularisation=1e-5),
    "c = 1": replace(PAPER, regularisation=1.0),
}


@dataclass(frozen=True)
class Outcomes:
    """One entry per problem."""

    rotation_deg: Floats
    direction_deg: Floats
    """Ignores the sign of t."""
    nec_energy: Floats
    pnec_energy: Floats


def solve_batch(setup: Setup, solver: str, count: int, seed: tuple[int, int]) -> Floats:
    """A row per field of `Outcomes`. One seed gives every solver the same problems."""
    problems = draw_problems(setup, count, np.random.default_rng(seed))
    return np.array([_measure(problem, *_solve(problem, solver)) for problem in problems]).T


def _solve(problem: Problem, solver: str) -> tuple[Floats, Floats]:
    if solver in SETTINGS:
        start = None if solver == COLD else problem.R_start
        pose = estimate_relative_pose(
            problem.f_host,
            problem.f_target,
            problem.cov_target,
            start,
            ransac=False,
            settings=SETTINGS[solver],
        )
        return pose.R, pose.t
    poselib = import_poselib()
    if solver == EIGHT_POINT:
        essentials = [poselib.essential_matrix_8pt(problem.f_target, problem.f_host)]
    else:
        essentials = poselib.essential_matrix_5pt(problem.f_target[:5], problem.f_host[:5])
    if not (essentials := [E for E in essentials if np.isfinite(E).all()]):
        return problem.R_start, np.array([0.0, 0.0, 1.0])
    # All ten points choose among the solutions, and the start chooses between the twin rotations.
    E = min(
        essentials,
        key=lambda E: (
            np.sum(np.sum((problem.f_host @ E) * problem.f_target, axis=1) ** 2) / np.sum(E * E)
        ),
    )
    *twins, t = cv2.decomposeEssentialMat(E)
    return min(twins, key=lambda R: angle_between(R, problem.R_start)), t.ravel()


def import_poselib() -> Any:
    try:
        import poselib
    except ImportError:
        raise InputError(
            "the baselines need PoseLib: pip install poselib, or pass --no-baselines"
        ) from None
    return poselib


def _measure(problem: Problem, R: Floats, t: Floats) -> tuple[float, float, float, float]:
    length = np.linalg.norm(problem.t)
    direction = math.acos(min(float(abs(t @ problem.t) / length), 1.0)) if length else math.nan
    across = problem.f_host @ np.array([[0, t[2], -t[1]], [-t[2], 0, t[0]], [t[1], -t[0], 0]]) @ R
    squared = np.sum(across * problem.f_target, axis=1) ** 2
    variances = np.einsum("ni,nij,nj->n", across, problem.cov_target, across) + PAPER.regularisation
    return (
        math.degrees(angle_between(R, problem.R)),
        math.degrees(direction),
        squared.sum(),
        np.sum(squared / variances),
    )
