"""The nodes keep a release's interface, and understand what it recorded."""

from pathlib import Path

import numpy as np
import pytest
import yaml

pytest.importorskip("pnec_ros.msg", reason="needs ROS 2 and the built messages; use scripts/test")

from pnec_ros.msg import RelativeRotation, Tracks
from rclpy.serialization import deserialize_message
from rosbags.rosbag2 import Reader

from support import interface
from support.robot import rotation

V1 = Path(__file__).with_name("v1")


def test_topics_services_and_parameters_remain(bench):
    bench.start("player", bag=str(V1 / "converted"), rate=0.001)
    for name in ("tracker", "estimator", "recorder"):
        bench.start(name)
    bench.ready("tracker", "estimator")
    bench.pause(1.0)
    now = interface.graph(bench)
    for name, lines in yaml.safe_load((V1 / "interface.yaml").read_text())["nodes"].items():
        # The recorder stops listening once it has its picture.
        assert {x for x in lines if "hears /pnec/tracks_image" not in x} <= set(now[name])


def test_recorded_tracks_drive_the_estimator(bench):
    with Reader(V1 / "recorded") as bag:
        records = [(connection.topic, bytes(data)) for connection, _, data in bag.messages()]
    then = [deserialize_message(d, RelativeRotation) for t, d in records if t != "/pnec/tracks"]
    tracks = bench.node.create_publisher(Tracks, "/pnec/tracks", 10)
    now = bench.listen(RelativeRotation, "/pnec/relative_rotation")
    bench.start("estimator")
    bench.ready("estimator")
    bench.until(tracks.get_subscription_count)
    for count, data in enumerate(data for topic, data in records if topic == "/pnec/tracks"):
        tracks.publish(data)
        bench.until(lambda count=count: len(now) > count)
    assert len(now) == 12
    for old, new in zip(then, now, strict=True):
        assert (new.header, new.status) == (old.header, old.status)
        assert (
            np.degrees((rotation(old.rotation).inv() * rotation(new.rotation)).magnitude()) < 0.03
        )
