"""Any camera in; frames, twist and diagnostics out."""

import itertools
import signal

import numpy as np
import pytest

pytest.importorskip("pnec_ros.msg", reason="needs ROS 2 and the built messages; use scripts/test")

from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from pnec_ros.msg import RelativeRotation
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from scipy.spatial.transform import Rotation
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from pnec_ros import Camera
from pnec_ros.geometry.rotations import R_BODY_OPTICAL, angle_between
from pnec_ros.nodes.common.conversions import from_time
from pnec_ros.nodes.launch_plan.plan import ROBOT_ARGUMENTS, parse_arguments, robot_plan

from support.clips import T_BODY_CAMERA, render, ros_yaml, write
from support.robot import GOOD, Driver, rotation


def launch(bench, **texts):
    return bench.start_plan(robot_plan(parse_arguments(ROBOT_ARGUMENTS, texts)))


def test_two_unlike_cameras_run_side_by_side(bench, clip):
    calibration = write(bench.folder / "rear.yaml", ros_yaml(clip.camera))
    front = Driver(bench, clip, "/front/image_raw", "rgb8", namespace="/front")
    rear = Driver(
        bench, clip, "/rear/image_raw/compressed", "jpeg", reliable=False, namespace="/rear"
    )
    front.calibrate(topic="/front/camera_info")
    links = bench.listen(TFMessage, "/tf")
    launch(bench, namespace="front", image="/front/image_raw")
    launch(
        bench, namespace="rear", image="/rear/image_raw", calib=str(calibration), invert_tf="true"
    )
    bench.ready("front/tracker", "front/estimator", "rear/tracker", "rear/estimator")
    for driver in (front, rear):
        driver.assert_tracks(range(5))
    bench.until(lambda: len(links) == 10)
    assert {(m.transforms[0].header.frame_id, m.transforms[0].child_frame_id) for m in links} == {
        ("front/pnec_odom", "front/pnec_body"),
        ("rear/pnec_body", "rear/pnec_odom"),
    }
    forward, inverse = (rotation(links[k].transforms[0].transform.rotation) for k in (4, 9))
    assert forward.as_euler("ZYX")[0] < -0.005, "the clip turns right"
    assert (forward * inverse).magnitude() < 0.002


def test_a_left_turn_is_positive_yaw_in_the_base_frame_once_tf_arrives(bench, clip):
    driver = Driver(bench, clip)
    driver.calibrate()
    poses, twists = (
        bench.listen(PoseWithCovarianceStamped, "/pnec/pose"),
        bench.listen(TwistWithCovarianceStamped, "/pnec/twist"),
    )
    nodes = launch(bench, base_frame="base_link", publish_tf="false")
    bench.ready("tracker", "estimator")
    backwards = range(23, 13, -1)  # The right turn, undone.
    for step, frame in enumerate(backwards):
        if step == 3:
            bench.pause(0.2)
            assert not poses
            assert not twists
            assert len(nodes["estimator"].lines("withheld")) == 1
            driver.mount()
            bench.pause(1.0)
        answer = driver.send(frame, clip.stamps[step])
    bench.until(lambda: len(poses) == len(twists) == 7)
    body, mount = Rotation.from_matrix(clip.body_poses[:, :3, :3]), T_BODY_CAMERA[:3, :3]
    pose, twist = poses[-1], twists[-1]
    assert rotation(pose.pose.pose.orientation).as_euler("ZYX")[0] > 0.1
    assert (
        rotation(pose.pose.pose.orientation).inv() * body[23].inv() * body[14]
    ).magnitude() < 0.002
    rate = twist.twist.twist.angular
    assert [rate.x, rate.y, rate.z] == pytest.approx(
        (body[15].inv() * body[14]).as_rotvec() / 0.1, abs=0.01
    )
    assert (twist.header.frame_id, from_time(twist.header.stamp)) == ("base_link", clip.stamps[9])
    covariance = twist.twist.covariance.reshape(6, 6)
    np.testing.assert_allclose(
        covariance[3:, 3:], mount @ answer.covariance.reshape(3, 3) @ mount.T / 0.01, atol=2e-9
    )
    assert 0 < covariance.diagonal().min() <= covariance.diagonal().max() <= 1e3
    assert not bench.node.count_publishers("/tf")

    assert (
        driver.send(0, clip.stamps[10], np.zeros_like(clip.images[0])).status
        == RelativeRotation.LOST
    )
    bench.pause(0.3)
    assert len(poses) == len(twists) == 7


def test_silence_is_explained(bench, clip):
    Driver(bench, clip, "/usb_cam/image_raw")
    Driver(bench, clip, "/fast/image", reliable=False)
    uncalibrated = Driver(bench, clip, "/bare/image")
    elsewhere, stubborn, bare = (
        bench.start("tracker", "robot"),
        bench.start("tracker", "fast", reliability="reliable"),
        bench.start("tracker", "bare"),
    )
    bench.until(
        lambda: elsewhere.lines("No images on /robot/image") and stubborn.lines("is best-effort")
    )
    assert "/usb_cam/image_raw" in elsewhere.lines("No images")[0]
    bench.until(
        lambda: bare.lines("no CameraInfo on /bare/camera_info"),
        lambda: uncalibrated.images.publish(uncalibrated.message(0)),
    )


def test_overloaded_it_takes_the_newest_frame_and_counts_the_rest(bench, clip):
    tracker = launch(bench)["tracker"]
    bench.ready("tracker")
    driver = Driver(bench, clip, form="png")  # It comes late, and with another type than expected.
    bench.ready("estimator")
    bench.until(driver.images.get_subscription_count)
    driver.images.publish(driver.message(0))
    bench.pause(0.3)
    driver.calibrate()  # The first image waits for this.
    bench.until(lambda: driver.rotations)
    # Stopped, the tracker is as busy as can be.
    tracker.popen.send_signal(signal.SIGSTOP)
    for frame in range(1, 10):
        driver.images.publish(driver.message(frame))
    tracker.popen.send_signal(signal.SIGCONT)
    bench.until(lambda: from_time(driver.rotations[-1].header.stamp) == clip.stamps[9])
    drops = str(10 - len(driver.rotations))
    assert int(drops) >= 4
    driver.send(10)
    answered_ns = bench.node.get_clock().now().nanoseconds  # An older report is of an older frame.
    bench.until(
        lambda: (
            bench.diagnostics("estimator", answered_ns).get("state") == "ok"
            and bench.diagnostics("tracker").get("drops") == drops
        )
    )
    values = bench.diagnostics("estimator")
    assert values.keys() == {
        "state",
        "rate_hz",
        "latency_ms",
        "subscribers",
        "tracks",
        "inliers",
        "map",
        "held_by",
        "drops",
    }
    assert (values["drops"], values["inliers"]) == (drops, str(driver.rotations[-1].inliers))


def test_reset_and_parameters(bench, clip):
    driver = Driver(bench, clip)
    driver.calibrate()
    launch(bench)
    bench.ready("tracker", "estimator")
    driver.assert_tracks(range(3))

    def set_to(node, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return bench.call(SetParameters, f"/{node}/set_parameters", parameters=parameters).results[
            0
        ]

    assert "one of pnec, nec" in set_to("estimator", "method", "magic").reason
    assert "8" in set_to("tracker", "cell_px", 2).reason
    assert not set_to("estimator", "base_frame", "other").successful
    assert set_to("estimator", "method", "nec").successful
    assert driver.send(3).status in GOOD
    before = driver.rotations[-1].tracks
    assert set_to("tracker", "cell_px", 60).successful
    assert driver.send(4).tracks < before / 2
    (window,) = bench.call(
        DescribeParameters, "/estimator/describe_parameters", names=["window"]
    ).descriptors
    assert "frames back" in window.description
    assert window.integer_range[0].to_value == 64

    assert bench.call(Trigger, "/pnec/reset").success
    answer = driver.send(5)
    assert (answer.status, answer.orientation.w) == (RelativeRotation.INITIALIZING, 1.0)
    assert driver.send(6, stamp_ns=0).header.stamp.sec > 1.7e9, (
        "a zero stamp becomes the time of receipt"
    )


def test_a_bad_parameter_stops_the_node_with_its_reason(bench):
    estimator = bench.start("estimator", window=0)
    assert estimator.end() == 1
    (line,) = estimator.lines("ERROR")
    assert "window must be between 1 and 64" in line


def test_the_map_pose_comes_back_after_a_covered_lens_and_a_tracker_restart(bench):
    room = render("sweep", range(50), Camera(360, 360, 300.0, 300.0, 179.5, 179.5))
    driver, poses = Driver(bench, room), bench.listen(PoseWithCovarianceStamped, "/pnec/map_pose")
    driver.calibrate()
    tracker, _ = bench.start("tracker"), bench.start("estimator")
    bench.ready("tracker", "estimator")
    stamps = itertools.count(room.stamps[0], room.step_ns)

    def error_deg(frames):
        for frame in frames:
            last_ns = next(stamps)
            driver.send(frame, last_ns)
        bench.until(lambda: from_time(poses[-1].header.stamp) == last_ns)
        true = R_BODY_OPTICAL @ room.R[0].T @ room.R[frames[-1]] @ R_BODY_OPTICAL.T
        return np.degrees(
            angle_between(rotation(poses[-1].pose.pose.orientation).as_matrix(), true)
        )

    assert error_deg(range(40)) < 0.3
    for _ in range(3):
        driver.send(0, next(stamps), 0 * room.images[0])
    assert error_deg(range(4, 24)) < 0.3
    assert tracker.end(signal.SIGINT) == 0
    bench.start("tracker")
    bench.pause(1.5)
    bench.ready("tracker")
    assert error_deg(range(25, 50)[::-1]) < 0.3
