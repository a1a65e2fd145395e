"""What was written for a release, or by it, goes on working."""

import importlib.util
import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import yaml

from pnec_ros import load_config
from pnec_ros.nodes.planning.plan import KITTI_ARGUMENTS, ROBOT_ARGUMENTS

from support import interface
from support.commands import metrics, pnec

V1 = Path(__file__).with_name("v1")
RELEASED = yaml.safe_load((V1 / "interface.yaml").read_text())


@pytest.mark.parametrize("name", RELEASED["library"])
def test_arguments_keep_their_order_and_defaults_and_new_ones_are_optional(name):
    old, new = RELEASED["library"][name], interface.library()[name]
    assert new[: len(old)] == old
    assert all(added[-1] != "required" for added in new[len(old) :])


def test_flags_launch_arguments_and_entry_points_remain():
    for name, flags in RELEASED["commands"].items():
        assert set(flags) <= set(interface.commands()[name])
    for name, specs in (("kitti", KITTI_ARGUMENTS), ("pnec", ROBOT_ARGUMENTS)):
        assert RELEASED["launch"][name].items() <= {k: s.text() for k, s in specs.items()}.items()
    assert all(map(importlib.util.find_spec, RELEASED["modules"]))


@pytest.mark.parametrize("name", RELEASED["messages"])
def test_messages_keep_their_fields(name):
    lines = (V1.parents[2] / f"msg/{name}.msg").read_text().splitlines()
    declared = [" ".join(line.partition("#")[0].split()) for line in lines]
    old = RELEASED["messages"][name]
    assert set(old) <= set(declared)
    assert [x for x in declared if x and "=" not in x] == [x for x in old if "=" not in x]


@pytest.mark.parametrize("name", ["default", "paper"])
def test_config_files_give_their_values(name):
    loaded = asdict(load_config(V1 / f"config/{name}.yaml"))
    for section, values in yaml.safe_load((V1 / f"config/{name}.yaml").read_text()).items():
        assert values.items() <= loaded[section].items()


def test_the_stored_paper_config_is_still_the_papers_system(clip):
    stored, built_in = (clip.first(6).estimates(c)[-1] for c in (V1 / "config/paper.yaml", "paper"))
    np.testing.assert_array_equal(stored.R_world_camera, built_in.R_world_camera)


def test_a_result_folder_is_scored_as_then():
    old = metrics(V1 / "results")
    expected = f"RPE_1 {old['rpe_1_deg']:.4f} deg, RPE_n {old['rpe_n_deg']:.4f} deg; 8 frames"
    assert expected in pnec("evaluate", V1 / "results")


def test_a_converted_bag_runs_and_writes_all_that_a_result_held(tmp_path):
    shutil.copytree(V1 / "results", out := tmp_path / "out")
    pnec("run", V1 / "converted", "--output", out)
    new, old = metrics(out), json.loads((V1 / "results/metrics.json").read_text())
    assert (new["frames"], new["frames_with_truth"], new["lost_frames"]) == (5, 5, 0)
    assert new["rpe_1_deg"] < 0.1
    assert old.keys() <= new.keys()
    assert np.loadtxt(out / "trajectory.tum").shape == (5, 8)
    for file in (V1 / "results").iterdir():
        assert (out / "earlier-1" / file.name).read_bytes() == file.read_bytes()
        if file.suffix in (".csv", ".tum"):
            assert (out / file.name).read_text().startswith(file.read_text().partition("\n")[0])
