"""The level orientation and the map file, through the nodes."""

import signal

import numpy as np
import pytest

pytest.importorskip("pnec_ros.msg", reason="needs ROS 2 and the built messages; use scripts/test")

from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from pnec_ros import Camera
from pnec_ros.geometry.rotations import R_BODY_OPTICAL, angle_between
from pnec_ros.mapping.map_file import read_map
from pnec_ros.nodes.common import conversions
from pnec_ros.simulation.renderer.gyro import GyroModel
from pnec_ros.simulation.renderer.scenes import SCENES

from support.clips import START_NS, render, write
from support.robot import Driver, rotation

SQUARE = Camera(360, 360, 300.0, 300.0, 179.5, 179.5)


def start(bench, clip, **parameters):
    driver = Driver(bench, clip)
    driver.calibrate()
    bench.start("tracker")
    estimator = bench.start("estimator", **parameters)
    bench.ready("tracker", "estimator")
    return driver, estimator


def test_after_a_kill_the_next_estimator_finds_itself_in_the_map(bench):
    clip, file = render("sweep", range(0, 100, 2), SQUARE), bench.folder / "room.map"
    poses = bench.listen(PoseWithCovarianceStamped, "/pnec/map_pose")
    driver, estimator = start(bench, clip, map=str(file))
    for k in range(40):
        driver.send(k)
    stamps_ns = iter(range(clip.stamps[40], 2 * START_NS, clip.step_ns))
    bench.until(
        lambda: file.exists() and len(read_map(file).keyframes) > 3,
        lambda: driver.send(39, next(stamps_ns)),
    )
    estimator.end(signal.SIGKILL)

    estimator = bench.start("estimator", map=str(file))
    bench.until(lambda: estimator.lines("Ready for tracks"))
    answered = len(driver.rotations)
    bench.until(
        lambda: len(driver.rotations) > answered,
        lambda: driver.images.publish(driver.message(36, next(stamps_ns), 0 * clip.images[0])),
    )
    assert estimator.lines("not found in the stored map yet")
    assert not bench.call(Trigger, "/pnec/save_map").success
    bench.until(
        lambda: "not found" in bench.diagnostics("estimator").get("map", ""),
        lambda: driver.send(36, next(stamps_ns), 0 * clip.images[0]),
    )
    for k in range(35, 8, -1):
        answer = driver.send(k, next(stamps_ns))
    bench.until(lambda: poses[-1].header.stamp == answer.header.stamp)
    true = R_BODY_OPTICAL @ clip.R[0].T @ clip.R[9] @ R_BODY_OPTICAL.T
    assert (
        np.degrees(angle_between(rotation(poses[-1].pose.pose.orientation).as_matrix(), true)) < 0.5
    )
    assert estimator.lines("Found the camera")
    assert bench.call(Trigger, "/pnec/save_map").success


def test_a_foreign_map_file_stops_the_node_and_stays(bench):
    file = write(bench.folder / "map.yaml", "image: map.pgm\n")
    estimator = bench.start("estimator", map=str(file))
    assert estimator.end() == 1
    assert len(estimator.lines("no map of pnec_ros")) == 1
    assert file.read_text() == "image: map.pgm\n"


def test_the_attitude_is_level_and_comes_at_the_gyros_rate_once_that_is_calibrated(bench):
    clip, attitudes = render("drive", range(110)), bench.listen(Imu, "/pnec/attitude")
    transforms, imu = bench.listen(TFMessage, "/tf"), bench.node.create_publisher(Imu, "/imu", 1000)
    samples = zip(
        *GyroModel().record(SCENES["drive"](np.random.default_rng(0)), START_NS), strict=True
    )
    driver, estimator = start(bench, clip, imu="/imu")
    echoes = bench.listen(Imu, "/pnec/imu")
    bench.until(lambda: imu.get_subscription_count() and bench.node.count_publishers("/pnec/imu"))
    bench.pause(0.5)
    for k, stamp_ns in enumerate(clip.stamps):
        for sample_ns, rate, force in samples:
            vectors = {
                "angular_velocity": conversions.vector(rate),
                "linear_acceleration": conversions.vector(force),
            }
            imu.publish(Imu(header=conversions.header(int(sample_ns), "imu"), **vectors))
            if sample_ns > stamp_ns + 0.06e9:
                break
        # On a busy machine the frame would otherwise overtake its samples.
        bench.until(
            lambda ns=sample_ns: echoes and conversions.from_time(echoes[-1].header.stamp) == ns
        )
        driver.send(k)
    bench.pause(0.3)
    assert attitudes[0].orientation_covariance[0] == -1
    assert len(attitudes) > 5 * len(clip.stamps), estimator.log
    last, true_up = attitudes[-1], R_BODY_OPTICAL @ -clip.R[-1, 1]
    assert np.degrees(np.arccos(rotation(last.orientation).as_matrix()[2] @ true_up)) < 1
    assert 0 < last.orientation_covariance[0] < np.radians(2) ** 2
    assert np.mean([each.linear_acceleration.z for each in attitudes[-200:]]) == pytest.approx(
        9.81, abs=0.3
    )
    links = {
        each.child_frame_id: rotation(each.transform.rotation) for each in transforms[-1].transforms
    }
    by_tf = links["pnec_level"].inv() * links["pnec_odom"] * links["pnec_body"]
    assert np.degrees(np.arccos(by_tf.as_matrix()[2] @ true_up)) < 0.5
