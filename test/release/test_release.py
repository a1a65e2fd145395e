"""What was written for a release, or by it, goes on working."""

import importlib.util
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import yaml

from pnec_ros import load_config
from pnec_ros.calibration.files import read_calibration
from pnec_ros.nodes.launch_plan.plan import KITTI_ARGUMENTS, ROBOT_ARGUMENTS

from support import interface
from support.commands import metrics, pnec

V1, V2 = FOLDERS = [Path(__file__).with_name(name) for name in ("v1", "v2")]
RELEASED = {each.name: yaml.safe_load((each / "interface.yaml").read_text()) for each in FOLDERS}
each_release = pytest.mark.parametrize("folder", FOLDERS, ids=RELEASED)


def each_entry(section):
    entries = {
        f"{release}-{name}": (name, old)
        for release, sections in RELEASED.items()
        for name, old in sections[section].items()
    }
    return pytest.mark.parametrize(("name", "old"), entries.values(), ids=entries)


@each_entry("library")
def test_arguments_keep_their_order_and_defaults_and_new_ones_are_optional(name, old):
    new = interface.library()[name]
    assert new[: len(old)] == old
    assert all(added[-1] != "required" for added in new[len(old) :])


@pytest.mark.parametrize("released", RELEASED.values(), ids=RELEASED)
def test_flags_launch_arguments_and_entry_points_remain(released):
    for name, flags in released["commands"].items():
        assert set(flags) <= set(interface.commands()[name])
    for name, specs in (("kitti", KITTI_ARGUMENTS), ("pnec", ROBOT_ARGUMENTS)):
        assert released["launch"][name].items() <= {k: s.text() for k, s in specs.items()}.items()
    assert all(map(importlib.util.find_spec, released["modules"]))


@each_entry("messages")
def test_messages_keep_their_fields(name, old):
    lines = (V1.parents[2] / f"msg/{name}.msg").read_text().splitlines()
    declared = [" ".join(line.partition("#")[0].split()) for line in lines]
    assert set(old) <= set(declared)
    assert [x for x in declared if x and "=" not in x] == [x for x in old if "=" not in x]


@each_release
@pytest.mark.parametrize("name", ["default", "paper"])
def test_config_files_give_their_values(folder, name):
    loaded = asdict(load_config(folder / f"config/{name}.yaml"))
    for section, values in yaml.safe_load((folder / f"config/{name}.yaml").read_text()).items():
        assert values.items() <= loaded[section].items()


@each_release
def test_the_stored_paper_config_is_still_the_papers_system(folder, clip):
    configs = folder / "config/paper.yaml", "paper"
    stored, built_in = (clip.first(6).estimates(config)[-1] for config in configs)
    np.testing.assert_array_equal(stored.R_world_camera, built_in.R_world_camera)


@each_release
def test_a_result_folder_is_scored_as_then(folder):
    old = metrics(folder / "results")
    expected = f"RPE_1 {old['rpe_1_deg']:.4f} deg, RPE_n {old['rpe_n_deg']:.4f} deg; 8 frames"
    assert expected in pnec("evaluate", folder / "results")


def test_a_stored_calibration_is_read_whole():
    stored = yaml.safe_load((V2 / "camera.yaml").read_text())
    calibration = read_calibration(V2 / "camera.yaml")
    camera = calibration.camera(640, 480)
    assert camera.K.ravel().tolist() == stored["camera_matrix"]["data"]
    assert (camera.focal_sigma, camera.readout_s) == (stored["focal_sigma"], stored["readout_s"])
    assert calibration.gyro_offset_s == stored["gyro_offset_s"]
    np.testing.assert_allclose(calibration.R_camera_gyro.ravel(), stored["R_camera_gyro"]["data"])


@each_release
def test_a_converted_bag_runs_and_writes_all_that_a_result_held(folder, tmp_path):
    shutil.copytree(folder / "results", out := tmp_path / "out")
    pnec("run", V1 / "converted", "--output", out)
    new, old = metrics(out), metrics(folder / "results")
    assert (new["frames"], new["frames_with_truth"], new["lost_frames"]) == (5, 5, 0)
    assert new["rpe_1_deg"] < 0.1
    assert old.keys() <= new.keys()
    assert np.loadtxt(out / "trajectory.tum").shape == (5, 8)
    for file in (folder / "results").iterdir():
        assert (out / "earlier-1" / file.name).read_bytes() == file.read_bytes()
        if file.suffix in (".csv", ".tum"):
            assert (out / file.name).read_text().startswith(file.read_text().partition("\n")[0])
