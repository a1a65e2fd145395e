"""The `pnec` command. Each subcommand imports what it needs, so that `--help` is quick."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from pnec_ros.estimation.settings import METHODS
from pnec_ros.evaluation.folders import default_output, keep_earlier
from pnec_ros.sources.errors import InputError, suggestion
from pnec_ros.sources.options import TRAJECTORY_FORMATS, SourceOptions

PATH = click.Path(path_type=Path, readable=False)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, ImportError) as error:
            raise click.ClickException(str(error)) from None
        except OSError as error:
            raise click.ClickException(
                f"{error}; check the path, its permissions and the free space"
            ) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
def main() -> None:
    """Tell how a camera turned, without ROS."""
    logger = logging.getLogger("pnec_ros")
    logger.handlers = [logging.StreamHandler()]
    logger.setLevel(logging.INFO)


def _source_options(command: Callable[..., None]) -> Callable[..., None]:
    for name, spec in reversed(SourceOptions.specs().items()):
        kind: Any = click.Choice(spec.choices) if spec.choices else type(spec.default)
        flag = f"--{name.replace('_', '-')}"
        command = click.option(
            flag,
            type=kind,
            default=spec.default,
            help=spec.description,
            show_default=bool(spec.default),
        )(command)
    return command


def _checked(options: dict[str, Any]) -> SourceOptions:
    try:
        return SourceOptions(**options)
    except ValueError as error:
        raise InputError(f"--{error}") from None


@main.command()
@click.argument("source")
@click.option(
    "--output", "-o", type=PATH, help="The result folder.  [default: pnec_results/DATE-TIME]"
)
@click.option(
    "--config", "config_file", default="default", help='A YAML file of settings, or "paper".'
)
@click.option("--method", type=click.Choice(METHODS), help="Instead of the config's.")
@click.option(
    "--video", type=PATH, help="Also write the tracks, ellipses and axes to this .mp4 or .avi."
)
@_source_options
def run(
    source: str,
    output: Path | None,
    config_file: str,
    method: str | None,
    video: Path | None,
    **given: Any,
) -> None:
    """Estimate the rotations in SOURCE, and score them if it has ground truth.

    SOURCE is a bag, a video, a folder of images, a KITTI, EuRoC or TUM sequence, a data set's
    root with many of them, or rendered:drive.
    """
    from pnec_ros.config import load_config
    from pnec_ros.evaluation.batch import run_sequences, sequence_table
    from pnec_ros.evaluation.history import summary
    from pnec_ros.evaluation.run import run_source
    from pnec_ros.evaluation.tables import markdown, write_csv
    from pnec_ros.sources.source import Source, find_sequences

    options, config, output = _checked(given), load_config(config_file), output or default_output()
    if method:
        config = replace(config, estimator=replace(config.estimator, method=method))
    if video and video.suffix.lower() not in (".mp4", ".avi"):
        raise InputError(f"--video {video} must end in .mp4 or .avi")
    if sequences := find_sequences(source):
        output.mkdir(parents=True, exist_ok=True)
        runs = run_sequences(sequences, options, config, output, video)
        write_csv(output / "summary.csv", table := sequence_table(runs))
        click.echo(markdown(table))
    else:
        runs = [run_source(Source(source, options), config, output, video)]
        click.echo(f"{runs[0]['source']}: {summary(runs[0])}")
    click.echo(f"Results: {output}")
    if faults := [
        f"{each['source']} is incomplete: {each['fault']}" for each in runs if each["fault"]
    ]:
        raise InputError("\n".join(faults))


@main.command()
@click.argument("source")
@click.argument("bag", type=PATH)
@_source_options
def convert(source: str, bag: Path, **given: Any) -> None:
    """Write SOURCE as the ROS 2 bag BAG, with its calibration and ground truth."""
    from pnec_ros.sources.bags.writer import write_bag
    from pnec_ros.sources.source import Source

    write_bag(bag, Source(source, _checked(given)))
    click.echo(f"Wrote {bag}")


@main.command()
@click.argument("estimate", type=PATH)
@click.argument("reference", type=PATH, required=False)
@click.option(
    "--truth-format",
    type=click.Choice(TRAJECTORY_FORMATS),
    default="auto",
    help="The reference's format.",
)
@click.option("--times", type=PATH, help="The times.txt of a reference in KITTI's format.")
def evaluate(estimate: Path, reference: Path | None, truth_format: str, times: Path | None) -> None:
    """Print the RPE of ESTIMATE, a trajectory file or a result folder.

    REFERENCE is a TUM, KITTI or EuRoC trajectory, a sequence or a bag. A result folder's own
    ground truth is the default.
    """
    from pnec_ros.evaluation.compare import compare
    from pnec_ros.evaluation.history import summary

    metrics = compare(estimate, reference, truth_format, times)
    click.echo(summary(metrics))
    if metrics["fault"]:
        click.echo(f"The run is incomplete: {metrics['fault']}")


@main.command()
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
    from pnec_ros.evaluation.simulation.experiments import EXPERIMENTS, PAIR, run_experiments
    from pnec_ros.evaluation.simulation.presentation import present
    from pnec_ros.evaluation.simulation.solvers import import_poselib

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


if __name__ == "__main__":
    main(prog_name="pnec")
