"""KLT tracking with a covariance for every feature."""

import secrets
import time

import numpy as np

from pnec_ros.geometry.arrays import Floats, Gray, Integers, Mask
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.tracks import Tracks, discontinuity
from pnec_ros.geometry.unscented import unproject_with_covariance
from pnec_ros.tracking.corners import TRACKS_PER_CELL, count_per_cell, detect
from pnec_ros.tracking.flow import image_shift, interpolate_flow
from pnec_ros.tracking.follow import Features, Rules, Search, follow, take_templates
from pnec_ros.tracking.patch import make_pattern
from pnec_ros.tracking.pyramid import Pyramid
from pnec_ros.tracking.settings import TrackerSettings

SCOUTS = 48
"""So many features search the whole pyramid, and tell the rest where to look."""
NEAR_LEVEL = 1
RETRY_LEVEL = 3
"""Where the rest begin: first from the prediction, then from their neighbours' flow."""
BLUR_LEVELS = (1, 2)
"""Blur changes the finest level most. While half the features are missing, they end on these."""


class Tracker:
    """Follows corners from image to image. `mask` is zero where none are wanted."""

    def __init__(
        self, camera: Camera, settings: TrackerSettings | None = None, mask: Gray | None = None
    ) -> None:
        self.camera = camera
        self.settings = settings = settings or TrackerSettings()
        if mask is not None:
            self._check_size("mask", mask)
        self._mask = mask
        self._rules = Rules(
            make_pattern(round_off=settings.pattern == "pattern52"),
            6 if settings.warp == "affine" else 3,
            settings.max_iterations,
            settings.predict_motion,
            settings.keep_templates,
            settings.max_mismatch,
            settings.max_recovered_distance_px2,
            settings.scale_by_residual,
        )
        self._host = Pyramid(camera.width, camera.height, settings.pyramid_levels)
        self._target = Pyramid(camera.width, camera.height, settings.pyramid_levels)
        self._top = len(self._host.images) - 1
        rows, columns = (-(-side // settings.cell_px) for side in (camera.height, camera.width))
        self._counts = np.zeros((rows, columns), np.int64)
        capacity = TRACKS_PER_CELL * self._counts.size
        self._features = Features.empty(capacity)
        self._ids = np.zeros(capacity, np.uint64)
        self._flows = np.zeros((capacity, 2))
        self.restart_reason: str | None = None
        """Why the latest image did not follow the one before, if it didn't."""
        self.reset()

    def reset(self) -> None:
        """Forget all features and begin a new epoch."""
        self._slots: Integers = np.empty(0, np.int64)  # Oldest first, so ids ascend.
        self._next_id = 0
        self._epoch = secrets.randbits(63)
        self._stamp_ns: int | None = None

    def process(self, gray: Gray, stamp_ns: int) -> Tracks:
        began = time.perf_counter()
        self._check_size("gray", gray)
        if self._stamp_ns is not None:
            self.restart_reason = discontinuity(self._stamp_ns, stamp_ns, self.settings.max_gap_s)
            if self.restart_reason:
                self.reset()
        self._stamp_ns = stamp_ns
        self._host, self._target = self._target, self._host
        # Read-only, so that one compiled kernel serves every kind of array.
        image = np.ascontiguousarray(gray).view()
        image.flags.writeable = False
        self._target.fill(image, smooth=self.settings.pattern == "square64")
        if len(self._slots):
            self._slots = self._slots[self._follow_all()]
        self._renew_templates()
        self._add_corners()
        arrays = self._measurements()
        elapsed_ms = 1e3 * (time.perf_counter() - began)
        return Tracks(stamp_ns, self._epoch, self._ids[self._slots], *arrays, elapsed_ms)

    def _check_size(self, name: str, image: Gray) -> None:
        if not isinstance(image, np.ndarray) or image.ndim != 2 or image.dtype != np.uint8:
            raise ValueError(f"{name} must be a 2-D uint8 array; convert it with cv2.cvtColor")
        if image.shape != (self.camera.height, self.camera.width):
            raise ValueError(
                f"{name} is {image.shape[1]} x {image.shape[0]} pixels, but the calibration is "
                f"for {self.camera.width} x {self.camera.height}; use one that fits"
            )

    def _positions(self, slots: Integers) -> Floats:
        return np.ascontiguousarray(self._features.warps.take(slots, axis=0)[:, :2])

    def _follow(self, slots: Integers, guesses: Floats, top: int, bottom: int = 0) -> Mask:
        search = Search(
            self._host.levels, self._target.levels, min(top, self._top), min(bottom, self._top)
        )
        return follow(search, self._rules, self._features, slots, guesses)

    def _follow_all(self) -> Mask:
        """Which features are found. Each attempt takes those still missing, and searches wider."""
        slots = self._slots
        before = self._positions(slots)
        if not self.settings.predict_motion:
            return self._follow(slots, before, self._top)

        found = np.zeros(len(slots), bool)
        downwards = np.argsort(before[:, 1])  # In a large image, neighbours then share the cache.

        def attempt(wanted: Mask, guesses: Floats, top: int, bottom: int = 0) -> None:
            rows = downwards[(wanted & ~found)[downwards]]
            found[rows] = self._follow(slots[rows], guesses.take(rows, axis=0), top, bottom)

        def corrected(guesses: Floats) -> Floats:
            """The guesses, plus what they lacked for the nearby features found so far."""
            rows = np.flatnonzero(found)
            lacking = self._positions(slots[rows]) - guesses.take(rows, axis=0)
            return guesses + self._interpolate(before.take(rows, axis=0), lacking, before)

        scouts = np.zeros(len(slots), bool)
        scouts[:: max(1, len(slots) // SCOUTS)] = True
        predicted: Floats = before + self._flows.take(slots, axis=0)
        attempt(scouts, predicted, self._top)
        if np.count_nonzero(found) < np.count_nonzero(scouts) / 3:
            # A sudden turn, or a sudden blur.
            level = max(self._top - 1, 0)
            shift = image_shift(self._host.images[level], self._target.images[level])
            attempt(scouts, predicted, self._top, bottom=1)
            attempt(scouts, before + shift * 2**level, self._top, bottom=1)
            predicted = before
        attempt(~found, corrected(predicted), NEAR_LEVEL)
        attempt(~found, corrected(before), RETRY_LEVEL)
        for level in BLUR_LEVELS:
            if np.count_nonzero(found) < len(found) / 2:
                attempt(~found, corrected(before), RETRY_LEVEL, bottom=level)
        self._flows[slots] = self._positions(slots) - before
        return found

    def _interpolate(self, points: Floats, flows: Floats, queries: Floats) -> Floats:
        return interpolate_flow(
            points, flows, queries, float(max(self.camera.width, self.camera.height))
        )

    def _unmasked(self, points: Floats) -> Mask:
        if self._mask is None:
            return np.ones(len(points), bool)
        columns, rows = np.rint(points).astype(int).T
        return np.asarray(self._mask[rows, columns] > 0)

    def _renew_templates(self) -> None:
        points = self._positions(self._slots)
        keep = count_per_cell(points, self.settings.cell_px, self._counts) & self._unmasked(points)
        stale = keep & self._features.stale[self._slots]
        keep[stale] = take_templates(
            self._target.levels, self._rules, self._features, self._slots[stale], False
        )
        self._slots = self._slots[keep]

    def _add_corners(self) -> None:
        settings, image, old = self.settings, self._target.levels, self._slots
        corners = detect(
            self._target.images[0], settings.cell_px, self._counts, settings.corner_threshold
        )
        corners = corners.compress(self._unmasked(corners), axis=0)
        free = np.ones(len(self._ids), bool)
        free[old] = False
        new = np.flatnonzero(free)[: len(corners)]
        self._features.warps[new, :2] = corners
        self._flows[new] = self._interpolate(
            self._positions(old), self._flows.take(old, axis=0), corners
        )
        new = new[take_templates(image, self._rules, self._features, new, True)]
        self._ids[new] = np.arange(self._next_id, self._next_id + len(new))
        self._next_id += len(new)
        self._slots = np.concatenate((old, new))

    def _measurements(self) -> tuple[Floats, Floats, Floats, Floats]:
        pixels = self._positions(self._slots)
        covariances = self._features.covariances.take(self._slots, axis=0)
        arrays = [pixels, covariances, *unproject_with_covariance(self.camera, pixels, covariances)]
        seen = np.isfinite(arrays[3][:, 0, 0])
        if not seen.all():
            self._slots, arrays = self._slots[seen], [array[seen] for array in arrays]
        pixels, covariances, bearings, bearing_covariances = (
            array.astype(np.float32) for array in arrays
        )
        return pixels, covariances, bearings, bearing_covariances
