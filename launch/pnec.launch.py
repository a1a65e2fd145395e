"""Tracks a live camera and publishes how it turns."""

from launch import LaunchDescription

from pnec_ros.nodes.launching import describe
from pnec_ros.nodes.plan import ROBOT_ARGUMENTS, robot_plan


def generate_launch_description() -> LaunchDescription:
    return describe(ROBOT_ARGUMENTS, robot_plan)
