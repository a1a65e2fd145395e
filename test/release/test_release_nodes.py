"""The nodes keep a release's interface, and understand what it recorded."""

import signal
from pathlib import Path

import numpy as np
import pytest
import yaml

pytest.importorskip("pnec_ros.msg", reason="needs ROS 2 and the built messages; use scripts/test")

from pnec_ros.msg import Details, RelativeRotation, Snapshot, Tracks
from rclpy.serialization import deserialize_message
from rosbags.rosbag2 import Reader

from support import interface
from support.commands import metrics
from support.robot import rotation

V1, V2 = (Path(__file__).with_name(name) for name in ("v1", "v2"))
TRACKS, SNAPSHOTS, ROTATIONS, DETAILS = KINDS = {
    "/pnec/tracks": Tracks,
    "/pnec/snapshot": Snapshot,
    "/pnec/relative_rotation": RelativeRotation,
    "/pnec/details": Details,
}


def test_topics_services_and_parameters_remain(bench):
    bench.start("player", bag=str(V1 / "converted"), rate=0.001)
    for name in ("tracker", "estimator", "recorder"):
        bench.start(name)
    bench.ready("tracker", "estimator")
    bench.pause(1.0)
    now = interface.graph(bench)
    for folder in (V1, V2):
        for name, lines in yaml.safe_load((folder / "interface.yaml").read_text())["nodes"].items():
            # The recorder stops listening once it has its picture.
            assert {x for x in lines if "hears /pnec/tracks_image" not in x} <= set(now[name])


def recorded(folder):
    with Reader(folder / "recorded") as bag:
        return [(connection.topic, bytes(data)) for connection, _, data in bag.messages()]


def publishers(bench, *topics):
    found = {topic: bench.node.create_publisher(KINDS[topic], topic, 20) for topic in topics}
    bench.until(lambda: all(each.get_subscription_count() for each in found.values()))
    return found


@pytest.mark.parametrize(("folder", "frames", "keyframes"), [(V1, 12, 0), (V2, 14, 1)])
def test_recorded_tracks_and_snapshots_drive_the_estimator(bench, folder, frames, keyframes):
    records = recorded(folder)
    then = [deserialize_message(d, RelativeRotation) for t, d in records if t == ROTATIONS]
    now, details = bench.listen(RelativeRotation, ROTATIONS), bench.listen(Details, DETAILS)
    bench.start("estimator")
    bench.ready("estimator")
    inputs, count = publishers(bench, *{topic for topic, _ in records} & {TRACKS, SNAPSHOTS}), 0
    for topic, data in records:
        if topic in inputs:
            inputs[topic].publish(data)
            count += topic == TRACKS
            bench.until(lambda count=count: len(now) >= count)
    assert len(now) == frames
    assert max(len(each.keyframe_stamps_ns) for each in details) >= keyframes
    for old, new in zip(then, now, strict=True):
        assert (new.header, new.status) == (old.header, old.status)
        assert (
            np.degrees((rotation(old.rotation).inv() * rotation(new.rotation)).magnitude()) < 0.03
        )


def test_recorded_details_and_snapshots_drive_the_recorder(bench):
    recorder, records = bench.start("recorder", output="out"), recorded(V2)
    inputs = publishers(bench, SNAPSHOTS, DETAILS, ROTATIONS)
    bench.pause(1.0)
    for topic, data in records:
        if topic in inputs:
            inputs[topic].publish(data)
            bench.pause(0.01)
    file = bench.folder / "out/map_trajectory.tum"
    bench.until(lambda: file.exists() and len(file.read_text().splitlines()) == 15)
    assert recorder.end(signal.SIGINT) == 0
    last = deserialize_message([data for topic, data in records if topic == DETAILS][-1], Details)
    np.testing.assert_allclose(np.loadtxt(file)[-1, 4:], rotation(last.map_orientation).as_quat())
    assert metrics(bench.folder / "out")["frames"] == 14
    assert "keyframes" in (bench.folder / "out/report.html").read_text()
