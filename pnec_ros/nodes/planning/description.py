"""Turns a plan into a launch description. It must not import OpenCV, which breaks RViz's Qt."""

import atexit
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessExit
from launch.events.process import ShutdownProcess
from launch.logging import get_logger
from launch_ros.actions import Node

from pnec_ros.base.errors import InputError
from pnec_ros.base.setting import Spec
from pnec_ros.nodes.planning.files import parameter_file, rviz_layout
from pnec_ros.nodes.planning.plan import NodePlan, parse_arguments


def describe(
    specs: Mapping[str, Spec],
    plan: Callable[[Mapping[str, Any]], list[NodePlan]],
    owns_launch: bool,
) -> LaunchDescription:
    """Unless it `owns_launch`, no failure of ours ends anything but our own processes."""

    def start(context: Any) -> list[Any]:
        texts = {name: context.launch_configurations[name] for name in specs}
        try:
            values = parse_arguments(specs, texts)
            plans, folder = plan(values), Path(tempfile.mkdtemp(prefix="pnec_ros-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            viewers = _rviz(values, folder)
        except InputError as error:
            if owns_launch:
                raise
            get_logger("pnec_ros").error(f"not starting: {error}")
            return []
        nodes = {each.name: _node(each, folder) for each in plans}
        ours = [*nodes.values(), *viewers]
        on_exit = _end_launch if owns_launch else _ender(ours)
        handlers = [
            RegisterEventHandler(OnProcessExit(target_action=node, on_exit=on_exit))
            for name, node in nodes.items()
            if owns_launch or name != "recorder"  # A robot needs its poses more than a score.
        ]
        return [*handlers, *ours]

    arguments = [
        DeclareLaunchArgument(name, default_value=spec.text(), description=spec.description)
        for name, spec in specs.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def started_alone(file: str) -> bool:
    """Whether the command line names this launch file. launch has no way to ask that."""
    words = [word for word in sys.argv[1:] if not word.startswith("-") and ":=" not in word]
    return words[-2:] == ["pnec_ros", Path(file).name] or any(
        os.path.isfile(word) and os.path.samefile(word, file) for word in words
    )


def _node(plan: NodePlan, folder: Path) -> Node:
    file = folder / f"{plan.name}.yaml"
    file.write_text(parameter_file(plan.parameters), "utf-8")
    return Node(
        package="pnec_ros",
        executable=plan.name,
        namespace=plan.namespace or None,
        parameters=[str(file)],
        remappings=list(plan.remappings.items()),
        output="screen",
    )


def _end_launch(event: Any, context: Any) -> Shutdown | None:
    """A node's failure is the launch's."""
    if context.is_shutdown:
        return None
    if event.returncode:
        raise RuntimeError(f"{event.process_name} failed; its own line above says why")
    return Shutdown(reason=f"{event.process_name} is done")


def _ender(processes: list[Node]) -> Callable[[Any, Any], EmitEvent | None]:
    def end(event: Any, context: Any) -> EmitEvent | None:
        if context.is_shutdown or not event.returncode:
            return None
        return EmitEvent(event=ShutdownProcess(process_matcher=lambda each: each in processes))

    return end


def _rviz(values: Mapping[str, Any], folder: Path) -> list[Node]:
    choice, installed = values["rviz"], "rviz2" in get_packages_with_prefixes()
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if choice == "false" or (choice == "auto" and not (display and installed)):
        return []
    if not installed:
        raise InputError("rviz:=true needs the package rviz2; install it, or leave that out")
    layout = Path(get_package_share_directory("pnec_ros"), "resource", "pnec.rviz").read_text()
    (folder / "pnec.rviz").write_text(rviz_layout(layout, values))
    return [Node(package="rviz2", executable="rviz2", arguments=["-d", str(folder / "pnec.rviz")])]
