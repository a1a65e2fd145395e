"""Every item of the shared data runs, or is refused for the right reason."""

import numpy as np
import pytest

from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import Source

from support.bags import kitti2bag_odometry, kitti2bag_raw
from support.clips import Clip
from support.commands import metrics, pnec

DRIVE = "kitti_raw/2011_09_26/2011_09_26_drive_0005_sync"


def rpe_1(source, output, *options):
    pnec("run", source, "--output", output, *options)
    return metrics(output)["rpe_1_deg"]


def test_kitti_bags_give_the_folders_rpe(data, tmp_path):
    source = Source(data / DRIVE, SourceOptions(stop=12))
    frames = list(source.frames())
    clip = Clip(
        source.camera, [f.gray for f in frames], np.array([f.T_world_camera for f in frames])
    )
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
        ("aruco_images.bag", (), 0, "no RPE"),
        ("ros_numpy_test.bag", (), 1, "/compressedimage, /image with --topic"),
        ("ros_numpy_test.bag", ("--topic", "/image"), 1, "--calib"),
        ("ros_numpy_test.bag", ("--topic", "/image", "--calib", "300 300 180 120"), 0, "no RPE"),
        ("ros2bag_tools_images", (), 1, "--calib"),
        ("ros2bag_tools_images", ("--calib", "2 2 1 1"), 0, "no RPE"),
    ],
)
def test_other_peoples_bags(data, tmp_path, bag, options, code, said):
    assert said in pnec("run", data / "bags" / bag, "--output", tmp_path, *options, code=code)
