"""Writes config/default.yaml and docs/parameters.md from the settings. A test checks both."""

import textwrap
from collections.abc import Mapping
from pathlib import Path

import yaml

from pnec_ros.base.setting import Spec
from pnec_ros.config import SECTIONS
from pnec_ros.nodes.launch_plan import options
from pnec_ros.nodes.launch_plan.plan import KITTI_ARGUMENTS, ROBOT_ARGUMENTS

NOTICE = "Generated from the settings by scripts/generate.py."
INTRODUCTION = """\
# Parameters

Each name is a ROS parameter of its node. The two groups of settings also go in a config file, under
`tracker:` and `estimator:`, and can be changed while the nodes run. The rest are read at the start,
and are arguments of the launch file that starts the node. The player's are also the options of
`pnec run` and `pnec convert`: `truth_frame` is `--truth-frame`.
"""
NODES = {
    "Tracker node": options.TrackerOptions,
    "Estimator node": options.EstimatorOptions,
    "Recorder node": options.RecorderOptions,
    "Viewer node": options.ViewerOptions,
    "Player node": options.PlayerOptions,
}


def _values(spec: Spec) -> str:
    limits = "{:.10g} to {:.10g}".format(*spec.limits) if spec.limits else ""
    limits = f"auto, or {limits}" if spec.automatic else limits
    return ", ".join(spec.choices) or f"{limits} {spec.unit}".strip()


def _table(title: str, specs: Mapping[str, Spec]) -> str:
    rows = (
        f"| `{name}` | {spec.text() and f'`{spec.text()}`'} | {_values(spec)} | "
        f"{spec.description} |"
        for name, spec in specs.items()
    )
    return "\n".join(
        (f"## {title}\n", "| Name | Default | Values | Meaning |", "|---|---|---|---|", *rows, "")
    )


def _parameters() -> str:
    groups = {f"{name.capitalize()} settings": kind for name, kind in SECTIONS.items()}
    groups |= {**NODES, "Tracker, estimator and recorder": options.SharedOptions}
    listed = {name for kind in groups.values() for name in kind.specs()}
    tables = [_table(title, kind.specs()) for title, kind in groups.items()]
    for launch, arguments in (("pnec", ROBOT_ARGUMENTS), ("kitti", KITTI_ARGUMENTS)):
        own = {name: spec for name, spec in arguments.items() if name not in listed}
        tables.append(_table(f"Further arguments of {launch}.launch.py", own))
    return "\n".join((f"<!-- {NOTICE} -->", INTRODUCTION, *tables))


def _default_config() -> str:
    lines = [f"# {NOTICE} A copy needs only what it changes."]
    for section, kind in SECTIONS.items():
        lines.append(f"{section}:")
        for name, spec in kind.specs().items():
            comment = f"{spec.description} ({_values(spec)})".removesuffix(" ()")
            lines += textwrap.wrap(comment, 100, initial_indent="  # ", subsequent_indent="  # ")
            lines.append(f"  {yaml.safe_dump({name: spec.default}).strip()}")
    return "\n".join((*lines, ""))


def generated() -> dict[str, str]:
    return {"config/default.yaml": _default_config(), "docs/parameters.md": _parameters()}


if __name__ == "__main__":
    for name, text in generated().items():
        (Path(__file__).parents[1] / name).write_text(text)
