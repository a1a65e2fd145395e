"""State machines that feed the library and the nodes their inputs in any order.

`python -m support.any_order library|nodes` runs one. It needs a process of its own, since Numba
reads NUMBA_BOUNDSCHECK when it is imported.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from pnec_ros import Camera, Status
from pnec_ros.base.jit import kernel
from pnec_ros.base.lanes import load, total
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.inertial.propagation import Propagation
from pnec_ros.simulation.renderer.gyro import GyroModel

from support.tracks import Flight, as_sent, gyro_samples

CAMERA, FLIGHT = Camera(200, 150, 160.0, 160.0, 99.5, 74.5), Flight(readout_s=0.02)
TRACKS = list(FLIGHT.tracks(200))
TIMES, RATES = gyro_samples(GyroModel(), FLIGHT, 8.0)
_rng = np.random.default_rng(0)
WALL = _rng.integers(0, 255, (80, 200), np.uint8).repeat(5, axis=0).repeat(5, axis=1)
IMAGES = {
    "next": lambda k: WALL[k % 200 : k % 200 + 150, 3 * k : 3 * k + 200],
    "same": lambda k: WALL[:150, :200],
    "black": lambda k: np.zeros((150, 200), np.uint8),
    "noise": lambda k: np.random.default_rng(k).integers(0, 255, (150, 200), np.uint8),
    "sliver": lambda k: WALL[:150, k : k + 200] * (np.arange(200) < 12).astype(np.uint8),
}
TRACK_FAULTS = {
    "none": lambda t: t,
    "empty": lambda t: keep(t, slice(0)),
    "few": lambda t: keep(t, slice(16)),
    "shuffled": lambda t: keep(t, np.random.default_rng(0).permutation(len(t.ids))),
    "new ids": lambda t: replace(t, ids=t.ids + t.stamp_ns),
    "new epoch": lambda t: replace(t, epoch=t.stamp_ns),
    "one bearing": lambda t: replace(t, bearings=t.bearings[:1].repeat(len(t.ids), axis=0)),
    "backwards": lambda t: replace(t, bearings=-t.bearings),
    "exact": lambda t: replace(t, bearing_covariances=0 * t.bearing_covariances),
    "vague": lambda t: replace(t, bearing_covariances=1e12 * t.bearing_covariances),
    "far pixels": lambda t: replace(t, pixels=1e7 * t.pixels - 1e9),
}
GYRO_FAULTS = {
    "none": lambda t, w: (t, w),
    "one": lambda t, w: (t[:1], w[:1]),
    "reversed": lambda t, w: (t[::-1], w[::-1]),
    "frozen": lambda t, w: (t, 0 * w),
    "wild": lambda t, w: (t, 3e4 * w),
    "NaN": lambda t, w: (t, np.nan * w),
}
JUMPS_NS = (-(10**10), -3 * 10**7, -(10**6), 1, 3 * 10**7, 2 * 10**9, 10**18)
counts = st.sampled_from((1, 2, 5, 30))


def keep(tracks, rows):
    names = ("ids", "pixels", "pixel_covariances", "bearings", "bearing_covariances")
    return replace(tracks, **{name: getattr(tracks, name)[rows] for name in names})


class Inputs(RuleBasedStateMachine):
    """Subclasses say where the inputs go, and check what comes back."""

    frame = offset_ns = 0

    def advance(self):
        self.frame = (self.frame + 1) % len(TRACKS)
        return max(TRACKS[self.frame].stamp_ns + self.offset_ns, 0)

    @initialize(calibrated=st.booleans())
    def begin(self, calibrated):
        self.reset()
        self.tracks("none", 40 * calibrated, with_gyro=True)

    @rule(kind=st.sampled_from(list(IMAGES)), count=counts)
    def images(self, kind, count):
        for _ in range(count):
            stamp_ns = self.advance()
            self.send_image(np.ascontiguousarray(IMAGES[kind](self.frame)), stamp_ns)

    @rule(fault=st.sampled_from(list(TRACK_FAULTS)), count=counts, with_gyro=st.booleans())
    def tracks(self, fault, count, with_gyro):
        for _ in range(count):
            stamp_ns = self.advance()
            if with_gyro:
                self.samples("none")
            self.send_tracks(TRACK_FAULTS[fault](replace(TRACKS[self.frame], stamp_ns=stamp_ns)))

    @rule(fault=st.sampled_from(list(GYRO_FAULTS)))
    def samples(self, fault):
        rows = np.ceil(TIMES * 30) == self.frame + 3
        for seconds, rate in zip(*GYRO_FAULTS[fault](TIMES[rows], RATES[rows]), strict=True):
            self.send_sample(max(round(seconds * 1e9) + self.offset_ns, 0), rate)

    @rule(jump_ns=st.sampled_from(JUMPS_NS))
    def stamps_jump(self, jump_ns):
        self.offset_ns = (self.offset_ns + jump_ns) % (2 * 10**18)

    @rule(back=st.sampled_from((1, 200)))
    def repeat_or_loop(self, back):
        self.frame = max(self.frame - back, -1)

    @rule()
    def start_over(self):
        self.reset()


class Library(Inputs):
    def __init__(self):
        super().__init__()
        self.odometry = CheckedOdometry(CAMERA)

    def reset(self):
        self.odometry.reset()
        self.propagation = None

    def send_image(self, gray, stamp_ns):
        self.check(lambda: self.odometry.process(gray, stamp_ns))

    def send_tracks(self, tracks):
        self.check(lambda: self.odometry.estimator.process(tracks))

    def send_sample(self, stamp_ns, rate):
        self.odometry.add_gyro(stamp_ns, rate)
        if self.propagation and (state := self.propagation.to_newest_sample()):
            assert all(np.isfinite(part).all() for part in state if part is not None)

    def check(self, process):
        try:
            estimate = process()
        except ValueError as error:
            if "repeats the last frame" in str(error):
                return
            raise
        for name, value in vars(estimate).items():
            assert not isinstance(value, np.ndarray) or np.isfinite(value).all(), name
        assert estimate.gyro is None or np.isfinite(np.hstack(estimate.gyro)).all()
        assert estimate.status is Status.INITIALIZING or estimate.covariance.trace() > 0
        gyro = self.odometry.estimator.gyro
        self.propagation = gyro and Propagation(gyro, estimate)


def run_nodes():
    from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
    from pnec_ros.msg import Details, Tracks
    from sensor_msgs.msg import Imu
    from std_srvs.srv import Trigger

    from pnec_ros.nodes.common import conversions

    from support.clips import Clip
    from support.robot import Driver
    from support.ros import Bench

    bench = Bench(Path(tempfile.mkdtemp()))
    driver = Driver(bench, Clip(CAMERA, [], np.empty(0)))
    driver.calibrate()
    tracks, imu = (
        bench.node.create_publisher(Tracks, "/pnec/tracks", 50),
        bench.node.create_publisher(Imu, "/imu", 500),
    )
    poses = {"pose": PoseWithCovarianceStamped, "map_pose": PoseWithCovarianceStamped}
    outputs = {**poses, "twist": TwistWithCovarianceStamped, "imu": Imu, "details": Details}
    heard = [
        driver.rotations,
        *(bench.listen(kind, f"/pnec/{name}") for name, kind in outputs.items()),
    ]

    class Nodes(Inputs):
        def reset(self):
            assert bench.call(Trigger, "/pnec/reset").success

        def send_image(self, gray, stamp_ns):
            driver.images.publish(driver.message(0, stamp_ns, gray))
            bench.pause(0.01)

        def send_tracks(self, each):
            tracks.publish(conversions.from_tracks(as_sent(each), "cam", 1, 0))
            bench.pause(0.01)

        def send_sample(self, stamp_ns, rate):
            imu.publish(
                Imu(
                    header=conversions.header(stamp_ns, "gyro"),
                    angular_velocity=conversions.vector(rate),
                )
            )

    try:
        nodes = bench.start("tracker"), bench.start("estimator", imu="/imu")
        bench.ready("tracker", "estimator")
        run(Nodes, examples=8)
        assert all(heard)
        assert any(each.orientation_covariance[0] > 0 for each in heard[4])
        assert all(is_finite(message) for topic in heard for message in topic)
        skipped = [line for node in nodes for line in node.lines("Skipped")]
        assert not [line for line in skipped if "repeats the last frame" not in line]
    finally:
        bench.close()


def is_finite(value):
    if hasattr(value, "get_fields_and_field_types"):
        return all(is_finite(getattr(value, name)) for name in value.get_fields_and_field_types())
    return isinstance(value, str) or np.isfinite(value).all()


def run(machine, examples):
    seeded = settings(
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        max_examples=examples,
        stateful_step_count=25,
        phases=[Phase.generate],
    )
    run_state_machine_as_test(machine, settings=seeded)


@kernel
def _sum_of_row(rows, row):
    return total(load(rows, row))


if __name__ == "__main__":
    with pytest.raises(IndexError):  # The checks are on, for SIMD loads too.
        _sum_of_row(np.zeros((2, 64), np.float32), 2)
    run(Library, examples=60) if sys.argv[1] == "library" else run_nodes()
