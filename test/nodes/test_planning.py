"""What the launch files make of their arguments."""

from pathlib import Path

import pytest
import yaml

from pnec_ros.base.errors import InputError
from pnec_ros.nodes.planning.files import parameter_file, rviz_layout
from pnec_ros.nodes.planning.plan import ROBOT_ARGUMENTS, parse_arguments, robot_plan

LAYOUT = (Path(__file__).parents[2] / "resource/pnec.rviz").read_text()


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


def test_the_layout_follows_the_namespace_and_the_frames():
    values = parse_arguments(ROBOT_ARGUMENTS, {"namespace": "/rear", "child_frame": "08"})
    view = yaml.safe_load(rviz_layout(LAYOUT, values))["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == "rear/pnec_odom"
    topics = [each["Topic"]["Value"] for each in view["Displays"] if "Topic" in each]
    assert {topic[:11] for topic in topics} == {"/rear/pnec/"}
    assert {"08", "rear/pnec_truth"} < {each.get("Reference Frame") for each in view["Displays"]}


def test_the_window_state_names_every_dock():
    layout = yaml.safe_load(LAYOUT)
    state = bytes.fromhex(layout["Window Geometry"]["QMainWindow State"])
    images = [d for d in layout["Visualization Manager"]["Displays"] if "Image" in d["Class"]]
    assert images
    assert all(each["Name"].encode("utf-16-be") in state for each in layout["Panels"] + images)


@pytest.mark.parametrize("namespace", ["08", "rear cam", "a//b", "left-1"])
def test_a_bad_namespace_is_refused_before_launch_ros_raises(namespace):
    with pytest.raises(InputError, match="no ROS name"):
        robot_plan(parse_arguments(ROBOT_ARGUMENTS, {"namespace": namespace}))
