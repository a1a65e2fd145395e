"""Runs each kernel once, so that it is compiled, or loaded, before the first real frame."""

import sys
from dataclasses import replace

import numpy as np

from pnec_ros.estimation.estimator import Estimator
from pnec_ros.estimation.settings import EstimatorSettings
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.tracks import Tracks
from pnec_ros.tracking.tracker import Tracker

NOTICE = "Preparing the kernels; compiling them, the first time, takes up to a minute"


def warm_up_tracker() -> None:
    tracker = Tracker(Camera(96, 96, 90.0, 90.0, 48.0, 48.0))
    image = np.kron(np.random.default_rng(0).integers(0, 255, (24, 24)), np.ones((4, 4))).astype(
        np.uint8
    )
    for frame in range(2):
        tracker.process(image, frame)


def warm_up_estimator(settings: EstimatorSettings) -> None:
    """A camera that stands still, and then moves, meets every model and the window."""
    rng = np.random.default_rng(0)
    estimator = Estimator(replace(settings, min_inliers=6))
    points = rng.uniform((-2, -2, 4), (2, 2, 8), (40, 3))
    covariances = np.tile(1e-8 * np.eye(3), (40, 1, 1))
    for frame, travelled in enumerate((0.0, 0.0, 0.0, 0.3, 0.6, 2.0)):
        seen = points - travelled + rng.normal(0, 5e-4, points.shape)
        bearings = seen / np.linalg.norm(seen, axis=1, keepdims=True)
        estimator.process(
            Tracks(
                frame,
                0,
                np.arange(40),
                bearings[:, :2],
                covariances[:, :2, :2],
                bearings,
                covariances,
            )
        )


if __name__ == "__main__":
    print(NOTICE, file=sys.stderr)
    warm_up_tracker()
    warm_up_estimator(EstimatorSettings())
