"""A robot is never told something false with confidence."""

import re
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("pnec_ros.msg", reason="needs ROS 2 and the built messages; use scripts/test")

from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from pnec_ros.msg import RelativeRotation, Tracks
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from pnec_ros.geometry.rotations import R_BODY_OPTICAL, angle_between, exp, log
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.subscriptions import large_message_remedy
from pnec_ros.simulation.renderer.gyro import GyroModel
from pnec_ros.sources.imu.recorded import NOT_GIVEN
from pnec_ros.sources.tf_tree import TfTree

from support.clips import START_NS, T_BODY_CAMERA, ros_yaml, write
from support.robot import GOOD, Driver, rotation
from support.tracks import Flight, as_sent, gyro_samples

FLIGHT, ORIGIN = Flight(), np.zeros(3)


class Rig:
    """Feeds an estimator the tracks and the gyro's samples of a simulated flight."""

    def __init__(self, bench, frames, **parameters):
        self.bench, self.tracks = bench, list(FLIGHT.tracks(frames))
        self.rotations = bench.listen(RelativeRotation, "/pnec/relative_rotation")
        self.twists = bench.listen(TwistWithCovarianceStamped, "/pnec/twist")
        self.poses = bench.listen(PoseWithCovarianceStamped, "/pnec/pose")
        self.imus = bench.listen(Imu, "/pnec/imu")
        self._tracks = bench.node.create_publisher(Tracks, "/pnec/tracks", 10)
        self._imu = bench.node.create_publisher(Imu, "/imu", 1000)
        self.tf = bench.node.create_publisher(TFMessage, "/tf", 100)
        self.estimator = bench.start("estimator", **parameters)
        bench.ready("estimator")
        bench.until(self._tracks.get_subscription_count)
        bench.until(lambda: "imu" not in parameters or self._imu.get_subscription_count())
        bench.pause(0.5)

    def stamp_ns(self, frame):
        return START_NS + self.tracks[frame].stamp_ns

    def frame(self, k, blind=False):
        tracks, count = replace(self.tracks[k], stamp_ns=self.stamp_ns(k)), len(self.rotations)
        tracks = as_sent(replace(tracks, ids=tracks.ids + blind * 10_000 * k))
        self._tracks.publish(conversions.from_tracks(tracks, "cam", count + 1, 0))
        self.bench.until(lambda: len(self.rotations) > count)

    def sample(self, seconds, rate, **fields):
        header = conversions.header(START_NS + round(seconds * 1e9), "gyro")
        self._imu.publish(Imu(header=header, angular_velocity=conversions.vector(rate), **fields))

    def answer(self, seconds, rate):
        """The message on /pnec/imu for this sample."""
        self.sample(seconds, rate)
        stamp_ns = START_NS + round(seconds * 1e9)
        self.bench.until(
            lambda: self.imus and conversions.from_time(self.imus[-1].header.stamp) == stamp_ns
        )
        return self.imus[-1]

    def fly(self, frames, times, rates, blind=()):
        for k in frames:
            for row in np.flatnonzero(np.ceil(times * 30 - 1e-9) == k + 1):
                self.answer(times[row], rates[row])
            self.frame(k, k in blind)


def rate_of(twist):
    rate = twist.twist.twist.angular
    return np.array((rate.x, rate.y, rate.z))


@pytest.mark.parametrize("base_rate", [0.0, 0.3])
def test_a_pan_tilt_head_gives_the_bases_motion_even_if_tf_is_late(bench, base_rate):
    rig = Rig(bench, 12, base_frame="base_link")

    def publish_link(seconds):
        R_odom_base = exp(np.array([0, 0, base_rate * seconds]))
        R = R_odom_base.T @ T_BODY_CAMERA[:3, :3] @ FLIGHT.pose(seconds)[0]
        link = conversions.transform(START_NS + round(seconds * 1e9), "base_link", "cam", R, ORIGIN)
        rig.tf.publish(TFMessage(transforms=[link]))

    bench.until(rig.tf.get_subscription_count)
    publish_link(-0.02)
    publish_link(-0.005)
    bench.pause(0.2)
    for k in range(10):
        rig.frame(k)
        for seconds in k / 30 + np.array([0.005, 0.017, 0.028]):
            publish_link(seconds)
        bench.until(lambda k=k: len(rig.poses) > k)
    bench.until(lambda: len(rig.twists) == 9)
    for twist in rig.twists:
        error = rate_of(twist) - (0, 0, base_rate)
        assert abs(error).max() < 0.04, "the head turns at over 1 rad/s"
        assert (abs(error) < 3 * np.sqrt(twist.twist.covariance[21::7])).all()
    turned = rotation(rig.poses[-1].pose.pose.orientation).as_rotvec()
    assert turned == pytest.approx((0, 0, base_rate * 0.3), abs=0.003)

    rig.frame(10)  # TF has ended, so nothing is known of the base.
    bench.pause(0.5)
    rig.frame(11)
    bench.until(lambda: rig.estimator.lines("TF does not cover"))
    assert len(rig.twists) == 9


@pytest.mark.parametrize("invert_tf", [False, True])
def test_without_base_frame_tf_leads_from_the_robots_base_to_the_twist(bench, clip, invert_tf):
    Driver(bench, clip).mount()
    links, tree = bench.listen(TFMessage, "/tf"), TfTree()
    rig = Rig(bench, 4, invert_tf=invert_tf)
    for k in range(4):
        rig.frame(k)
    bench.until(lambda: len(rig.twists) == 3 and len(links) == 4)
    tree.link("base_link", "cam", T_BODY_CAMERA, None)
    for link in links[-1].transforms:
        tree.add(link, static=False)
    assert rig.twists[-1].header.frame_id == "pnec_body"
    in_base = tree.latest("base_link", "pnec_body")[:3, :3] @ rate_of(rig.twists[-1])
    true = 30 * log(FLIGHT.pose(2 / 30)[0].T @ FLIGHT.pose(3 / 30)[0])
    assert in_base == pytest.approx(T_BODY_CAMERA[:3, :3] @ true, abs=0.02)


def test_a_twist_that_no_tf_links_to_a_robot_is_named_once(bench):
    rig = Rig(bench, 30)
    for k in range(30):
        rig.frame(k)
    assert len(rig.estimator.lines("set base_frame")) == 1


def test_the_imu_holds_an_orientation_only_while_the_gyro_carries_it(bench):
    rig = Rig(bench, 70, imu="/imu")
    times, rates = gyro_samples(GyroModel(delay_s=0.0), FLIGHT, 3.0)
    rig.fly(range(3), times, rates)
    bench.until(lambda: rig.imus)
    assert {each.orientation_covariance[0] for each in rig.imus} == {-1}, "it is uncalibrated"

    rig.fly(range(3, 70), times, rates, blind=range(60, 65))
    assert rig.rotations[62].status == RelativeRotation.GYRO_ONLY
    (twist,) = (t for t in rig.twists if conversions.from_time(t.header.stamp) == rig.stamp_ns(62))
    true = 30 * log(FLIGHT.pose(61 / 30)[0].T @ FLIGHT.pose(62 / 30)[0])
    assert rate_of(twist) == pytest.approx(R_BODY_OPTICAL @ true, abs=0.02)

    row = np.flatnonzero(times > 70 / 30 + 1e-6)[0]
    rig.sample(times[row] - 0.001, np.full(3, 9.0), angular_velocity_covariance=NOT_GIVEN)
    sound = rig.answer(times[row], rates[row])
    true = R_BODY_OPTICAL @ FLIGHT.pose(times[row])[0] @ R_BODY_OPTICAL.T
    assert np.degrees(angle_between(rotation(sound.orientation).as_matrix(), true)) < 0.2
    assert sound.orientation_covariance[0] > 0

    frozen = [rig.answer(times[row + k], rates[row]) for k in range(1, 12)]
    looped = [rig.answer(times[k], rates[k]) for k in range(3)]
    for message in (frozen[-1], *looped):
        assert message.orientation_covariance[0] == message.angular_velocity_covariance[0] == -1


def test_a_calibration_files_extrinsic_rotation_reaches_the_estimator(bench, clip):
    wrong = Rotation.from_rotvec((0, 0, 0.3)) * Rotation.from_rotvec(GyroModel.extrinsic)
    text = f"{ros_yaml(clip.camera)}R_camera_gyro: {wrong.as_matrix().tolist()}\n"
    tracker = bench.start("tracker", calib=str(write(bench.folder / "camera.yaml", text)))
    bench.until(lambda: tracker.lines("Ready"))
    rig = Rig(bench, 60, imu="/imu")
    rig.fly(range(60), *gyro_samples(GyroModel(delay_s=0.0), FLIGHT, 3.0))
    assert re.search(r"given extrinsic rotation is 1[678] degrees", rig.estimator.log)


def test_no_transform_of_the_last_loop_follows_the_clock_back(bench):
    links, clock = bench.listen(TFMessage, "/tf"), bench.node.create_publisher(Clock, "/clock", 10)
    rig = Rig(bench, 50, use_sim_time=True)
    bench.until(clock.get_subscription_count)
    for frame, clock_frame in ((47, 47), (48, 48), (49, 0), (0, 0), (1, 1)):
        clock.publish(Clock(clock=conversions.to_time(rig.stamp_ns(clock_frame))))
        bench.pause(0.2)
        rig.frame(frame)
    bench.until(lambda: len(links) >= 4)
    stamps = [conversions.from_time(each.transforms[0].header.stamp) for each in links]
    assert stamps == [rig.stamp_ns(frame) for frame in (47, 48, 0, 1)]


@pytest.mark.parametrize("stamped", [True, False])
def test_a_first_stamp_of_zero_is_a_time_unless_the_camera_never_stamps(bench, clip, stamped):
    driver = Driver(bench, clip)
    driver.calibrate()
    bench.start("tracker"), bench.start("estimator")
    bench.ready("tracker", "estimator")
    bench.until(driver.images.get_subscription_count)
    driver.images.publish(driver.message(0, 0))
    bench.pause(0.1)
    driver.images.publish(driver.message(1, stamped * 10**8))
    bench.until(lambda: len(driver.rotations) == 2)
    assert driver.rotations[1].status in GOOD
    looped = driver.send(0, 0)
    for answer in (driver.rotations[0], looped):
        assert answer.header.stamp.sec == 0 if stamped else answer.header.stamp.sec > 1.7e9


def test_a_camera_matrix_that_changes_in_its_last_digits_loses_no_frame(bench, clip):
    driver = Driver(bench, clip)
    bench.start("tracker"), bench.start("estimator")
    bench.ready("tracker", "estimator")
    for frame in range(5):
        driver.calibrate(replace(clip.camera, fx=clip.camera.fx + 0.001 * frame))
        bench.pause(0.1)
        assert driver.send(frame).status in GOOD or not frame


@pytest.mark.parametrize(
    ("middleware", "distribution", "named"),
    [
        ("rmw_fastrtps_cpp", "humble", "FASTRTPS_DEFAULT"),
        ("rmw_fastrtps_cpp", "kilted", "FASTDDS_DEFAULT"),
        ("rmw_cyclonedds_cpp", "jazzy", "rmem_max"),
        ("rmw_zenoh_cpp", "kilted", "as reliable"),
    ],
)
def test_the_advice_on_large_images_fits_the_middleware(middleware, distribution, named):
    advice = large_message_remedy(middleware, distribution)
    assert named in advice
    assert ("Fast DDS" in advice) == ("fastrtps" in middleware)
