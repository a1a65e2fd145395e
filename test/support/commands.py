"""The `pnec` command, run in this process."""

import json

from click.testing import CliRunner

from pnec_ros.cli.__main__ import main


def pnec(*arguments, code=0):
    """What it printed."""
    result = CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )
    assert result.exit_code == code, result.output
    return result.output


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())
