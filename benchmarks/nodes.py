"""The nodes in separate processes: start-up, throughput, latency, load, and a soak.

Usage: scripts/env python benchmarks/nodes.py              about three minutes
       scripts/env python benchmarks/nodes.py FRAMES HZ    a soak with a gyro, such as 12000 20
"""

import gc
import json
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from common import EVERYDAY_CLIPS, FIVE_CLIPS, Clip
from geometry_msgs.msg import PoseWithCovarianceStamped
from live import LoopingCamera, keep_on_this_machine, node_command, running, spinning_node
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from pnec_ros.msg import RelativeRotation
from sensor_msgs.msg import Imu

from pnec_ros.base.tables import markdown
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.subscriptions import LATCHED

KITTI = FIVE_CLIPS["KITTI 07"]
LARGE_IMAGES = Path(__file__).parents[1] / "config/large_images.xml"
WARM_UP_FRAMES, FRAMES = 40, 600


def listen_for_latency(
    node: Any, kind: Any = PoseWithCovarianceStamped, topic: str = "pnec/pose"
) -> list[float]:
    latencies_ms: list[float] = []

    def hear(message: Any) -> None:
        latencies_ms.append((time.time_ns() - conversions.from_time(message.header.stamp)) / 1e6)

    node.create_subscription(kind, topic, hear, 1000)
    return latencies_ms


def drone() -> Clip:
    return Clip.load(FIVE_CLIPS["MH_05"]).against_gyro(FIVE_CLIPS["MH_05"])


def playback(node: Any) -> tuple[float, float]:
    """Seconds to the first rotation, and frames a second as the player reports them."""
    arrivals = []

    def hear(_: bytes) -> None:
        arrivals.append(time.monotonic())
        node.destroy_subscription(heard)

    heard = node.create_subscription(
        RelativeRotation, "pnec/relative_rotation", hear, LATCHED, raw=True
    )
    with tempfile.TemporaryDirectory() as output:
        shared = {"lossless": True, "use_sim_time": True}
        commands = [node_command(name, **shared) for name in ("tracker", "estimator")]
        commands += [
            [*node_command("player", bag=KITTI, rate=0), "--log-level", "player:=info"],
            node_command("recorder", output=output, **shared),
        ]
        began = time.monotonic()
        with running(*commands) as processes:
            played = re.findall(r"at ([\d.]+) frames a second", processes[2].communicate()[0])
            processes[3].wait()
        metrics = json.loads(Path(output, "metrics.json").read_text())
    assert metrics["frames"] == 160, metrics["fault"]
    return arrivals[0] - began, float(played[0])


def playbacks(node: Any) -> None:
    starts, rates = np.array([playback(node) for _ in range(5)]).T
    print(
        "Four nodes, five runs: "
        f"the first rotation after {np.median(starts):.1f} s, at worst {starts.max():.1f} s"
    )
    print(f"rate:=0: {np.median(rates):.0f} frames a second, at worst {rates.min():.0f}, none lost")


def live(name: str, clip: Clip, hertz: float, form: str = "mono8", gyro: bool = False) -> list[str]:
    commands = (
        node_command("tracker"),
        node_command("estimator", **({"imu": "imu"} if gyro else {})),
    )
    with spinning_node("camera") as node, running(*commands) as processes:
        camera = LoopingCamera(node, clip, form, gyro)
        poses_ms, samples_ms = listen_for_latency(node), listen_for_latency(node, Imu, "pnec/imu")
        while not poses_ms:
            camera.play(1, hertz)
        camera.play(WARM_UP_FRAMES, hertz)
        gc.freeze()  # A pause of this process would count as the nodes' latency.
        time.sleep(0.3)
        poses_ms[:], samples_ms[:], camera.samples = [], [], 0
        for process in processes:
            process.cpu_percent()
        camera.play(FRAMES, hertz)
        busy = " + ".join(f"{process.cpu_percent():.0f}%" for process in processes)
        time.sleep(1)
        for process in processes:
            process.cpu_percent()
        time.sleep(5)
        idle = " + ".join(f"{process.cpu_percent():.1f}%" for process in processes)
    samples = (
        f"{len(samples_ms)} of {camera.samples}, {np.median(samples_ms):.1f} ms" if gyro else ""
    )
    latency = f"{np.median(poses_ms):.1f}, at worst {max(poses_ms):.0f}"
    return [name, f"{len(poses_ms)} of {FRAMES}", latency, busy, idle, samples]


def with_profile(work: Callable[..., list[str]], *arguments: Any) -> list[str]:
    """In a new process, since Fast DDS reads its profile once."""
    setup = partial(os.putenv, "FASTRTPS_DEFAULT_PROFILES_FILE", str(LARGE_IMAGES))
    with ProcessPoolExecutor(1, get_context("spawn"), setup) as pool:
        return pool.submit(work, *arguments).result()


def live_cameras() -> None:
    room = Clip.load(EVERYDAY_CLIPS["bedroom"])
    full_hd = replace(room, frames=room.frames[:100]).resized(1.5)
    table = [
        ["Camera", "Poses", "Latency, ms", "Tracker + estimator", "Idle", "/pnec/imu"],
        live("KITTI 07, 40 Hz", Clip.load(KITTI), 40),
        live("1080p colour, 30 Hz, raw", full_hd, 30, "bgr8"),
        with_profile(live, "The same with large_images.xml", full_hd, 30, "bgr8"),
        live("1080p colour, 30 Hz, JPEG", full_hd, 30, "jpeg"),
        live("MH_05, 20 Hz, with a gyro at 200 Hz", drone(), 20, gyro=True),
    ]
    print(markdown(table))


def soak(node: Any, clip: Clip, frames: int, hertz: float) -> None:
    camera, latencies_ms = LoopingCamera(node, clip, gyro=True), listen_for_latency(node)
    samples_ms = listen_for_latency(node, Imu, "pnec/imu")
    truths = node.create_publisher(Odometry, "pnec/ground_truth/odometry", 100)

    def send_truth(rotation: Any) -> None:
        T = clip.frames[camera.sent[conversions.from_time(rotation.header.stamp)]].T_world_camera
        truth = Odometry(header=rotation.header, child_frame_id="camera")
        truth.pose.pose = conversions.pose(T[:3, :3], T[:3, 3])
        truths.publish(truth)

    node.create_subscription(RelativeRotation, "pnec/relative_rotation", send_truth, 100)
    node.create_subscription(PathMessage, "pnec/path", lambda _: None, 1, raw=True)
    table = [["Frames", "Poses", "Latency ms", "Samples", "Tracker MB", "Estimator MB"]]
    table[0] += ["Recorder MB", "Recorder ms a frame"]
    with (
        tempfile.TemporaryDirectory() as output,
        running(
            node_command("tracker"),
            node_command("estimator", imu="imu"),
            node_command("recorder", output=output),
        ) as processes,
    ):
        recorder = processes[-1]
        while not latencies_ms:
            camera.play(1, 20)
        for part in range(1, 6):
            time.sleep(0.2)
            latencies_ms[:], samples_ms[:], camera.samples = [], [], 0
            busy_s = sum(recorder.cpu_times()[:2])
            camera.play(frames // 5, hertz)
            time.sleep(0.2)
            cost_ms = 1e3 * (sum(recorder.cpu_times()[:2]) - busy_s) / (frames // 5)
            memory = (f"{process.memory_info().rss / 1e6:.0f}" for process in processes)
            table.append(
                [
                    part * (frames // 5),
                    len(latencies_ms),
                    f"{np.median(latencies_ms):.1f}",
                    f"{len(samples_ms)} of {camera.samples}",
                    *memory,
                    f"{cost_ms:.2f}",
                ]
            )
    print(markdown(table))


if __name__ == "__main__":
    keep_on_this_machine()
    with spinning_node("benchmark") as benchmark:
        if sys.argv[1:]:
            soak(benchmark, drone(), int(sys.argv[1]), float(sys.argv[2]))
        else:
            playbacks(benchmark)
    if not sys.argv[1:]:
        live_cameras()
