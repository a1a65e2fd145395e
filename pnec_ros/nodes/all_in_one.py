"""kitti.launch.py's nodes and arguments in one process, where there is no `ros2 launch`."""

import sys
from collections.abc import Iterator

from rclpy.parameter import Parameter

from pnec_ros.base.errors import InputError
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.spinning import spin
from pnec_ros.nodes.estimator import EstimatorNode
from pnec_ros.nodes.launch_plan.plan import KITTI_ARGUMENTS, kitti_plan, parse_arguments
from pnec_ros.nodes.player import PlayerNode
from pnec_ros.nodes.recorder import RecorderNode
from pnec_ros.nodes.tracker import TrackerNode

NODES = {
    "player": PlayerNode,
    "tracker": TrackerNode,
    "estimator": EstimatorNode,
    "recorder": RecorderNode,
}


def _nodes() -> Iterator[BaseNode]:
    texts = {}
    for argument in sys.argv[1:]:
        name, sign, texts[name] = argument.partition(":=")
        if not sign:
            raise InputError(
                f"write {argument} as name:=value; the names are {', '.join(KITTI_ARGUMENTS)}"
            )
    values = parse_arguments(KITTI_ARGUMENTS, texts)
    if values["rviz"] == "true":
        raise InputError("rviz:=true needs a sourced ROS with `ros2 launch` and RViz; leave it out")
    for plan in kitti_plan(values):
        overrides = [Parameter(name, value=value) for name, value in plan.parameters.items()]
        yield NODES[plan.name](namespace=plan.namespace or None, parameter_overrides=overrides)


if __name__ == "__main__":
    spin(_nodes, ros_arguments=[])
