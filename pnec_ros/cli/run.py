"""`pnec run` estimates the rotations in a source, and writes a result folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from pnec_ros.base.errors import InputError
from pnec_ros.cli.options import PATH, checked_options, source_options
from pnec_ros.evaluation.folders import default_output
from pnec_ros.two_view.settings import METHODS


@click.command()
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
@click.option(
    "--map", "map_file", type=PATH, help="Start from this map if it exists, and keep it up to date."
)
@source_options
def run(
    source: str,
    output: Path | None,
    config_file: str,
    method: str | None,
    video: Path | None,
    map_file: Path | None,
    **given: Any,
) -> None:
    """Estimate the rotations in SOURCE, and score them if it has ground truth.

    SOURCE is a bag, a video, a folder of images, a KITTI, EuRoC or TUM sequence, a data set's
    root with many of them, or rendered:drive.
    """
    from pnec_ros.base.tables import markdown, write_csv
    from pnec_ros.config import load_config
    from pnec_ros.evaluation.batch import run_sequences, sequence_table
    from pnec_ros.evaluation.run import run_source
    from pnec_ros.evaluation.summary import closing_words
    from pnec_ros.sources.source import Source, find_sequences

    options = checked_options(given)
    config = load_config(config_file)
    output = output or default_output()
    if method:
        config = replace(config, estimator=replace(config.estimator, method=method))
    if video and video.suffix.lower() not in (".mp4", ".avi"):
        raise InputError(f"--video {video} must end in .mp4 or .avi")
    if sequences := find_sequences(source):
        if map_file:
            raise InputError(f"--map takes one sequence, and {source} holds many; name one")
        output.mkdir(parents=True, exist_ok=True)
        runs = run_sequences(sequences, options, config, output, video)
        write_csv(output / "summary.csv", table := sequence_table(runs))
        click.echo(markdown(table))
    else:
        runs = [run_source(Source(source, options), config, output, video, map_file=map_file)]
        click.echo(closing_words(runs[0]))
    click.echo(f"Results: {output}")
    if not sequences:
        click.echo(f"Report: {output / 'report.html'}")
    if faults := [
        f"{each['source']} is incomplete: {each['fault']}" for each in runs if each["fault"]
    ]:
        raise click.ClickException("\n".join(faults))
