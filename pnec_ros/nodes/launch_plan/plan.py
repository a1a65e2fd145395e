"""Launch arguments, and the nodes and parameters that they stand for. It imports no ROS."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pnec_ros.base.errors import InputError, suggestion
from pnec_ros.base.setting import Settings, Spec
from pnec_ros.config import load_config
from pnec_ros.nodes.launch_plan.options import (
    EstimatorOptions,
    PlayerOptions,
    RecorderOptions,
    SharedOptions,
    TrackerOptions,
)
from pnec_ros.sources.options import RENDERED

PLAYBACK_QUEUE = 8
"""The player has at most so many frames under way, and every queue on their way holds as many."""


@dataclass(frozen=True)
class NodePlan:
    name: str
    parameters: dict[str, Any]
    namespace: str = ""
    remappings: dict[str, str] = field(default_factory=dict)


KITTI_ARGUMENTS = {
    **PlayerOptions.specs(),
    "config": SharedOptions.specs()["config"],
    "output": RecorderOptions.specs()["output"],
    "rviz": Spec(
        "auto",
        "auto starts RViz where it is installed and there is a display.",
        choices=("auto", "true", "false"),
    ),
    "namespace": Spec("", "Of the nodes, their topics and their frames."),
    "map": EstimatorOptions.specs()["map"],
}
ROBOT_ARGUMENTS = {
    "image": Spec("image", "The camera's Image or CompressedImage topic."),
    "camera_info": Spec("", "Its CameraInfo topic. By default the one beside the images."),
    "namespace": KITTI_ARGUMENTS["namespace"],
    "nodes": Spec("tracker,estimator", "Which of tracker, estimator and recorder to start here."),
    "use_sim_time": Spec(False, "Follow /clock."),
    "rviz": replace(KITTI_ARGUMENTS["rviz"], default="false"),
    "config": SharedOptions.specs()["config"],
    **TrackerOptions.specs(),
    **EstimatorOptions.specs(),
    **RecorderOptions.specs(),
}


def parse_arguments(specs: Mapping[str, Spec], texts: Mapping[str, str]) -> dict[str, Any]:
    values = {name: spec.default for name, spec in specs.items()}
    for name, text in texts.items():
        if name not in specs:
            raise InputError(f"there is no argument {name}; {suggestion(name, specs)}")
        try:
            values[name] = specs[name].parse(name, text)
        except ValueError as error:
            raise InputError(str(error)) from None
    return values


def is_ours(name: str, spec: Spec, text: str) -> bool:
    """Whether a parent's argument can be meant for ours of that name. Many launch files have a
    `camera`, a `config`, a `map` or an `imu` of their own."""
    try:
        spec.parse(name, text)
        if name == "config":
            load_config(text)
    except ValueError:
        return False
    if name == "map" and text.lower().endswith((".yaml", ".yml", ".pgm", ".pbstream")):
        return False  # Nav2's.
    is_switch = text.lower() in ("true", "false")
    return not is_switch or spec.kind is bool or bool(spec.choices)


def viewer_plan(values: Mapping[str, Any]) -> NodePlan:
    """The node that draws for RViz. The view of a recording follows its path."""
    parameters = {name: values[name] for name in ("base_frame", "odom_frame") if name in values}
    parameters |= {"playback": "bag" in values, "use_sim_time": values.get("use_sim_time", True)}
    return NodePlan("viewer", parameters, _namespace(values))


def kitti_plan(values: Mapping[str, Any]) -> list[NodePlan]:
    shared = {"use_sim_time": True, "lossless": True, "config": values["config"]}
    gyro = {"imu": "imu", "imu_wait_s": 1.0} if values["imu"] else {}
    label = "SYNTHETIC" if values["bag"].startswith(RENDERED) else ""
    plans = [
        NodePlan("player", _pick(values, PlayerOptions)),
        NodePlan(
            "tracker",
            {
                **shared,
                "mask": values["mask"],
                "rectified": "false",
                "label": label,
            },
        ),
        NodePlan("estimator", {**shared, **gyro, "map": values["map"]}),
        NodePlan("recorder", {**shared, "output": values["output"]}),
    ]
    return [replace(plan, namespace=_namespace(values)) for plan in plans]


def robot_plan(values: Mapping[str, Any]) -> list[NodePlan]:
    groups = {"tracker": TrackerOptions, "estimator": EstimatorOptions, "recorder": RecorderOptions}
    names = dict.fromkeys(values["nodes"].replace(",", " ").split() or [""])
    for name in names.keys() - groups.keys():
        raise InputError(f"nodes:= has no node {name!r}; {suggestion(name, groups)}")
    folder, slash, _ = values["image"].removesuffix("/compressed").rpartition("/")
    topics = {
        "image": values["image"],
        "camera_info": values["camera_info"] or f"{folder}{slash}camera_info",
    }
    shared = {name: values[name] for name in ("use_sim_time", "config")}
    return [
        NodePlan(
            name,
            {**shared, **_pick(values, groups[name])},
            _namespace(values),
            topics if name == "tracker" else {},
        )
        for name in names
    ]


def _pick(values: Mapping[str, Any], group: type[Settings]) -> dict[str, Any]:
    return {name: values[name] for name in group.specs()}


def _namespace(values: Mapping[str, Any]) -> str:
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", values["namespace"], re.ASCII):
        raise InputError(
            f"namespace:={values['namespace']} is no ROS name; "
            "use letters, digits and _, and begin with a letter"
        )
    return str(values["namespace"].rstrip("/"))
