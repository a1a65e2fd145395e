import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

from pnec_ros.evaluation.batch import sequence_table

from support import bags, clips
from support.commands import metrics, pnec


@pytest.fixture(scope="module")
def result(sequence, tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    pnec("run", sequence, "--output", folder, "--video", folder / "tracks.avi")
    return folder


def test_a_run_writes_its_files(result):
    figures, trajectory = metrics(result), np.loadtxt(result / "trajectory.tum")
    assert (
        figures["format_version"],
        figures["complete"],
        figures["frames"],
        figures["lost_frames"],
    ) == (1, True, 24, 0)
    assert figures["rpe_1_deg"] < 0.02
    assert figures["direction_error_deg"] < 1
    assert trajectory.shape == (24, 8)
    assert trajectory[0].tolist() == [0, 0, 0, 0, 0, 0, 0, 1]
    with (result / "rotations.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["ok"] * 23
    assert cv2.VideoCapture(str(result / "tracks.avi")).get(cv2.CAP_PROP_FRAME_COUNT) == 24
    report = (result / "report.html").read_text()
    assert f"{figures['rpe_1_deg']:.4f}" in report
    assert {source[:5] for source in re.findall(r'(?:src|href)="([^"]*)"', report)} == {"data:"}


def test_evo_gives_the_same_rpe_1(result):
    pytest.importorskip("evo", reason="needs evo")
    from evo.core import metrics as evo
    from evo.tools.file_interface import read_tum_trajectory_file

    rpe = evo.RPE(evo.PoseRelation.rotation_angle_deg, delta=1, delta_unit=evo.Unit.frames)
    rpe.process_data(
        [read_tum_trajectory_file(result / name) for name in ("ground_truth.tum", "trajectory.tum")]
    )
    assert rpe.get_statistic(evo.StatisticsType.rmse) == pytest.approx(
        metrics(result)["rpe_1_deg"], abs=1e-7
    )


def test_evaluate_takes_a_folder_a_file_or_a_sequence(result, sequence):
    expected, ours = f"RPE_1 {metrics(result)['rpe_1_deg']:.4f}", result / "trajectory.tum"
    for arguments in ((result,), (ours, sequence), (ours, sequence.parents[1] / "poses/07.txt")):
        assert expected in pnec("evaluate", *arguments)


def test_evaluate_does_not_guess_which_poses_belong_together(result, clip, tmp_path):
    shorter = clips.write(tmp_path / "poses.txt", [clips.join(T[:3]) for T in clip.poses[3:]])
    assert "--times" in pnec("evaluate", result, shorter, code=1)
    body = clips.write(
        tmp_path / "body.tum", clips.tum_lines([k * 10**8 for k in range(24)], clip.body_poses)
    )
    assert "other axes" in pnec("evaluate", result, body)


def test_earlier_results_are_kept(result, sequence, tmp_path):
    shutil.copytree(result, tmp_path / "out")
    assert "earlier-1" in pnec(
        "run", sequence, "--output", tmp_path / "out", "--stop", 3, "--method", "nec"
    )
    assert metrics(tmp_path / "out/earlier-1") == metrics(result)
    assert metrics(tmp_path / "out")["settings"]["estimator"]["method"] == "nec"


def test_lost_frames_are_explained(sequence, tmp_path):
    (config := tmp_path / "config.yaml").write_text("estimator:\n  max_gap_s: 1.0\n")
    printed = pnec(
        "run", sequence, "--output", tmp_path, "--stride", 20, "--config", config, code=1
    )
    assert "1 lost" in printed
    assert "longer than max_gap_s" in printed


def test_a_corrupt_image_keeps_the_results_before_it(clip, tmp_path):
    sequence = clips.write_kitti(clip.first(8), tmp_path)
    (sequence / "image_0/000005.png").write_bytes(b"junk")
    assert "000005.png" in pnec("run", sequence, "--output", tmp_path / "out", code=1)
    assert (metrics(tmp_path / "out")["frames"], metrics(tmp_path / "out")["complete"]) == (
        5,
        False,
    )


def test_bad_input_is_one_line_and_writes_nothing(clip, tmp_path):
    (tmp_path / "empty").mkdir()
    bags.Bag().info(clip).save(tmp_path / "no_images")
    clips.write_images(tmp_path / "images", ["0.png"], clip.images[:1])
    for name, said in {
        "missing": "does not exist",
        "empty": "no images",
        "no_images": "no images",
        "images": "--calib",
    }.items():
        (line,) = pnec("run", tmp_path / name, "--output", tmp_path / "out", code=1).splitlines()
        assert said in line
    assert not (tmp_path / "out").exists()


def test_a_data_set_runs_whole_resumes_and_keeps_names_as_text(clip, tmp_path):
    hostile, output = "=1+<script>", tmp_path / "out"
    clips.write_kitti(clip.first(5), tmp_path / "data")
    clips.write_euroc(clip.first(4), tmp_path / "data" / hostile)
    shutil.rmtree(tmp_path / "data" / hostile / "mav0/state_groundtruth_estimate0")
    table = pnec("run", tmp_path / "data", "--output", output)
    assert "excerpt" in table
    assert "0.074 / 2.065" not in table
    assert f"\n'{hostile}," in (output / "summary.csv").read_text()
    report = (output / hostile / "report.html").read_text()
    assert "<script>" not in report
    assert "there is no RPE" in report
    (output / hostile / "metrics.json").unlink()
    assert "Keeping the 1 " in pnec("run", tmp_path / "data", "--output", output)
    assert not (output / "07/earlier-1").exists()
    assert metrics(output / hostile)["complete"]


def test_a_complete_sequence_stands_beside_the_papers(result):
    assert "0.074 / 2.065" in sequence_table([{**metrics(result), "frames": 1101}])[1]


def test_a_broken_numba_names_the_remedy(tmp_path):
    clips.write(tmp_path / "numba.py", "raise RuntimeError('built for another NumPy')")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    run = subprocess.run(
        [sys.executable, "-m", "pnec_ros.cli", "run", "x"],
        env=environment,
        capture_output=True,
        text=True,
    )
    (line,) = run.stderr.splitlines()
    assert "needs Numba" in line
    assert "virtual environment" in line


def test_an_old_coverage_does_not_stop_numba(tmp_path):
    clips.write(tmp_path / "coverage.py", "__version__ = '6.2'")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    code = "import pnec_ros.base.lanes, coverage; assert coverage.__version__ == '6.2'"
    assert subprocess.run([sys.executable, "-c", code], env=environment).returncode == 0


def test_a_name_cannot_forge_a_line_or_an_escape_code(tmp_path):
    stored = Path(__file__).parents[1] / "release/v1/converted"
    bag = shutil.copytree(stored, tmp_path / "a\nERROR: b\x1b[2J")
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())
    metadata["rosbag2_bagfile_information"]["custom_data"]["name"] = bag.name
    (bag / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    printed = pnec("run", bag, "-o", tmp_path / "out") + pnec("run", bag, "--topic", "x", code=1)
    assert "a\\nERROR: b\\x1b[2J: RPE_1" in printed
    assert "\nERROR" not in printed
    assert "\x1b" not in printed


def test_a_batch_runs_again_what_a_new_calibration_truth_or_code_outdates(clip, tmp_path):
    sequence = clips.write_kitti(clip.first(3), tmp_path / "data")
    calib = clips.write(tmp_path / "calib.txt", "359 359 309.5 93.5")

    def keeps(*options):
        return "Keeping" in pnec("run", tmp_path / "data", "-o", tmp_path / "out", *options)

    assert [keeps(), keeps()] == [False, True]
    for file in (sequence / "calib.txt", tmp_path / "data/poses/07.txt"):
        lines = file.read_text().splitlines()
        clips.write(file, [lines[0][:-1] + "1", *lines[1:]])
        assert not keeps()
    assert [keeps("--calib", calib), keeps("--calib", calib)] == [False, True]
    calib.write_text("360 360 309.5 93.5")
    assert not keeps("--calib", calib)
    older = {**metrics(tmp_path / "out/07"), "fingerprint": "of other code"}
    (tmp_path / "out/07/metrics.json").write_text(json.dumps(older))
    assert not keeps("--calib", calib)
