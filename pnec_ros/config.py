"""Configuration files: a `tracker` and an `estimator` section, each with any of its settings."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pnec_ros.base.errors import InputError, suggestion
from pnec_ros.base.setting import Settings
from pnec_ros.base.text import read_yaml
from pnec_ros.tracking.settings import TrackerSettings
from pnec_ros.two_view.settings import EstimatorSettings

SECTIONS: dict[str, type[Settings]] = {"tracker": TrackerSettings, "estimator": EstimatorSettings}
BUILT_IN = ("default", "paper")
Group = TypeVar("Group", bound=Settings)


@dataclass(frozen=True)
class Config:
    tracker: TrackerSettings = field(default_factory=TrackerSettings)
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)


def built_in_file(name: str) -> Path:
    """An install keeps them inside the package, and a checkout beside it."""
    installed = Path(__file__).parent / "configs" / f"{name}.yaml"
    return (
        installed
        if installed.exists()
        else Path(__file__).resolve().parents[1] / "config" / installed.name
    )


def load_config(file: Path | str) -> Config:
    """From a YAML file, or by name: "default" or "paper". What a file omits keeps its default."""
    if file in ("", "default"):
        return Config()
    path = built_in_file(str(file)) if file in BUILT_IN else Path(file).expanduser()
    content = read_yaml(path)
    for name in content.keys() - SECTIONS.keys():
        homes = [section for section, kind in SECTIONS.items() if name in kind.specs()]
        remedy = f"indent it under `{homes[0]}:`" if homes else suggestion(name, SECTIONS)
        raise InputError(f"{path}: there is no section {name}; {remedy}")
    return Config(
        _section(path, content, "tracker", TrackerSettings),
        _section(path, content, "estimator", EstimatorSettings),
    )


def _section(path: Path, content: dict[Any, Any], name: str, kind: type[Group]) -> Group:
    values = content.get(name) or {}
    if not isinstance(values, dict):
        raise InputError(f"{path}: {name} must hold `name: value` pairs")
    for key in values.keys() - kind.specs().keys():
        raise InputError(f"{path}: {name} has no setting {key}; {suggestion(key, kind.specs())}")
    try:
        return kind(**values)
    except ValueError as error:
        raise InputError(f"{path}: {name}.{error}") from None
