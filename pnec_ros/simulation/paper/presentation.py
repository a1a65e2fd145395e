"""An experiment's results as tables and figures."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pnec_ros.base.tables import Table, markdown, write_csv
from pnec_ros.simulation.paper.experiments import EXPERIMENTS, Experiment, Results
from pnec_ros.simulation.paper.problems import Setup
from pnec_ros.simulation.paper.published import published
from pnec_ros.simulation.paper.solvers import COLD, Outcomes

MEASURES: dict[str, tuple[str, Callable[[Outcomes], float]]] = {
    "e_rot": ("mean e_rot, degrees", lambda outcomes: float(outcomes.rotation_deg.mean())),
    "e_t": ("mean e_t, degrees", lambda outcomes: float(outcomes.direction_deg.mean())),
    "failures": (
        "more than 2 degrees off, %",
        lambda outcomes: 100 * float(np.mean(outcomes.rotation_deg > 2)),
    ),
    "nec_energy": ("median NEC energy", lambda outcomes: float(np.median(outcomes.nec_energy))),
    "pnec_energy": ("median PNEC energy", lambda outcomes: float(np.median(outcomes.pnec_energy))),
}
_AXIS_LABELS = {
    "level": "noise level",
    "anisotropy": "beta, the long axis's share",
    "offset": "offset, share of each range",
}


def present(name: str, experiment: Experiment, results: Results, folder: Path) -> str:
    """Write NAME.csv with every figure, and NAME.md or pictures. Returns what to print."""
    write_csv(folder / f"{name}.csv", _all_figures(experiment, results))
    if experiment.varied:
        files = [folder / f"{name}_{measure}.png" for measure in MEASURES if measure != "failures"]
        for file in files:
            _plot(experiment, results, file.stem.removeprefix(f"{name}_")).savefig(file, dpi=110)
        return f"{experiment.title}: {', '.join(file.name for file in files)}\n"
    measures = ("e_rot", "e_t", "failures") if COLD in experiment.solvers else ("e_rot", "e_t")
    text = "\n".join(
        f"{experiment.title}: {MEASURES[measure][0]}, by noise level\n\n"
        f"{markdown(_table(experiment, results, measure))}\n"
        for measure in measures
    )
    (folder / f"{name}.md").write_text(text)
    return text


def _scenario(setup: Setup) -> str:
    return setup.camera if setup.translation else f"{setup.camera} t=0"


def _setups(experiment: Experiment, measure: str) -> list[Setup]:
    return [setup for setup in experiment.setups if setup.translation or measure != "e_t"]


def _all_figures(experiment: Experiment, results: Results) -> Table:
    return [
        ["solver", *vars(Setup()), *MEASURES],
        *(
            [
                solver,
                *vars(setup).values(),
                *(measure(results[setup, solver]) for _, measure in MEASURES.values()),
            ]
            for solver in experiment.solvers
            for setup in experiment.setups
        ),
    ]


def _table(experiment: Experiment, results: Results, measure: str) -> Table:
    setups = _setups(experiment, measure)
    table = [["Solver", *(f"{_scenario(setup)} {setup.level}" for setup in setups)]]
    for solver in experiment.solvers:
        digits = 3 if measure == "e_rot" else 2
        table.append(
            [
                solver,
                *(f"{MEASURES[measure][1](results[setup, solver]):.{digits}f}" for setup in setups),
            ]
        )
        for name, values in published(solver, measure).items():
            table.append([f"paper: {name}", *(f"{value:.2f}" for value in values)])
    return table


def _plot(experiment: Experiment, results: Results, measure: str) -> Figure:
    """A row per noise type and a column per scenario."""
    label, value = MEASURES[measure]
    setups = _setups(experiment, measure)
    noises, scenarios = (
        list(dict.fromkeys(keys)) for keys in ((s.noise for s in setups), map(_scenario, setups))
    )
    figure = Figure(
        figsize=(max(3.3 * len(scenarios), 4.5), 2.6 * len(noises) + 0.5), constrained_layout=True
    )
    figure.suptitle(f"{experiment.title}: {label}")
    grid = figure.subplots(len(noises), len(scenarios), squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        swept = [s for s in setups if (s.noise, _scenario(s)) == (noises[row], scenarios[column])]
        for solver in experiment.solvers:
            x = [getattr(setup, experiment.varied) for setup in swept]
            (line,) = axes.plot(
                x, [value(results[setup, solver]) for setup in swept], ".-", label=solver
            )
            printed = dict(
                zip(
                    _setups(EXPERIMENTS["table1"], measure),
                    published(solver, measure).get(solver, ()),
                    strict=False,
                )
            )
            if measure in ("e_rot", "e_t") and (
                shared := [setup for setup in swept if setup in printed]
            ):
                x = [getattr(setup, experiment.varied) for setup in shared]
                axes.plot(
                    x,
                    [printed[setup] for setup in shared],
                    "x",
                    color=line.get_color(),
                    label=f"{solver}, paper",
                )
        axes.set_title(f"{scenarios[column]}\n{noises[row]}", fontsize=9)
        axes.set(xlabel=_AXIS_LABELS[experiment.varied], ylim=(0, 1.08 * axes.get_ylim()[1]))
        axes.legend(fontsize=8, frameon=False)
    return figure
