"""MRO as the paper ran it: ORB matches from frame to frame, and the NEC in RANSAC.

The original also averages its rotations over a window and closes loops. This does neither, and
its features, thresholds and NEC solver are OpenCV's and ours, not its authors'.
"""

from contextlib import suppress
from dataclasses import replace

import cv2
import numpy as np

from pnec_ros import Camera, estimate_relative_pose, load_config
from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.geometry.unscented import unproject_with_covariance

FEATURES, FEWEST_MATCHES = 2000, 20


class Mro:
    def __init__(self, camera: Camera) -> None:
        self._camera, self._orb = camera, cv2.ORB.create(FEATURES)
        self._settings = replace(load_config("paper").estimator, method="nec")
        self._last: tuple[Floats, Gray] | None = None
        self._step, self._R = np.eye(3), np.eye(3)

    def process(self, gray: Gray) -> Floats:
        """R_world_camera. A pair that fails repeats the last step."""
        keypoints, descriptors = self._orb.detectAndCompute(gray, None)
        last, self._last = self._last, None
        if len(keypoints) >= FEWEST_MATCHES:
            self._last = np.asarray(cv2.KeyPoint.convert(keypoints), float), descriptors
            if last:
                with suppress(ValueError):
                    self._step = self._measure(last, self._last)
        self._R = self._R @ self._step
        return self._R

    def _measure(self, host: tuple[Floats, Gray], target: tuple[Floats, Gray]) -> Floats:
        matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(host[1], target[1])
        ours, theirs = np.array([(each.queryIdx, each.trainIdx) for each in matches]).T
        one_pixel = np.tile(np.eye(2), (len(matches), 1, 1))
        bearings, covariances = unproject_with_covariance(
            self._camera, target[0][theirs], one_pixel
        )
        f_host = self._camera.unproject(host[0][ours])
        return estimate_relative_pose(
            f_host, bearings, covariances, R0=self._step, method="nec", settings=self._settings
        ).R
