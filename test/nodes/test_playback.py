"""The player, the tracker, the estimator and the recorder together."""

import signal
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("pnec_ros.msg", reason="needs ROS 2 and the built messages; use scripts/test")

from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from pnec_ros.msg import NodeState
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, Imu
from std_msgs.msg import Float64, String
from tf2_msgs.msg import TFMessage

from pnec_ros.nodes.common.subscriptions import LATCHED
from pnec_ros.nodes.launch_plan.plan import KITTI_ARGUMENTS, kitti_plan, parse_arguments

from support import bags, clips
from support.commands import metrics, pnec


def play(bench, **arguments):
    texts = {
        name: str(value)
        for name, value in {"output": bench.folder / "nodes", "rate": 0, **arguments}.items()
    }
    return bench.start_plan(kitti_plan(parse_arguments(KITTI_ARGUMENTS, texts)))


def assert_same_as_pnec_run(bench, source, frames, *options, tolerance=1e-9):
    pnec("run", source, *options, "--output", bench.folder / "direct")
    for file in ("trajectory.tum", "map_trajectory.tum"):
        nodes, direct = (np.loadtxt(bench.folder / name / file) for name in ("nodes", "direct"))
        assert len(nodes) == frames
        np.testing.assert_allclose(nodes, direct, rtol=0, atol=tolerance)
    figures, expected = metrics(bench.folder / "nodes"), metrics(bench.folder / "direct")
    assert figures["complete"]
    assert figures["rpe_n_deg"] == pytest.approx(expected["rpe_n_deg"], abs=100 * tolerance)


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
        "/pnec/map_pose": PoseWithCovarianceStamped,
        "/pnec/keyframes": PoseArray,
    }
    heard = {topic: bench.listen(kind, topic) for topic, kind in topics.items()}
    nodes = play(bench, bag=sequence, rate=1)
    bench.until(lambda: nodes["recorder"].popen.poll() is not None)
    assert all(heard.values())
    assert {link.child_frame_id for m in heard["/tf"] for link in m.transforms} == {
        "pnec_level",
        "pnec_odom",
        "pnec_body",
        "pnec_estimate",
        "pnec_truth",
    }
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


def test_the_player_waits_until_the_recorder_hears_the_other_nodes(bench, sequence):
    about = bench.node.create_publisher(NodeState, "/pnec/node_state", LATCHED)
    bench.listen(String, "/pnec/playback")
    clocks = bench.listen(Clock, "/clock")
    about.publish(NodeState(role="recorder", heard_roles=["tracker"]))
    bench.start("tracker", lossless=True)
    bench.start("estimator", lossless=True)
    player = bench.start("player", bag=str(sequence))
    bench.until(lambda: clocks or player.lines("Waiting for the recorder"))
    assert not clocks
    assert not player.lines("WARN")  # All have started, so nothing is wrong.
    about.publish(NodeState(role="recorder", heard_roles=["tracker", "estimator"]))
    bench.until(lambda: clocks)


def test_the_results_hold_the_settings_that_the_nodes_ran_with(bench, sequence):
    values = parse_arguments(KITTI_ARGUMENTS, {"bag": str(sequence), "rate": "0", "output": "o"})
    own = {"tracker": {"cell_px": 24}, "estimator": {"method": "nec"}}
    plans = [replace(p, parameters=p.parameters | own.get(p.name, {})) for p in kitti_plan(values)]
    assert bench.start_plan(plans)["recorder"].end() == 0
    settings = metrics(bench.folder / "o")["settings"]
    assert (settings["tracker"]["cell_px"], settings["estimator"]["method"]) == (24, "nec")


def test_a_converted_bag_carries_the_gyro_through_the_nodes(bench):
    bag, heard = bench.folder / "bag", bench.listen(Imu, "/pnec/imu")
    pnec("convert", "rendered:blackout", bag, "--start", 12, "--stop", 44, "--imu", "auto")
    nodes = play(bench, bag=bag, imu="auto", rate=1)
    bench.until(lambda: nodes["recorder"].popen.poll() is not None)
    # After the blackout the tracker asks the gyro, whose calibration reaches its node late.
    assert_same_as_pnec_run(bench, bag, 32, "--imu", "/imu", tolerance=1e-6)
    assert metrics(bench.folder / "nodes")["rpe_n_deg"] < 0.3
    assert "gyro_only" in (bench.folder / "nodes/rotations.csv").read_text()
    assert "Gyro: bias" in (bench.folder / "nodes/report.html").read_text()
    assert heard[-1].linear_acceleration_covariance[0] == -1 < heard[-1].orientation_covariance[0]
    assert heard[-1].angular_velocity.z < -0.3, "a right turn, in body axes"


def test_a_run_that_measures_nothing_is_a_failure(bench, sequence):
    (bench.folder / "strict.yaml").write_text("estimator: {min_inliers: 9000}")
    nodes = play(bench, bag=sequence, config=bench.folder / "strict.yaml")
    assert nodes["recorder"].end() == 1
    assert "no rotation was measured" in metrics(bench.folder / "nodes")["fault"]
