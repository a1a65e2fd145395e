"""What a user would assemble instead: OpenCV's FAST and pyramidal LK, then PoseLib."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
import poselib

from pnec_ros import Camera
from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.simulation.paper.problems import Problem

CELL_PX = 30
FLOW = {"winSize": (21, 21), "maxLevel": 4}


def poselib_rotation(
    host_px: Floats, target_px: Floats, focal_px: float, min_iterations: int
) -> Floats:
    """R_host_target from undistorted pixels about the principal point, at a threshold of 1 px."""
    camera = {"model": "PINHOLE", "width": 0, "height": 0, "params": [focal_px, focal_px, 0, 0]}
    options = {"max_epipolar_error": 1.0, "min_iterations": min_iterations}
    return np.asarray(
        poselib.estimate_relative_pose(target_px, host_px, camera, camera, options)[0].R
    )


def poselib_on(problem: Problem, focal_px: float) -> Callable[[], Floats]:
    """PoseLib's solve alone, ready to call."""
    host, target = (focal_px * f[:, :2] / f[:, 2:] for f in (problem.f_host, problem.f_target))
    return partial(poselib_rotation, host, target, focal_px, min_iterations=50)


class PeerEstimate(NamedTuple):
    R_world_camera: Floats
    tracks: int = 0
    tracker_ms: float = 0.0
    estimator_ms: float = 0.0


class Peer:
    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self._R_world_camera: Floats = np.eye(3)
        self._fast = cv2.FastFeatureDetector.create(7)
        self._previous: Gray | None = None

    def process(self, gray: Gray, stamp_ns: int) -> PeerEstimate:
        previous, self._previous = self._previous, gray
        if previous is None:
            return PeerEstimate(self._R_world_camera)
        began = time.perf_counter()
        host, target = self._track(previous, gray)
        tracked = time.perf_counter()
        if len(host) >= 5:
            R = poselib_rotation(
                self._undistort(host), self._undistort(target), self.camera.fx, 100
            )
            self._R_world_camera = self._R_world_camera @ R
        solved = time.perf_counter()
        return PeerEstimate(
            self._R_world_camera, len(host), 1e3 * (tracked - began), 1e3 * (solved - tracked)
        )

    def _track(self, previous: Gray, gray: Gray) -> tuple[Floats, Floats]:
        corners = self._fast.detect(previous)
        if not corners:
            return np.empty((0, 2)), np.empty((0, 2))
        strongest_first = np.argsort([-corner.response for corner in corners], kind="stable")
        points = cv2.KeyPoint.convert(corners)[strongest_first]
        cells = (points // CELL_PX).astype(int) @ (1, self.camera.width)
        host = points[np.unique(cells, return_index=True)[1]]
        target, found, _ = cv2.calcOpticalFlowPyrLK(previous, gray, host, None, **FLOW)
        back, returned, _ = cv2.calcOpticalFlowPyrLK(gray, previous, target, None, **FLOW)
        good = (found & returned).ravel().astype(bool) & (np.linalg.norm(back - host, axis=1) < 0.5)
        return host[good], target[good]

    def _undistort(self, pixels: Floats) -> Floats:
        points = cv2.undistortPoints(pixels[:, None].astype(float), self.camera.K, self.camera.D)
        return np.asarray(points[:, 0] * self.camera.fx)
