"""`pnec calibrate` finds a calibration from footage, and writes it as a ROS camera YAML."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pnec_ros.cli.options import PATH, checked_options, source_options
from pnec_ros.evaluation.folders import check_writable, keep_earlier

if TYPE_CHECKING:
    from pnec_ros.calibration.self_calibration import SelfCalibration
    from pnec_ros.geometry.camera import Camera


@click.command()
@click.argument("source")
@click.option(
    "--output",
    "-o",
    type=PATH,
    default="camera.yaml",
    show_default=True,
    help="The ROS camera YAML.",
)
@source_options
def calibrate(source: str, output: Path, **given: Any) -> None:
    """Find the lens and the shutter of the camera that filmed SOURCE, with no checkerboard.

    The camera has to turn. With --imu, it finds the gyro's extrinsic rotation and time offset too.
    """
    from pnec_ros.base.tables import markdown
    from pnec_ros.inertial.report import describe
    from pnec_ros.sources.source import Source

    check_writable(output.parent)
    if output.is_dir():
        raise click.ClickException(
            f"{output} is a folder; name a file, such as {output / 'camera.yaml'}"
        )
    opened = Source(source, checked_options(given), calibrate=True)
    assert opened.found is not None
    output.parent.mkdir(parents=True, exist_ok=True)
    keep_earlier(output.parent, (output.name,))
    output.write_text(opened.camera_yaml() or "")
    click.echo(markdown(_table(opened.found, opened.camera, opened.stated)))
    if opened.found.gyro:
        click.echo(f"The gyro: {describe(opened.found.gyro)}")
    if opened.stated:
        click.echo(_difference(opened.found, opened.camera, opened.stated))
    click.echo(f"Wrote {output}")


def _table(found: "SelfCalibration", camera: "Camera", stated: "Camera | None") -> list[list[str]]:
    def values(each: "Camera") -> list[float | None]:
        readout_ms = None if each.readout_s is None else 1e3 * each.readout_s
        return [each.fx, *(*each.distortion, 0.0, 0.0)[:2], each.cx, each.cy, readout_ms]

    names = ("focal length, px", "k1", "k2", "cx, px", "cy, px", "readout, ms")
    sigmas = found.sigmas * (camera.fx, 1, 1, found.lens.diagonal, found.lens.diagonal, 1e3)
    table = [["", "Found", "1 sigma"], ["model", camera.model, ""]]
    for name, value, sigma, free in zip(names, values(camera), sigmas, found.free, strict=True):
        table.append([name, f"{value:.4g}", f"{sigma:.2g}" + ("" if free else ", so held")])
    if stated:
        column = ["Given", stated.model, *("" if x is None else f"{x:.4g}" for x in values(stated))]
        table = [[*row, cell] for row, cell in zip(table, column, strict=True)]
    return table


def _difference(found: "SelfCalibration", camera: "Camera", stated: "Camera") -> str:
    from pnec_ros.calibration.self_calibration import orientations
    from pnec_ros.geometry.rotations import angle_between

    ours, theirs = (orientations(found.tracks, each) for each in (camera, stated))
    apart = math.degrees(max(map(angle_between, ours, theirs)))
    return (
        f"With the given calibration, the orientation drifts up to {apart:.2f} degrees from that "
        f"with the found one, over these {len(ours)} frames. The focal lengths alone make "
        f"{360 * abs(stated.fx / camera.fx - 1):.1f} degrees in a full turn."
    )
