"""Stamps of zero, and what a converted bag tells rosbag2."""

from pathlib import Path

import pytest
import yaml

from pnec_ros.sources.stamps import recorded_stamps

from support.commands import pnec

NOW = 1_700_000_000 * 10**9


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([0, 5, 9, 0, 5], [0, 5, 9, 0, 5]),
        ([0, 0, 0], [NOW, NOW + 1, NOW + 2]),
        ([0, NOW + 7, 0], [NOW, NOW + 7, NOW + 2]),
    ],
    ids=["a clock from zero that loops", "never stamped", "stamps missing now and then"],
)
def test_zero_is_a_time_only_on_a_clock_that_counts_from_it(stamps, expected):
    assert recorded_stamps([(stamp, NOW + k) for k, stamp in enumerate(stamps)]) == expected


def test_a_converted_bag_plays_its_static_transform_as_transient_local(tmp_path):
    calib = Path(__file__).parents[1] / "release/v2/camera.yaml"
    pnec(
        "convert",
        "rendered:sweep",
        tmp_path / "bag",
        "--stop",
        2,
        "--imu",
        "auto",
        "--calib",
        calib,
    )
    stored = yaml.safe_load((tmp_path / "bag/metadata.yaml").read_text())
    topics = stored["rosbag2_bagfile_information"]["topics_with_message_count"]
    offered = {
        t["topic_metadata"]["name"]: t["topic_metadata"]["offered_qos_profiles"] for t in topics
    }
    assert [profile["durability"] for profile in yaml.safe_load(offered["/tf_static"])] == [1]
