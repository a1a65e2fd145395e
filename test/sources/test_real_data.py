"""Every item of the shared data runs, or is refused for the right reason."""

import numpy as np
import pytest

from pnec_ros import Config, EstimatorSettings
from pnec_ros.calibration.self_calibration import calibrate
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import Source

from support.bags import kitti2bag_odometry, kitti2bag_raw
from support.clips import Clip
from support.commands import metrics, pnec

DRIVE = "kitti_raw/2011_09_26/2011_09_26_drive_0005_sync"


def rpe_1(source, output, *options):
    pnec("run", source, "--output", output, *options)
    return metrics(output)["rpe_1_deg"]


def load(location, stop):
    source = Source(location, SourceOptions(stop=stop))
    frames = list(source.frames())
    poses = np.array([f.T_world_camera for f in frames])
    return Clip(source.camera, [f.gray for f in frames], poses)


@pytest.mark.parametrize("setting", [{"method": "nec"}, {"reselect_inliers": False}])
def test_a_distant_background_does_not_make_a_drone_stand_still(data, setting):
    clip = load(data / "euroc/MH_05_difficult", 80)
    estimates = clip.estimates(Config(estimator=EstimatorSettings(**setting)))
    assert clip.errors_deg(estimates).max() < 0.15


@pytest.mark.parametrize(("start", "stride"), [(10, 1), (11, 1), (15, 1), (1, 2), (9, 2)])
def test_a_window_that_diverges_as_the_drone_lifts_off_begins_anew(data, start, stride):
    whole, rows = load(data / "euroc/MH_05_difficult", 40), slice(start, None, stride)
    clip = Clip(whole.camera, whole.images[rows], whole.poses[rows], stride * 50_000_000)
    assert clip.errors_deg(clip.estimates()).max() < 0.15


def test_a_second_of_fast_turns_does_not_make_a_right_lens_seem_wrong(data, tmp_path):
    clip = data / "tum_rgbd/rgbd_dataset_freiburg1_rpy"
    assert "contradict" not in pnec("run", clip, "--output", tmp_path)


def test_tiny_steps_under_heavy_compression_do_not_make_a_right_lens_seem_wrong(data, tmp_path):
    chair = data / "everyday/chair"
    options = "--calib", chair / "camera.yaml", "--stop", 300, "--output", tmp_path
    assert "contradict" not in pnec("run", chair / "video.mp4", *options)


def test_a_fit_that_runs_off_to_an_endless_focal_length_does_not_end_a_calibration(data):
    found = Source(data / "everyday/kitchen")
    frames = [(frame.stamp_ns, frame.gray) for frame in found.frames()]
    camera = calibrate(frames, len(frames)).lens.camera()
    assert camera.fx == pytest.approx(found.camera.fx, rel=0.05)


def test_kitti_bags_give_the_folders_rpe(data, tmp_path):
    clip = load(data / DRIVE, 12)
    expected = rpe_1(data / DRIVE, tmp_path / "out", "--stop", 12)
    for bag in (
        data / "bags/kitti_raw_0005_kitti2mcap.mcap",
        kitti2bag_raw(clip).save(tmp_path / "raw.bag"),
        kitti2bag_odometry(clip).save(tmp_path / "odometry.bag"),
    ):
        assert rpe_1(bag, tmp_path / "out") == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("bag", "options", "code", "said"),
    [
        ("aruco_images.bag", (), 1, "no rotation was measured"),
        ("ros_numpy_test.bag", (), 1, "/compressedimage, /image with --topic"),
        ("ros_numpy_test.bag", ("--topic", "/image"), 1, "--calib"),
        (
            "ros_numpy_test.bag",
            ("--topic", "/image", "--calib", "300 300 180 120"),
            1,
            "no rotation was measured",
        ),
        ("ros2bag_tools_images", (), 1, "--calib"),
        ("ros2bag_tools_images", ("--calib", "2 2 1 1"), 1, "no rotation was measured"),
    ],
)
def test_other_peoples_bags(data, tmp_path, bag, options, code, said):
    assert said in pnec("run", data / "bags" / bag, "--output", tmp_path, *options, code=code)
