"""Any order of images, tracks, samples, stamps and resets gives outputs that are finite or marked
unknown, and no kernel reads or writes out of bounds."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest


def run_with_bounds_checks(machine):
    path = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [sys.executable, "-m", "support.any_order", machine],
        cwd=Path(__file__).parent,
        env={**os.environ, "NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-6000:]


def test_the_library_and_then_the_nodes():
    """One test, so that the checked kernels are compiled once, and before a node waits for them."""
    run_with_bounds_checks("library")
    if not importlib.util.find_spec("pnec_ros.msg"):
        pytest.skip("the library passed; the nodes need ROS 2, so use scripts/test")
    run_with_bounds_checks("nodes")
