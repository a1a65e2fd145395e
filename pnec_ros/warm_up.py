"""Runs each kernel once, so that it is compiled, or loaded, before the first real frame."""

import sys
from dataclasses import replace
from functools import cache

from pnec_ros.base.venv import adopt_build_venv

if __name__ == "__main__":
    adopt_build_venv()

import numpy as np

from pnec_ros.base.arrays import Gray
from pnec_ros.base.tracks import Tracks
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.vectors import IDENTITY, ZERO
from pnec_ros.inertial.accelerometer import mean_between
from pnec_ros.inertial.faults import fault_within
from pnec_ros.inertial.samples import integrate
from pnec_ros.mapping.segments import find_segments
from pnec_ros.odometry import Estimator
from pnec_ros.tracking.tracker import Tracker
from pnec_ros.two_view.settings import EstimatorSettings

NOTICE = "Preparing the kernels; compiling them, the first time, takes a minute or two"


def _pattern(width: int, height: int) -> Gray:
    blocks = np.random.default_rng(0).integers(0, 255, (height // 4, width // 4), np.uint8)
    return blocks.repeat(4, axis=0).repeat(4, axis=1)


def warm_up_tracker() -> None:
    _warm_up_gyro()
    tracker = Tracker(Camera(96, 96, 90.0, 90.0, 48.0, 48.0))
    for frame in range(2):
        tracker.process(_pattern(96, 96), frame)


def warm_up_estimator(settings: EstimatorSettings) -> None:
    """A camera that stands still, and then moves, meets every model and the window."""
    rng = np.random.default_rng(0)
    estimator = Estimator(replace(settings, min_inliers=6))
    points = rng.uniform((-2, -2, 4), (2, 2, 8), (40, 3))
    covariances = np.tile(1e-8 * np.eye(3), (40, 1, 1))
    for frame, travelled in enumerate((0.0, 0.0, 0.0, 0.3, 0.6, 2.0)):
        seen = points - travelled + rng.normal(0, 5e-4, points.shape)
        bearings = seen / np.linalg.norm(seen, axis=1, keepdims=True)
        pixels, pixel_covariances = bearings[:, :2], covariances[:, :2, :2]
        estimator.process(
            Tracks(
                frame * 10**8, 0, np.arange(40), pixels, pixel_covariances, bearings, covariances
            )
        )
    _warm_up_map()
    _warm_up_gyro()


def _warm_up_gyro() -> None:
    """These would otherwise compile while a live node's samples pile up."""
    table = np.outer(np.arange(4.0), np.ones(4))
    fault_within(table, 1.0, 2.0, 1.0, 3.0)
    mean_between(table, 1.0, 2.0)
    integrate(table, 1.0, 2.0, IDENTITY, ZERO)


@cache
def _warm_up_map() -> None:
    """A view that returns after a break in tracking closes a loop."""
    find_segments(_pattern(96, 96))
    tracker, estimator = Tracker(Camera(320, 240, 300.0, 300.0, 160.0, 120.0)), Estimator()
    for frame in (*range(4), *range(100, 116)):
        tracks = tracker.process(_pattern(320, 240), frame * 10**8)
        if tracker.snapshot:
            estimator.map.add_snapshot(tracker.snapshot)
        estimator.process(tracks)


if __name__ == "__main__":
    print(NOTICE, file=sys.stderr)
    warm_up_tracker()
    warm_up_estimator(EstimatorSettings())
