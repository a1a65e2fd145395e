"""Plays a recording through the tracker and the estimator, scores it, and ends by itself."""

from launch import LaunchDescription

from pnec_ros.nodes.launch_plan.description import describe
from pnec_ros.nodes.launch_plan.plan import KITTI_ARGUMENTS, kitti_plan


def generate_launch_description() -> LaunchDescription:
    return describe(KITTI_ARGUMENTS, kitti_plan, owns_launch=True)
