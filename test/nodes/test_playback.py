"""The player, the tracker, the estimator and the recorder together."""

import signal

import numpy as np
import pytest

pytest.importorskip("pnec_ros.msg", reason="needs ROS 2 and the built messages; use scripts/test")

from nav_msgs.msg import Path
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image
from std_msgs.msg import Float64
from tf2_msgs.msg import TFMessage

from pnec_ros.nodes.plan import KITTI_ARGUMENTS, kitti_plan, parse_arguments

from support import bags, clips
from support.commands import metrics, pnec


def play(bench, **arguments):
    texts = {
        name: str(value)
        for name, value in {"output": bench.folder / "nodes", "rate": 0, **arguments}.items()
    }
    return bench.start_plan(kitti_plan(parse_arguments(KITTI_ARGUMENTS, texts)))


def assert_same_as_pnec_run(bench, source, frames):
    pnec("run", source, "--output", bench.folder / "direct")
    nodes, direct = (
        np.loadtxt(bench.folder / name / "trajectory.tum") for name in ("nodes", "direct")
    )
    assert len(nodes) == frames
    np.testing.assert_allclose(nodes, direct, rtol=0, atol=1e-9)
    figures, expected = metrics(bench.folder / "nodes"), metrics(bench.folder / "direct")
    assert figures["complete"]
    assert figures["rpe_n_deg"] == pytest.approx(expected["rpe_n_deg"], abs=1e-7)


def test_four_processes_play_kitti_07_as_a_bag(data, bench):
    pnec("convert", data / "kitti/sequences/07", bench.folder / "bag")
    nodes = play(bench, bag=bench.folder / "bag")
    assert (nodes["recorder"].end(), nodes["player"].end()) == (0, 0)
    assert "RPE_1 0.03" in nodes["recorder"].log
    assert_same_as_pnec_run(bench, data / "kitti/sequences/07", 160)


def test_playback_feeds_everything_that_rviz_shows(bench, clip, sequence):
    topics = {
        "/pnec/path": Path,
        "/pnec/ground_truth/path": Path,
        "/pnec/tracks_image": Image,
        "/pnec/rpe": Float64,
        "/tf": TFMessage,
        "/clock": Clock,
    }
    heard = {topic: bench.listen(kind, topic) for topic, kind in topics.items()}
    nodes = play(bench, bag=sequence, rate=1)
    bench.until(lambda: nodes["recorder"].popen.poll() is not None)
    assert all(heard.values())
    assert {m.transforms[-1].child_frame_id for m in heard["/tf"]} == {"pnec_body", "pnec_truth"}
    assert heard["/pnec/rpe"][-1].data == pytest.approx(
        metrics(bench.folder / "nodes")["rpe_1_deg"]
    )
    ours, true = (heard[topic][-1].poses[-1].pose.position for topic in list(topics)[:2])
    assert true.x > 5
    assert true.y < -0.5, "a right turn, in body axes"
    assert (ours.x, ours.y) == pytest.approx((true.x, true.y), abs=0.05)
    assert "image/jpeg" in (bench.folder / "nodes/report.html").read_text()
    assert_same_as_pnec_run(bench, sequence, len(clip.images))


def test_one_process_takes_the_launchs_arguments(bench, sequence):
    assert (
        bench.run("all_in_one", f"bag:={sequence}", "rate:=0", "output:=nodes", "rviz:=false").end()
        == 0
    )
    assert_same_as_pnec_run(bench, sequence, 24)


def test_a_fault_mid_run_ends_with_the_results_so_far(bench, clip):
    sequence = clips.write_kitti(clip.first(9), bench.folder)
    (sequence / "image_0/000006.png").write_bytes(b"")
    assert bench.run("all_in_one", f"bag:={sequence}", "rate:=0", "output:=nodes").end() == 1
    figures = metrics(bench.folder / "nodes")
    assert (figures["frames"], figures["complete"]) == (6, False)
    assert "000006.png" in figures["fault"]


def test_bad_input_is_one_line_and_a_failure(bench, clip):
    (bench.folder / "empty").mkdir()
    bags.Bag().info(clip).save(bench.folder / "no_images")
    clips.write_images(bench.folder / "images", ["0.png"], clip.images[:1])
    for name, said in {
        "missing": "does not exist",
        "empty": "no images",
        "no_images": "no images",
        "images": "calib:=",
    }.items():
        player = bench.start("player", bag=name)
        assert player.end() == 1
        (line,) = player.lines("ERROR")
        assert said in line


def test_ctrl_c_ends_a_player_that_is_waiting(bench, sequence):
    player = bench.start("player", bag=str(sequence))
    bench.until(lambda: player.lines("24 frames"))
    assert player.end(signal.SIGINT) == 0
