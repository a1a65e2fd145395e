"""Turns a plan into a launch description. It must not import OpenCV, which breaks RViz's Qt."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler, Shutdown
from launch.event_handlers import OnProcessExit
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from pnec_ros.geometry.setting import Spec
from pnec_ros.nodes.plan import NodePlan, parse_arguments


def describe(
    specs: Mapping[str, Spec], plan: Callable[[Mapping[str, Any]], list[NodePlan]]
) -> LaunchDescription:
    def start(context: Any) -> list[Any]:
        values = parse_arguments(
            specs, {name: context.launch_configurations[name] for name in specs}
        )
        nodes = [_node(node) for node in plan(values)]
        return [*nodes, *_end_together(nodes), *_rviz(values["rviz"])]

    arguments = [
        DeclareLaunchArgument(name, default_value=spec.text(), description=spec.description)
        for name, spec in specs.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _node(plan: NodePlan) -> Node:
    # Untyped, a folder named 07 would become a number.
    typed = {
        name: ParameterValue(value, value_type=type(value))
        for name, value in plan.parameters.items()
    }
    return Node(
        package="pnec_ros",
        executable=plan.name,
        namespace=plan.namespace or None,
        parameters=[typed],
        remappings=list(plan.remappings.items()),
        output="screen",
    )


def _end_together(nodes: list[Node]) -> list[RegisterEventHandler]:
    """When one node ends they all do, and its failure is the launch's."""

    def ended(event: Any, context: Any) -> Shutdown | None:
        if context.is_shutdown:
            return None
        if event.returncode:
            raise RuntimeError(f"{event.process_name} failed; its own line above says why")
        return Shutdown(reason=f"{event.process_name} is done")

    return [
        RegisterEventHandler(OnProcessExit(target_action=node, on_exit=ended)) for node in nodes
    ]


def _rviz(choice: str) -> list[Node]:
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if choice == "false" or (
        choice == "auto" and not (display and "rviz2" in get_packages_with_prefixes())
    ):
        return []
    layout = Path(get_package_share_directory("pnec_ros"), "resource", "pnec.rviz")
    return [Node(package="rviz2", executable="rviz2", arguments=["-d", str(layout)])]
