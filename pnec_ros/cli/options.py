"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from pnec_ros.base.errors import InputError
from pnec_ros.sources.options import SourceOptions

PATH = click.Path(path_type=Path, readable=False)


def source_options(command: Callable[..., None]) -> Callable[..., None]:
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


def checked_options(options: dict[str, Any]) -> SourceOptions:
    try:
        return SourceOptions(**options)
    except ValueError as error:
        raise InputError(f"--{error}") from None
