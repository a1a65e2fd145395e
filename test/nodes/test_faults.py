"""Each fault gives one log line and a recovery, and never a wrong rotation marked good."""

import copy
import signal
from array import array
from dataclasses import replace

import cv2
import pytest

pytest.importorskip("pnec_ros.msg", reason="needs ROS 2 and the built messages; use scripts/test")

from pnec_ros.msg import RelativeRotation, Tracks

from pnec_ros.nodes.common.conversions import from_tracks
from pnec_ros.tracking.tracker import Tracker

from support.robot import GOOD, Driver

LOST = RelativeRotation.LOST


@pytest.fixture
def robot(bench, clip):
    driver = Driver(bench, clip)
    driver.calibrate()
    tracker, estimator = bench.start("tracker"), bench.start("estimator")
    bench.ready("tracker", "estimator")
    driver.assert_tracks(range(4))
    return driver, tracker, estimator


def test_faults_of_time(robot, clip):
    driver, tracker, estimator = robot
    for _ in range(3):
        driver.images.publish(driver.message(9, clip.stamps[3]))
        driver.bench.pause(0.05)
    driver.assert_tracks(range(4, 7))
    assert driver.send(0).status == LOST
    driver.assert_tracks(range(1, 4))
    assert driver.send(20).status == LOST
    driver.assert_tracks(range(21, 24))
    for fault in ("repeats", "time went back", "a gap of"):
        assert len(tracker.lines(fault)) == 1
    assert len(estimator.lines("Lost")) == 2


def test_faults_of_the_camera(robot, clip):
    driver, tracker, _ = robot
    malformed = driver.message(4)
    malformed.data = malformed.data[:100]
    small = [cv2.resize(image, (496, 150), interpolation=cv2.INTER_AREA) for image in clip.images]
    for message in (
        malformed,
        malformed,
        driver.message(4, gray=small[4]),
        driver.message(5, gray=small[5]),
    ):
        driver.images.publish(message)
        driver.bench.pause(0.05)
    driver.assert_tracks(range(5, 8))
    driver.calibrate(
        replace(clip.camera, width=496, height=150, fx=287.2, fy=286.4, cx=247.5, cy=74.5)
    )
    driver.bench.pause(0.3)
    driver.clip = replace(clip, images=small)
    assert driver.send(8).status == LOST
    driver.assert_tracks(range(9, 12))
    for fault in (
        "cannot have 100 bytes",
        "images are 496 x 150",
        "the camera or the settings changed",
    ):
        assert len(tracker.lines(fault)) == 1


def test_a_restarted_trackers_ids_are_not_confused(robot, bench):
    driver, tracker, estimator = robot
    assert tracker.end(signal.SIGINT) == 0
    bench.start("tracker")
    bench.pause(1.0)
    bench.ready("tracker")
    assert driver.send(4).status == LOST
    driver.assert_tracks(range(5, 8))
    assert len(estimator.lines("the tracker started afresh")) == 1


def test_bad_and_missing_tracks_messages(bench, clip):
    tracker, driver = Tracker(clip.camera), Driver(bench, clip)
    good = [
        from_tracks(tracker.process(clip.images[k], clip.stamps[k]), "cam", k + 1, 0)
        for k in range(8)
    ]
    publisher, estimator = (
        bench.node.create_publisher(Tracks, "/pnec/tracks", 10),
        bench.start("estimator"),
    )
    bench.ready("estimator")
    bench.until(publisher.get_subscription_count)
    publisher.publish(good[0])
    count = len(good[1].ids)
    faults = {
        "NaN": ("bearings", array("f", [float("nan")] * 3 * count)),
        "values for": ("pixels", array("f", [0.0])),
        "unique": ("ids", array("Q", [1] * count)),
        "semi-definite": ("bearing_covariances", array("f", [-1.0] * 9 * count)),
        "over the limit": ("ids", array("Q", bytes(8 * 100_001))),
    }
    for fault, (name, values) in faults.items():
        bad = copy.deepcopy(good[1])
        setattr(bad, name, values)
        publisher.publish(bad)
        bench.until(lambda fault=fault: estimator.lines(fault))
    publisher.publish(good[3])
    bench.until(lambda: len(driver.rotations) == 2)
    assert driver.rotations[1].status in GOOD
    assert driver.error_deg(driver.rotations[1], 0, 3) < 0.1
    assert len(estimator.lines("Skipped")) == len(faults)
