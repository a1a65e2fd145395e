"""Compiles the kernels on all cores, or loads them, before the first real frame.

As a program it does all of that, and with the names of jobs it is one of the workers.
"""

import fcntl
import gc
import logging
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import NoReturn

from pnec_ros.base.venv import adopt_build_venv

if __name__ == "__main__":
    adopt_build_venv()

import numpy as np

from pnec_ros.base.arrays import Gray
from pnec_ros.base.jit import KERNELS, cache_name
from pnec_ros.base.kernel_cache import kernel_folder, short_hash
from pnec_ros.base.tracks import Tracks
from pnec_ros.config import Config
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.rotations import checked_rotation
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.geometry.vectors import IDENTITY, ZERO
from pnec_ros.inertial.accelerometer import mean_between
from pnec_ros.inertial.faults import fault_within
from pnec_ros.inertial.samples import integrate
from pnec_ros.mapping.descriptors import OrbExtractor, repeated_share
from pnec_ros.mapping.descriptors import match as match_descriptors
from pnec_ros.mapping.lines import LineDetector, Lines
from pnec_ros.mapping.manhattan import find_frame
from pnec_ros.mapping.rotation_graph import RotationGraph
from pnec_ros.odometry import Estimator
from pnec_ros.smoother.front_end import FrontEnd
from pnec_ros.smoother.gyro_fusion import GyroInput
from pnec_ros.smoother.head_on import turn_to_the_middle
from pnec_ros.smoother.moving_tracks import MovingTracks, neighbours_doubts
from pnec_ros.smoother.pair import Pair, match
from pnec_ros.smoother.smoother import Smoother
from pnec_ros.tracking.settings import TrackerSettings
from pnec_ros.tracking.tracker import Tracker
from pnec_ros.two_view.matches import VIEW_ROWS
from pnec_ros.two_view.relative_pose import estimate_relative_pose
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose

REPORT_EVERY_S = 4.0
log = logging.getLogger(__name__)


def compile_kernels(config: Config, imu: bool = False) -> None:
    """Those that this configuration needs, unless they are cached. It reports its progress."""
    optional = {
        "smoother": config.estimator.window > 1,
        "map": config.tracker.snapshot_every > 0,
        "imu": imu,
    }
    (folder := kernel_folder()).mkdir(parents=True, exist_ok=True)
    version = short_hash(*map(cache_name, _pipeline_kernels()))
    marks = {job: folder / f"{job}-{version}.done" for job in _JOBS if optional.get(job, True)}
    with (folder / "lock").open("w") as lock:
        with suppress(OSError):  # The nodes of a launch all start at once.
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if not all(mark.exists() for mark in marks.values()):
                    log.info("Waiting for another process, which is compiling the kernels")
                fcntl.flock(lock, fcntl.LOCK_EX)
        if jobs := [job for job, mark in marks.items() if not mark.exists()]:
            _run_workers(jobs)
            for job in jobs:
                marks[job].touch()


def _pipeline_kernels() -> list[Callable[..., object]]:
    """In an order and a number that do not depend on what else a process has imported."""
    ours = [
        each
        for each in KERNELS
        if each.__module__.startswith("pnec_ros.")
        and each.__module__.split(".")[1] not in ("simulation", "evaluation")
    ]
    return sorted(ours, key=cache_name)


def _run_workers(jobs: list[str]) -> None:
    def missing() -> int:
        cached = {name.rpartition("-")[0] for name in os.listdir(kernel_folder())}
        return sum(cache_name(function) not in cached for function in _pipeline_kernels())

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min(cores or 1, len(jobs))
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "NUMBA_CACHE_DIR": str(kernel_folder()),
    }
    command = [sys.executable, "-m", "pnec_ros.warm_up", *jobs]
    total = missing()
    log.info(f"Compiling for this processor, on {count} cores; this happens once")
    # Each byte in this pipe is one job, which the first worker that is free takes.
    queue, entrance = os.pipe()
    os.write(entrance, bytes(range(len(jobs))))
    os.close(entrance)
    # A worker that fails leaves its kernels to this process, which then shows the error.
    workers = [
        subprocess.Popen(command, env=environment, stdin=queue, stderr=subprocess.DEVNULL)
        for _ in range(count)
    ]
    os.close(queue)
    try:
        for worker in workers:
            while worker.poll() is None:
                try:
                    worker.wait(REPORT_EVERY_S)
                except subprocess.TimeoutExpired:
                    log.info(f"Compiled {total - missing()} of at most {total} kernels")
    finally:
        for worker in workers:
            worker.kill()


def _pattern(width: int, height: int) -> Gray:
    blocks = np.random.default_rng(0).integers(0, 255, (height // 4, width // 4), np.uint8)
    return blocks.repeat(4, axis=0).repeat(4, axis=1)


def warm_up(config: Config, imu: bool = False) -> None:
    """Compile what is missing, and load all of it."""
    compile_kernels(config, imu)
    warm_up_tracker(config.tracker)
    warm_up_estimator(config.estimator)
    if config.tracker.snapshot_every:
        warm_up_map()
    if imu:
        warm_up_imu()


def warm_up_tracker(settings: TrackerSettings | None = None) -> None:
    """A view that stands still also meets the test for fixed specks."""
    tracker = Tracker(Camera(320, 240, 300.0, 300.0, 160.0, 120.0), settings)
    for frame in range(3):
        tracker.process(_pattern(320, 240), frame)


def _flight() -> Iterator[Tracks]:
    """A camera that stands still, and then moves, meets every model and the window."""
    rng = np.random.default_rng(0)
    points = rng.uniform((-2, -2, 4), (2, 2, 8), (40, 3))
    covariances = np.tile(1e-8 * np.eye(3), (40, 1, 1))
    for frame, travelled in enumerate((0.0, 0.0, 0.0, *np.arange(0.2, 2, 0.2))):
        seen = points - travelled + rng.normal(0, 5e-4, points.shape)
        bearings = seen / np.linalg.norm(seen, axis=1, keepdims=True)
        arrays = bearings[:, :2], covariances[:, :2, :2], bearings, covariances
        yield Tracks(frame * 10**8, 0, np.arange(40), *arrays)


def warm_up_estimator(settings: EstimatorSettings) -> None:
    estimator = Estimator(replace(settings, min_inliers=6))
    for tracks in _flight():
        estimator.process(tracks)
    _warm_up_moving_tracks()


def _warm_up_moving_tracks() -> None:
    MovingTracks().add_step(np.eye(3), np.ones(3))
    neighbours_doubts(np.ones((2 * VIEW_ROWS, 2)), np.ones(2))


def warm_up_imu() -> None:
    """These would otherwise compile while a live node's samples pile up."""
    table = np.outer(np.arange(4.0), np.ones(4))
    fault_within(table, 1.0, 2.0, 1.0, 3.0)
    mean_between(table, 1.0, 2.0)
    integrate(table, 1.0, 2.0, IDENTITY, ZERO)


@cache
def warm_up_map() -> None:
    """A view that returns after a break in tracking closes a loop."""
    _compile_map()
    tracker = Tracker(Camera(320, 240, 300.0, 300.0, 160.0, 120.0))
    estimator = Estimator(EstimatorSettings(window=1))
    for frame in (*range(4), *range(100, 116)):
        tracks = tracker.process(_pattern(320, 240), frame * 10**8)
        if tracker.snapshot:
            estimator.map.add_snapshot(tracker.snapshot)
        estimator.process(tracks)


def _compile_smoother() -> None:
    """With poses that are given, so that it need not wait for the two-view solver's kernels."""
    settings = EstimatorSettings(min_inliers=6, compare_twins=False)
    front_end = FrontEnd(settings)
    smoother = Smoother(settings)
    pose = RelativePose(np.eye(3), np.full(3, 3**-0.5), np.ones(40, bool), 1e-8 * np.eye(3), False)
    for tracks in islice(_flight(), 2, None):
        front_end.add(front_end.check(tracks), None)
        if (host := front_end.host) and (target := front_end.target):
            smoother.add(Pair(host, target, match(host, target), pose), GyroInput())
    assert smoother.window
    turn_to_the_middle(smoother.window.state)


def _compile_two_view() -> None:
    warm_up_estimator(EstimatorSettings(window=1))
    host, target = islice(_flight(), 3, 5)
    estimate_relative_pose(host.bearings, target.bearings, target.bearing_covariances)
    checked_rotation("R", np.eye(3))  # The nodes check each rotation in a message.


def _compile_map() -> None:
    """Those of its kernels that need neither the tracker nor the solver."""
    camera = Camera(96, 96, 90.0, 90.0, 48.0, 48.0)
    picture = _pattern(96, 96)
    LineDetector().detect(Snapshot(0, 0, camera, picture), np.eye(3))
    find_frame(Lines(np.eye(3), np.eye(3), np.ones(3), np.ones(3)), [], np.random.default_rng(0))
    corners, descriptors = OrbExtractor().describe(picture)
    repeated_share(descriptors, corners)
    match_descriptors(descriptors, corners, descriptors, 1)
    (graph := RotationGraph(1)).update({0: np.eye(3)}, np.zeros(3), np.eye(3))
    graph.variances_to(0, [])
    camera.project(np.eye(3))


_JOBS: dict[str, Callable[[], None]] = {
    "smoother": _compile_smoother,
    "tracker": warm_up_tracker,
    "two_view": _compile_two_view,
    "map": _compile_map,
    "imu": warm_up_imu,
}
"""The longest come first, so that the workers end together."""


def _work(jobs: list[str]) -> NoReturn:
    gc.disable()  # Compiling makes many objects, and little garbage.
    while taken := os.read(sys.stdin.fileno(), 1):
        _JOBS[jobs[taken[0]]]()
    os._exit(0)  # The kernels are on disk, and freeing those objects would take seconds.


if __name__ == "__main__":
    if sys.argv[1:]:
        _work(sys.argv[1:])
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    warm_up(Config(), imu=True)
