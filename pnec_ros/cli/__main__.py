"""The `pnec` command. Each subcommand imports what it needs, so that `--help` is quick."""

import logging
from typing import Any

import click

from pnec_ros import __version__
from pnec_ros.base.errors import InputError, one_line, printable
from pnec_ros.cli.calibrate import calibrate
from pnec_ros.cli.convert import convert
from pnec_ros.cli.evaluate import evaluate
from pnec_ros.cli.run import run
from pnec_ros.cli.simulate import simulate


class _OneLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, ImportError) as error:
            raise click.ClickException(str(error)) from None
        except OSError as error:
            raise click.ClickException(
                f"{one_line(error)}; check the path, its permissions and the free space"
            ) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pnec")
def main() -> None:
    """Tell how a camera turned, without ROS."""
    logger = logging.getLogger("pnec_ros")
    logger.handlers = [handler := logging.StreamHandler()]
    handler.setFormatter(_OneLine())
    logger.setLevel(logging.INFO)


for command in (run, calibrate, convert, evaluate, simulate):
    main.add_command(command)

if __name__ == "__main__":
    main(prog_name="pnec")
