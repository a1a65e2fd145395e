import csv

import pytest

from pnec_ros.simulation.paper.experiments import EXPERIMENTS, SCENARIOS
from pnec_ros.simulation.paper.solvers import solve_batch

from support.commands import pnec


@pytest.mark.parametrize(
    ("setup", "authors"), list(zip(SCENARIOS, (0.112, 0.117, 0.267, 0.181), strict=True))
)
def test_a_small_table_1_is_as_good_as_the_authors_solver(setup, authors):
    nec, pnec_ = (solve_batch(setup, solver, 1500, (0, 0))[0].mean() for solver in ("NEC", "PNEC"))
    assert 0.7 * authors < pnec_ < 1.05 * authors
    assert pnec_ < nec


def test_one_command_writes_every_experiment(tmp_path):
    pytest.importorskip("poselib", reason="the baselines need PoseLib")
    printed = pnec("simulate", "--problems", 4, "--output", tmp_path)
    assert "paper: PNEC" in printed
    for name, experiment in EXPERIMENTS.items():
        with (tmp_path / f"{name}.csv").open() as file:
            errors = [float(row["e_rot"]) for row in csv.DictReader(file)]
        assert len(errors) == len(experiment.setups) * len(experiment.solvers)
        assert all(0 < error < 180 for error in errors)
        assert (tmp_path / (f"{name}_e_rot.png" if experiment.varied else f"{name}.md")).exists()
