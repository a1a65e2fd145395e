"""Tracks a live camera and publishes how it turns."""

from launch import LaunchDescription

from pnec_ros.nodes.launch_plan.description import describe, started_alone
from pnec_ros.nodes.launch_plan.plan import ROBOT_ARGUMENTS, robot_plan


def generate_launch_description() -> LaunchDescription:
    return describe(ROBOT_ARGUMENTS, robot_plan, owns_launch=started_alone(__file__))
