"""The tracker and the estimator in two network namespaces, with 5% loss and a 3 s partition.

Tracks, snapshots and the gyro all cross the link.

Usage, as root, with iproute2 and nftables: scripts/env python benchmarks/network.py
Set FASTDDS_BUILTIN_TRANSPORTS=UDPv4 to see Fast DDS's default, one datagram per message.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from common import Clip
from live import LoopingCamera, node_command, running, spinning_node
from pnec_ros.msg import RelativeRotation
from rclpy.serialization import serialize_message

from pnec_ros.geometry.rotations import angle_between
from pnec_ros.nodes.common import conversions
from pnec_ros.tracking.tracker import Tracker

ROBOT, BASE = (f"pnec-{name}-{os.getpid()}" for name in ("robot", "base"))
HERTZ, LOSS_PERCENT, PARTITION_S, STEADY_S = 10, 5, 3, 15
SCENE = "rendered:drive"
SMALL_PACKETS = Path(__file__).parents[1] / "config/lossy_link.xml"


def inside(namespace: str, *command: str) -> list[str]:
    return ["ip", "netns", "exec", namespace, *command]


def run(command: list[str]) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@contextmanager
def linked_namespaces() -> Iterator[None]:
    """They reach each other and nothing else."""
    with ExitStack() as cleanup:
        for namespace in (ROBOT, BASE):
            run(["ip", "netns", "add", namespace])
            cleanup.callback(run, ["ip", "netns", "delete", namespace])
        run(f"ip -n {ROBOT} link add wire type veth peer name wire netns {BASE}".split())
        for host, namespace in enumerate((ROBOT, BASE), start=1):
            for step in (
                f"address add 10.77.0.{host}/24 dev wire",
                "link set wire up",
                "link set lo up",
                "route add 224.0.0.0/4 dev wire",
            ):
                run(["ip", "-n", namespace, *step.split()])
        yield


def lose(percent: int) -> None:
    """At the device, so that each fragment of a datagram is lost by itself."""
    chance = "" if percent == 100 else f"numgen random mod 100 < {percent}"
    chain = f"chain wire {{ type filter hook ingress device wire priority 0; {chance} drop; }}"
    rules = f"flush ruleset; table netdev loss {{ {chain}; }}"
    for namespace in (ROBOT, BASE):
        run(inside(namespace, "nft", rules))


def sent_bytes() -> int:
    return int(run(inside(ROBOT, "cat", "/sys/class/net/wire/statistics/tx_bytes")))


def camera(log: Path) -> None:
    with spinning_node("camera") as node, log.open("w", buffering=1) as file:
        driver = LoopingCamera(node, Clip.load(SCENE), gyro=True)
        while True:
            driver.play(1, HERTZ)
            print(json.dumps(driver.sent.popitem()), file=file)


def listener(log: Path) -> None:
    with spinning_node("listener") as node, log.open("w", buffering=1) as file:

        def hear(message: Any) -> None:
            e = conversions.to_estimate(message)
            print(
                json.dumps(
                    [
                        time.time(),
                        e.host_stamp_ns,
                        e.stamp_ns,
                        e.status.good,
                        e.R_host_target.tolist(),
                    ]
                ),
                file=file,
            )

        node.create_subscription(RelativeRotation, "pnec/relative_rotation", hear, 100)
        time.sleep(3600)


def print_payload(clip: Clip) -> None:
    tracker, tracks, snapshots = Tracker(clip.camera), 0, 0
    for frame in clip.frames:
        found = tracker.process(frame.gray, frame.stamp_ns)
        tracks += len(serialize_message(conversions.from_tracks(found, "camera", 0, 0)))
        if tracker.snapshot:
            snapshots += len(
                serialize_message(conversions.from_snapshot(tracker.snapshot, "camera"))
            )
    sizes = (f"{size / len(clip.frames) / 1e3:.1f} kB" for size in (tracks, snapshots))
    print("A frame sends {} of tracks and {} of snapshots".format(*sizes))


def main() -> None:
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        sys.exit("This needs root, ip and nft: apt install iproute2 nftables")
    clip = Clip.load(SCENE)
    truth = clip.truth
    print_payload(clip)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"  # The namespaces' own.
    if "FASTDDS_BUILTIN_TRANSPORTS" not in os.environ:
        os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(SMALL_PACKETS)
    with tempfile.TemporaryDirectory() as folder, linked_namespaces():
        sent, heard = Path(folder, "sent"), Path(folder, "heard")
        with running(
            inside(ROBOT, *node_command("tracker")),
            inside(ROBOT, sys.executable, __file__, "camera", str(sent)),
            inside(BASE, *node_command("estimator", imu="imu")),
            inside(BASE, sys.executable, __file__, "listener", str(heard)),
        ):
            deadline = time.monotonic() + 120
            while not (heard.exists() and heard.read_text()):
                assert time.monotonic() < deadline, "no rotation came through"
                time.sleep(0.5)
            before = sent_bytes()
            time.sleep(5)
            print(f"Without loss: {(sent_bytes() - before) * 8 / 5e6:.1f} Mbit/s at {HERTZ} Hz")
            lose(LOSS_PERCENT)
            lossy_from = time.time()
            time.sleep(STEADY_S)
            lose(100)
            time.sleep(PARTITION_S)
            lose(LOSS_PERCENT)
            healed = time.time()
            time.sleep(STEADY_S)
        frames = dict(map(json.loads, sent.read_text().splitlines()))
        rows = [json.loads(line) for line in heard.read_text().splitlines()]
    # The camera may have been stopped before it wrote its last frame down.
    last_ns = max(frames)
    good = [row for row in rows if row[3] and row[2] <= last_ns]
    lossy = [row for row in good if lossy_from < row[2] / 1e9 < lossy_from + STEADY_S]
    delay_ms = np.median([1e3 * row[0] - row[2] / 1e6 for row in lossy])
    print(
        f"With {LOSS_PERCENT}% loss: "
        f"{len(lossy)} good rotations of {STEADY_S * HERTZ} frames, {delay_ms:.0f} ms late"
    )
    if good[-1][0] < healed:
        print(f"After the partition: no good rotation within {STEADY_S} s")
    else:
        first, recovered = (min(row[0] for row in each if row[0] > healed) for each in (rows, good))
        print(
            f"After the partition: a message in {first - healed:.2f} s, and a good rotation "
            f"{recovered - first:.2f} s later"
        )
    errors = [
        angle_between(np.array(R), truth[frames[host]].T @ truth[frames[target]])
        for _, host, target, _, R in good
    ]
    print(f"The worst of {len(good)} good rotations is {np.degrees(max(errors)):.3f} degrees off")


if __name__ == "__main__":
    if sys.argv[1:]:
        {"camera": camera, "listener": listener}[sys.argv[1]](Path(sys.argv[2]))
    else:
        main()
