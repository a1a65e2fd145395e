"""`pnec evaluate` scores a trajectory against a ground truth."""

from pathlib import Path

import click

from pnec_ros.cli.options import PATH
from pnec_ros.sources.options import TRAJECTORY_FORMATS


@click.command()
@click.argument("estimate", type=PATH)
@click.argument("reference", type=PATH, required=False)
@click.option(
    "--truth-format",
    type=click.Choice(TRAJECTORY_FORMATS),
    default="auto",
    help="The reference's format.",
)
@click.option("--times", type=PATH, help="A time for each pose of the file in KITTI's format.")
@click.option(
    "--estimate-format",
    type=click.Choice(TRAJECTORY_FORMATS),
    default="auto",
    help="The estimate's.",
)
def evaluate(
    estimate: Path,
    reference: Path | None,
    truth_format: str,
    times: Path | None,
    estimate_format: str,
) -> None:
    """Print the RPE of ESTIMATE, a trajectory file or a result folder.

    REFERENCE is a TUM, KITTI or EuRoC trajectory, a sequence or a bag. A result folder's own
    ground truth is the default.
    """
    from pnec_ros.evaluation.compare import compare
    from pnec_ros.evaluation.history import summary

    metrics = compare(estimate, reference, truth_format, times, estimate_format)
    click.echo(summary(metrics))
    if metrics["fault"]:
        click.echo(f"The run is incomplete: {metrics['fault']}")
