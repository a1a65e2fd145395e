"""Which set-ups and solvers each of the paper's experiments takes, and running them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pnec_ros.base.parallel import in_parallel
from pnec_ros.simulation.paper.problems import NOISE_TYPES, Setup
from pnec_ros.simulation.paper.solvers import (
    COLD,
    EIGHT_POINT,
    FIVE_POINT,
    SETTINGS,
    Outcomes,
    solve_batch,
)

BATCH = 2000
SCENARIOS = tuple(
    Setup(camera, moving) for camera in ("omni", "pinhole") for moving in (True, False)
)
TABLE_SETUPS = tuple(
    replace(scenario, level=level) for scenario in SCENARIOS for level in (0.5, 1.0, 1.5)
)
BASELINES = (EIGHT_POINT, FIVE_POINT)
PAIR = ("NEC", "PNEC")
Results = dict[tuple[Setup, str], Outcomes]


@dataclass(frozen=True)
class Experiment:
    title: str
    setups: tuple[Setup, ...]
    solvers: tuple[str, ...]
    varied: str = ""
    """The field of `Setup` along a sweep's x axis. None for a table."""


EXPERIMENTS = {
    "table1": Experiment("Table 1", TABLE_SETUPS, (*BASELINES, *PAIR)),
    "cold_start": Experiment("Table 1 without a start", TABLE_SETUPS, (COLD,)),
    "hyperparameters": Experiment(
        "Hyperparameters",
        TABLE_SETUPS,
        tuple(name for name in SETTINGS if name not in ("NEC", COLD)),
    ),
    "noise": Experiment(
        "Noise types",
        tuple(
            replace(s, noise=noise, level=level)
            for noise in NOISE_TYPES
            for s in SCENARIOS
            for level in (0.5, 1.0, 1.5, 2.0, 3.0, 4.0)
        ),
        PAIR,
        "level",
    ),
    "anisotropy": Experiment(
        "Anisotropy",
        tuple(
            replace(s, anisotropy=beta)
            for s in SCENARIOS
            for beta in (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0)
        ),
        PAIR,
        "anisotropy",
    ),
    "wrong_covariance": Experiment(
        "Wrong covariances",
        tuple(
            replace(s, offset=offset)
            for s in SCENARIOS[2:]
            for offset in (0.0, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5)
        ),
        PAIR,
        "offset",
    ),
}


def run_experiments(experiments: Iterable[Experiment], problems: int, seed: int) -> Results:
    """A cell that several experiments share is solved once."""
    cells = list(
        dict.fromkeys(
            (setup, solver) for e in experiments for setup in e.setups for solver in e.solvers
        )
    )
    sizes = [min(BATCH, problems - start) for start in range(0, problems, BATCH)]
    jobs = [(*cell, size, (seed, k)) for cell in cells for k, size in enumerate(sizes)]
    batches = iter(in_parallel(solve_batch, jobs, "batch"))
    return {cell: Outcomes(*np.hstack([next(batches) for _ in sizes])) for cell in cells}
