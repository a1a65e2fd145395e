"""`pnec simulate` repeats the paper's simulated experiments."""

from dataclasses import replace
from pathlib import Path

import click

from pnec_ros.base.errors import InputError, suggestion
from pnec_ros.cli.options import PATH
from pnec_ros.evaluation.folders import default_output, keep_earlier


@click.command()
@click.option(
    "--output",
    "-o",
    type=PATH,
    help="The folder for tables and figures.  [default: pnec_results/DATE-TIME]",
)
@click.option(
    "--problems", type=click.IntRange(1), default=10_000, show_default=True, help="Per cell."
)
@click.option(
    "--only",
    multiple=True,
    help="table1, cold_start, hyperparameters, noise, anisotropy or wrong_covariance.",
)
@click.option(
    "--baselines/--no-baselines",
    default=True,
    help="Table 1's 8-point and 5-point rows, which need PoseLib.",
)
@click.option("--seed", type=click.IntRange(0), default=0)
def simulate(
    output: Path | None, problems: int, only: tuple[str, ...], baselines: bool, seed: int
) -> None:
    """Run the paper's simulated experiments, with its values beside ours."""
    from pnec_ros.simulation.paper.experiments import EXPERIMENTS, PAIR, run_experiments
    from pnec_ros.simulation.paper.presentation import present
    from pnec_ros.simulation.paper.solvers import import_poselib

    for name in set(only) - EXPERIMENTS.keys():
        raise InputError(f"there is no experiment {name}; {suggestion(name, EXPERIMENTS)}")
    chosen = {name: EXPERIMENTS[name] for name in only or EXPERIMENTS}
    if "table1" in chosen and baselines:
        import_poselib()
    elif "table1" in chosen:
        chosen["table1"] = replace(chosen["table1"], solvers=PAIR)
    output = output or default_output()
    output.mkdir(parents=True, exist_ok=True)
    results = run_experiments(chosen.values(), problems, seed)
    keep_earlier(output, [file.name for name in chosen for file in output.glob(f"{name}[._]*")])
    for name, experiment in chosen.items():
        click.echo(present(name, experiment, results, output))
    click.echo(f"Results: {output}")
