"""`pnec convert` writes any source as a ROS 2 bag."""

from pathlib import Path
from typing import Any

import click

from pnec_ros.cli.options import PATH, checked_options, source_options


@click.command()
@click.argument("source")
@click.argument("bag", type=PATH)
@source_options
def convert(source: str, bag: Path, **given: Any) -> None:
    """Write SOURCE as the ROS 2 bag BAG, with its calibration and ground truth."""
    from pnec_ros.sources.bags.writer import write_bag
    from pnec_ros.sources.source import Source

    write_bag(bag, Source(source, checked_options(given)))
    click.echo(f"Wrote {bag}")
