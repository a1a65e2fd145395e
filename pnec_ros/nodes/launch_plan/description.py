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
    GroupAction,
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
from pnec_ros.nodes.launch_plan.files import parameter_file, rviz_layout
from pnec_ros.nodes.launch_plan.plan import NodePlan, parse_arguments, viewer_plan
from pnec_ros.nodes.launch_plan.scope import own_arguments


def describe(
    specs: Mapping[str, Spec],
    plan: Callable[[Mapping[str, Any]], list[NodePlan]],
    owns_launch: bool,
) -> LaunchDescription:
    """Unless it `owns_launch`, no failure of ours ends anything but our own processes."""

    def start(context: Any) -> list[Any]:
        try:
            values = parse_arguments(specs, own_arguments(specs, context))
            plans = plan(values)
            folder = Path(tempfile.mkdtemp(prefix="pnec_ros-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            windows = _rviz(values, folder, context.launch_configurations.get("ros_namespace", ""))
        except InputError as error:
            if owns_launch:
                raise
            get_logger("pnec_ros").error(f"not starting: {error}")
            return []
        nodes = {each.name: _node(each, folder) for each in plans}
        viewers = [*windows, _node(viewer_plan(values), folder)] if windows else []
        ours = [*nodes.values(), *viewers]
        exits: dict[Node, Callable[..., Any]]
        if owns_launch:
            ending = _Ending(watched=bool(windows))
            exits = dict.fromkeys(nodes.values(), ending.node_exited)
            exits |= dict.fromkeys(windows, ending.rviz_exited)
        else:  # A robot needs its poses more than a score.
            exits = {node: _ender(ours) for name, node in nodes.items() if name != "recorder"}
        handlers = (OnProcessExit(target_action=node, on_exit=call) for node, call in exits.items())
        return [*map(RegisterEventHandler, handlers), *ours]

    arguments = [
        DeclareLaunchArgument(name, default_value=spec.text(), description=spec.description)
        for name, spec in specs.items()
    ]
    # The declarations serve --show-args. Their group keeps the defaults out of a parent's scope.
    return LaunchDescription([OpaqueFunction(function=start), GroupAction(arguments)])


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


class _Ending:
    """A node's failure is the launch's. Once a node is done, the launch ends as soon as no RViz is
    open, so that a finished playback stays to be looked at."""

    def __init__(self, watched: bool) -> None:
        self._watched, self._done = watched, False

    def node_exited(self, event: Any, context: Any) -> Shutdown | None:
        if event.returncode and not context.is_shutdown:
            raise RuntimeError(f"{event.process_name} failed; its own line above says why")
        if self._watched and not self._done and not context.is_shutdown:
            get_logger("pnec_ros").info("Done. Close RViz, or press Ctrl-C, to end the launch.")
        self._done = True
        return self._end(context)

    def rviz_exited(self, event: Any, context: Any) -> Shutdown | None:
        self._watched = False
        return self._end(context)

    def _end(self, context: Any) -> Shutdown | None:
        ends = self._done and not self._watched and not context.is_shutdown
        return Shutdown(reason="the run is over") if ends else None


def _ender(processes: list[Node]) -> Callable[[Any, Any], EmitEvent | None]:
    def end(event: Any, context: Any) -> EmitEvent | None:
        if context.is_shutdown or not event.returncode:
            return None
        return EmitEvent(event=ShutdownProcess(process_matcher=lambda each: each in processes))

    return end


def _rviz(values: Mapping[str, Any], folder: Path, pushed_namespace: str) -> list[Node]:
    choice = values["rviz"]
    installed = "rviz2" in get_packages_with_prefixes()
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if choice == "false" or (choice == "auto" and not (display and installed)):
        return []
    if not installed:
        raise InputError("rviz:=true needs the package rviz2; install it, or leave that out")
    name = "playback.rviz" if "bag" in values else "pnec.rviz"
    layout = Path(get_package_share_directory("pnec_ros"), "resource", name).read_text()
    (folder / name).write_text(rviz_layout(layout, values, pushed_namespace))
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=values["namespace"].rstrip("/") or None,
            arguments=["-d", str(folder / name)],
            parameters=[{"use_sim_time": values.get("use_sim_time", True)}],
        )
    ]
