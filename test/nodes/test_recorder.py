"""Scoring on a robot."""

import signal

import numpy as np
import pytest

pytest.importorskip("pnec_ros.msg", reason="needs ROS 2 and the built messages; use scripts/test")

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from pnec_ros.msg import RelativeRotation
from scipy.spatial.transform import Rotation
from std_msgs.msg import Float64
from tf2_msgs.msg import TFMessage

from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.recorder import IDLE_AFTER_S

from support.clips import START_NS, T_BODY_CAMERA
from support.commands import metrics, pnec
from support.robot import Driver

ORIGIN, MOUNT = np.zeros(3), T_BODY_CAMERA[:3, :3]
ESTIMATED_RATE, TRUE_RATE = 0.2, 0.21
RPE_1_DEG = np.degrees(TRUE_RATE - ESTIMATED_RATE) * 0.1


def yaw(angle):
    return Rotation.from_rotvec((0, 0, angle)).as_matrix()


def reference(kind, seconds):
    stamp_ns, R = START_NS + round(seconds * 1e9), yaw(1 + TRUE_RATE * seconds)
    if kind is TFMessage:
        return TFMessage(
            transforms=[conversions.transform(stamp_ns, "map", "base_link", R, ORIGIN)]
        )
    message = kind(header=conversions.header(stamp_ns, "map"))
    if kind is Odometry:
        message.child_frame_id = "base_link"
    (message if kind is PoseStamped else message.pose).pose = conversions.pose(R, ORIGIN)
    return message


def record(bench, clip, kind, hertz, late_s=0.0, **parameters):
    Driver(bench, clip).mount()
    truths = bench.node.create_publisher(kind, "/tf" if kind is TFMessage else "/truth", 1000)
    rotations = bench.node.create_publisher(RelativeRotation, "/pnec/relative_rotation", 100)
    running = bench.listen(Float64, "/pnec/rpe")
    recorder = bench.start("recorder", output="out", reference="/truth", **parameters)
    bench.until(lambda: truths.get_subscription_count() and rotations.get_subscription_count())
    bench.pause(1.0)
    for frame in range(20):
        R = MOUNT.T @ yaw(ESTIMATED_RATE * frame / 10) @ MOUNT
        rotations.publish(
            RelativeRotation(
                header=conversions.header(START_NS + frame * 10**8, "cam"),
                orientation=conversions.quaternion(R),
            )
        )
    bench.pause(late_s)
    for seconds in np.arange(-0.013, 2.5, 1 / hertz):
        truths.publish(reference(kind, seconds))
        bench.pause(0.002)
    truth = bench.folder / "out/ground_truth.tum"
    bench.until(lambda: truth.exists() and len(truth.read_text().splitlines()) == 21)
    bench.until(lambda: running)
    assert running[-1].data == pytest.approx(RPE_1_DEG, rel=1e-4)
    return recorder


@pytest.mark.parametrize(
    ("kind", "hertz", "parameters"),
    [
        (PoseStamped, 2, {}),
        (PoseWithCovarianceStamped, 7, {"reference_frame": "base_link"}),
        (TFMessage, 30, {"reference_tf_parent": "map", "late_s": IDLE_AFTER_S + 1}),
        (Odometry, 10, {"late_s": IDLE_AFTER_S + 1}),
    ],
)
def test_any_reference_at_any_rate(bench, clip, kind, hertz, parameters):
    assert record(bench, clip, kind, hertz, **parameters).end(signal.SIGINT) == 0
    figures = metrics(bench.folder / "out")
    assert figures["complete"]
    assert figures["rpe_1_deg"] == pytest.approx(RPE_1_DEG, rel=1e-4)


def test_after_a_kill_the_results_are_on_disk_and_so_are_the_earlier_ones(bench, clip):
    (bench.folder / "out").mkdir()
    (bench.folder / "out/trajectory.tum").write_text("earlier")
    record(bench, clip, Odometry, 100).end(signal.SIGKILL)
    printed = pnec("evaluate", bench.folder / "out")
    assert f"RPE_1 {RPE_1_DEG:.4f}" in printed
    assert "20 frames" in printed
    assert "incomplete" in printed
    assert (bench.folder / "out/earlier-1/trajectory.tum").read_text() == "earlier"
