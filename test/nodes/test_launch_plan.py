"""What the launch files make of their arguments."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from pnec_ros.base.errors import InputError
from pnec_ros.nodes.launch_plan.files import parameter_file, rviz_layout
from pnec_ros.nodes.launch_plan.plan import (
    KITTI_ARGUMENTS,
    ROBOT_ARGUMENTS,
    is_ours,
    kitti_plan,
    parse_arguments,
    robot_plan,
    viewer_plan,
)

ROOT = Path(__file__).parents[2]
LAYOUTS = {name: (ROOT / f"resource/{name}.rviz").read_text() for name in ("pnec", "playback")}


def test_rcl_reads_every_parameter_as_it_was_meant(tmp_path):
    rclpy = pytest.importorskip("rclpy", reason="needs ROS 2; use scripts/test")
    texts = ["08", "09.", "1e3", "0x1F", "n", "Off", ".inf", "nan", "", 'a "b" #c: \\d', "é", "[1]"]
    meant = {f"p{k}": value for k, value in enumerate([*texts, 1e-07, 2.0, 3, True])}
    (file := tmp_path / "p.yaml").write_text(parameter_file(meant), "utf-8")
    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(file)], context=context)
    node = rclpy.create_node(
        "reader", context=context, automatically_declare_parameters_from_overrides=True
    )
    read = {name: node.get_parameter(name).value for name in meant}
    node.destroy_node()
    rclpy.shutdown(context=context)
    assert repr(read) == repr(meant)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_the_layout_follows_the_namespace(layout):
    values = parse_arguments(ROBOT_ARGUMENTS, {"namespace": "rear"})
    view = yaml.safe_load(rviz_layout(layout, values, "/robot"))["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == "robot/rear/pnec_view"
    assert {each["Topic"]["Value"][:17] for each in view["Displays"]} == {"/robot/rear/pnec/"}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_the_window_state_names_every_dock(layout):
    layout = yaml.safe_load(layout)
    state = bytes.fromhex(layout["Window Geometry"]["QMainWindow State"])
    images = [d for d in layout["Visualization Manager"]["Displays"] if "Image" in d["Class"]]
    assert images
    assert all(each["Name"].encode("utf-16-be") in state for each in layout["Panels"] + images)


def test_a_playback_runs_in_its_namespace_and_on_its_clock():
    values = parse_arguments(KITTI_ARGUMENTS, {"namespace": "left"})
    assert {plan.namespace for plan in (*kitti_plan(values), viewer_plan(values))} == {"left"}
    assert viewer_plan(values).parameters == {"playback": True, "use_sim_time": True}


@pytest.mark.parametrize(
    ("name", "text", "ours"),
    [
        ("camera", "front", False),
        ("camera", "1", True),
        ("config", str(ROOT / "config/ekf.yaml"), False),
        ("config", "paper", True),
        ("imu", "true", False),
        ("imu", "/imu/data", True),
        ("use_sim_time", "True", True),
        ("rviz", "false", True),
    ],
)
def test_a_parents_argument_is_inherited_only_if_it_can_be_ours(name, text, ours):
    assert is_ours(name, ROBOT_ARGUMENTS[name], text) is ours


@pytest.mark.parametrize("name", ["large_images", "lossy_link"])
def test_a_dds_profile_opens_no_network_and_fits_a_containers_shared_memory(name):
    profile = ElementTree.parse(ROOT / f"config/{name}.xml")
    assert profile.findall(".//{*}participant")
    assert {each.text for each in profile.iterfind(".//{*}type")} <= {"SHM"}
    assert 4 * sum(int(each.text) for each in profile.iterfind(".//{*}segment_size")) < 60e6


def test_the_ekf_has_a_yaw_rate_while_the_camera_is_blind():
    given = yaml.safe_load((ROOT / "config/ekf.yaml").read_text())["ekf_filter_node"]
    assert [given["ros__parameters"][f"{name}_config"][11] for name in ("odom0", "twist0")] == [
        True,
        True,
    ]


@pytest.mark.parametrize("namespace", ["08", "rear cam", "a//b", "left-1"])
def test_a_bad_namespace_is_refused_before_launch_ros_raises(namespace):
    with pytest.raises(InputError, match="no ROS name"):
        robot_plan(parse_arguments(ROBOT_ARGUMENTS, {"namespace": namespace}))
