"""What keeps the tree in shape."""

import ast
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from pnec_ros import __version__

from support.commands import pnec

ROOT = Path(__file__).parents[1]
CORE = {"base", "geometry"}
LIBRARY = {
    *CORE,
    "tracking",
    "two_view",
    "smoother",
    "inertial",
    "mapping",
    "calibration",
    "config",
    "odometry",
}
OFFLINE = {*LIBRARY, "warm_up", "simulation", "sources", "evaluation"}
MAY_IMPORT = {
    "base": set(),
    "geometry": CORE,
    "tracking": CORE,
    "two_view": CORE,
    "inertial": CORE,
    "smoother": {*CORE, "two_view", "inertial"},
    "mapping": {*CORE, "tracking", "two_view", "smoother", "inertial"},
    "calibration": {*CORE, "odometry", "tracking", "two_view", "smoother", "inertial"},
    "simulation": {*CORE, "two_view", "config"},
    "sources": {*CORE, "simulation", "calibration", "inertial", "config", "warm_up"},
    **dict.fromkeys(("config", "odometry", "warm_up", "_api"), LIBRARY - {"calibration"}),
    **dict.fromkeys(("evaluation", "cli"), OFFLINE),
    "nodes": {*OFFLINE, "msg"},
}
ROS = (
    "rclpy",
    "launch",
    "launch_ros",
    "cv_bridge",
    "ament_index_python",
    "_msgs",
    "_srvs",
    "_interfaces",
)


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_go_one_way_and_ros_stays_in_the_nodes(part):
    files = [*ROOT.glob(f"pnec_ros/{part}/**/*.py"), *ROOT.glob(f"pnec_ros/{part}.py")]
    allowed = {part, "__version__", *MAY_IMPORT[part]}
    assert files
    for file in files:
        for top, *rest in imports(file):
            assert top != "pnec_ros" or rest[0] in allowed, f"{file} imports {rest[0]}"
            assert part == "nodes" or not (top.endswith(ROS) or rest[:1] == ["msg"]), (
                f"{file} imports ROS"
            )


def test_launch_files_import_neither_opencv_nor_numba():
    code = "import sys, pnec_ros.nodes.launch_plan.plan\n"
    code += "sys.exit(bool({'cv2', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_generated_files_are_current():
    for name, text in runpy.run_path(str(ROOT / "scripts/generate.py"))["generated"]().items():
        assert (ROOT / name).read_text() == text, "run: scripts/env python scripts/generate.py"


def test_the_package_and_the_command_have_one_version():
    assert f"<version>{__version__}</version>" in (ROOT / "package.xml").read_text()
    assert __version__ in pnec("--version")
