"""The nodes in separate processes: start-up, throughput, latency, idle load, and a soak.

Usage: scripts/env python benchmarks/nodes.py              about two minutes
       scripts/env python benchmarks/nodes.py FRAMES HZ    a soak, such as 20000 20
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import FIVE_CLIPS, Clip
from geometry_msgs.msg import PoseWithCovarianceStamped
from live import LoopingCamera, keep_on_this_machine, node_command, running, spinning_node
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from pnec_ros.msg import RelativeRotation

from pnec_ros import RotationOdometry
from pnec_ros.evaluation.tables import markdown
from pnec_ros.nodes import messages

KITTI = FIVE_CLIPS["KITTI 07"]


def listen_for_latency(node: Any) -> list[float]:
    latencies_ms: list[float] = []

    def hear(pose: Any) -> None:
        latencies_ms.append((time.time_ns() - messages.from_time(pose.header.stamp)) / 1e6)

    node.create_subscription(PoseWithCovarianceStamped, "pnec/pose", hear, 100)
    return latencies_ms


def tight_loop_ms(clip: Clip) -> float:
    """`process` on a fresh start, which also shows how fast the machine is just now."""
    estimates = [estimate for _ in range(3) for estimate in clip.run(RotationOdometry)]
    return float(np.median([each.tracker_ms + each.estimator_ms for each in estimates]))


def playback(node: Any) -> tuple[float, float]:
    """Seconds to the first rotation, and frames a second."""
    arrivals = []
    heard = node.create_subscription(
        RelativeRotation,
        "pnec/relative_rotation",
        lambda _: arrivals.append(time.monotonic()),
        200,
        raw=True,
    )
    with tempfile.TemporaryDirectory() as output:
        shared = {"lossless": True, "use_sim_time": True}
        commands = [node_command(name, **shared) for name in ("tracker", "estimator")]
        commands += [
            node_command("player", bag=KITTI, rate=0),
            node_command("recorder", output=output, **shared),
        ]
        began = time.monotonic()
        with running(*commands) as processes:
            processes[-1].wait()
        frames = json.loads(Path(output, "metrics.json").read_text())["frames"]
    node.destroy_subscription(heard)
    assert frames == 160, f"only {frames} frames were recorded"
    return arrivals[0] - began, (len(arrivals) - 1) / (arrivals[-1] - arrivals[0])


def playbacks(node: Any) -> None:
    starts, rates = np.array([playback(node) for _ in range(5)]).T
    print(
        "Four nodes, five runs: "
        f"the first rotation after {np.median(starts):.1f} s, at worst {starts.max():.1f} s"
    )
    print(f"rate:=0: {np.median(rates):.0f} frames a second, at worst {rates.min():.0f}, none lost")


def live(node: Any, clip: Clip) -> None:
    camera, latencies_ms, inside_ms = LoopingCamera(node, clip), listen_for_latency(node), []
    node.create_subscription(
        RelativeRotation,
        "pnec/relative_rotation",
        lambda m: inside_ms.append(m.tracker_ms + m.estimator_ms),
        100,
    )
    began = time.monotonic()
    with running(node_command("tracker"), node_command("estimator")) as processes:
        while not latencies_ms:
            camera.play(1, 20)
        print(f"Two nodes on a live camera: the first pose after {time.monotonic() - began:.1f} s")
        camera.play(20, 40)
        time.sleep(0.5)
        latencies_ms.clear()
        camera.play(640, 40)
        with (
            tempfile.TemporaryDirectory() as output,
            running(node_command("recorder", output=output)) as recorder,
        ):
            time.sleep(5)
            for process in processes + recorder:
                process.cpu_percent()
            time.sleep(10)
            idle = ", ".join(f"{process.cpu_percent():.1f}%" for process in processes + recorder)
    print(
        f"At 40 Hz: {len(latencies_ms)} of 640 poses; "
        f"image to pose {np.median(latencies_ms):.1f} ms"
    )
    print(
        f"process: {np.median(inside_ms):.1f} ms in those nodes, "
        f"{tight_loop_ms(clip):.1f} ms in a tight loop"
    )
    print(f"Idle tracker, estimator and recorder: {idle} of a core")


def soak(node: Any, clip: Clip, frames: int, hertz: float) -> None:
    camera, latencies_ms = LoopingCamera(node, clip), listen_for_latency(node)
    truths = node.create_publisher(Odometry, "pnec/ground_truth/odometry", 100)

    def send_truth(rotation: Any) -> None:
        T = clip.frames[camera.sent[messages.from_time(rotation.header.stamp)]].T_world_camera
        truth = Odometry(header=rotation.header, child_frame_id="camera")
        truth.pose.pose = messages.pose(T[:3, :3], T[:3, 3])
        truths.publish(truth)

    node.create_subscription(RelativeRotation, "pnec/relative_rotation", send_truth, 100)
    node.create_subscription(PathMessage, "pnec/path", lambda _: None, 1, raw=True)
    table = [["Frames", "Poses", "Latency ms", "Tracker MB", "Estimator MB"]]
    table[0] += ["Recorder ms a frame", "Tight loop ms"]
    with (
        tempfile.TemporaryDirectory() as output,
        running(
            node_command("tracker"),
            node_command("estimator"),
            node_command("recorder", output=output),
        ) as (*pair, recorder),
    ):
        while not latencies_ms:
            camera.play(1, 20)
        for part in range(1, 6):
            time.sleep(0.2)
            latencies_ms.clear()
            busy_s = sum(recorder.cpu_times()[:2])
            camera.play(frames // 5, hertz)
            time.sleep(0.2)
            cost_ms = 1e3 * (sum(recorder.cpu_times()[:2]) - busy_s) / (frames // 5)
            memory = (f"{process.memory_info().rss / 1e6:.0f}" for process in pair)
            table.append(
                [
                    part * (frames // 5),
                    len(latencies_ms),
                    f"{np.median(latencies_ms):.1f}",
                    *memory,
                    f"{cost_ms:.2f}",
                    f"{tight_loop_ms(clip):.2f}",
                ]
            )
    print(markdown(table))


if __name__ == "__main__":
    keep_on_this_machine()
    with spinning_node("benchmark") as benchmark:
        if sys.argv[1:]:
            soak(benchmark, Clip.load(KITTI), int(sys.argv[1]), float(sys.argv[2]))
        else:
            playbacks(benchmark)
            live(benchmark, Clip.load(KITTI))
