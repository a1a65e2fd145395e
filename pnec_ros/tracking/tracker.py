"""KLT tracking with a covariance for every feature."""

import secrets
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats, Gray, Integers, Mask
from pnec_ros.base.tracks import Continuity, Tracks
from pnec_ros.geometry.camera import Camera, lens_of
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.tracking import scale
from pnec_ros.tracking.blind_area import BlindArea
from pnec_ros.tracking.corners import detect
from pnec_ros.tracking.flow import image_shift
from pnec_ros.tracking.grid import (
    TRACKS_PER_CELL,
    add_features,
    positions,
    thin_out,
    typical_flow_px,
)
from pnec_ros.tracking.keyframe_policy import KeyframePolicy, picture
from pnec_ros.tracking.klt import (
    Features,
    KltOptions,
    Search,
    backward_errors,
    take_templates,
    track,
)
from pnec_ros.tracking.lighting import Lighting
from pnec_ros.tracking.measurements import measure
from pnec_ros.tracking.patch import make_pattern
from pnec_ros.tracking.projector_pattern import ProjectorPattern
from pnec_ros.tracking.pyramid import Pyramid
from pnec_ros.tracking.settings import TrackerSettings
from pnec_ros.tracking.zoom import ZoomDetector

SEED_TRACKS = 48
"""So many features search the whole pyramid, and tell the rest where to look."""
NEAR_LEVEL, RETRY_LEVEL = 1, 3
"""A new feature's first search begins so far above its own level, and any feature's second."""
RETRY_BOTTOMS = (0, 1, 2)
"""Blur and noise harm fine levels most. While many features are missing, they end higher."""
MANY = 0.3
PLENTY = 200
"""With more tracks than this, the search for new corners may skip an image."""
SCARCE = 0.5
"""With fewer tracks for each cell than this, corners are also sought on coarser levels."""

RotationPredictor = Callable[[int, int], Floats | None]
"""R_host_target between two stamps, as a gyro has it. It is asked for when the motion surprises."""


class Tracker:
    """Follows corners from image to image. `mask` is zero where none are wanted."""

    def __init__(
        self, camera: Camera, settings: TrackerSettings | None = None, mask: Gray | None = None
    ) -> None:
        self.camera = self.given_camera = camera
        """The first follows a change of lens."""
        self.settings = settings = settings or TrackerSettings()
        if mask is not None:
            self._check_size("mask", mask)
        adapts = settings.scale_by_residual
        self._shrinkage = scale.shrinkage(camera.width, camera.height) if adapts else 1
        width, height = (max(side // self._shrinkage, 1) for side in (camera.width, camera.height))
        cell_px = settings.cell_px
        self._cell_px = scale.cell_size(cell_px, width, height) if adapts else cell_px
        masked = None if mask is None else scale.shrunk_area(mask == 0, self._shrinkage)
        self._blind_area = BlindArea((height, width), masked, adapts)
        self._flow_px = 0.0
        self._host = Pyramid(width, height, settings.pyramid_levels)
        self._target = Pyramid(width, height, settings.pyramid_levels)
        self._top = len(self._host.images) - 1
        self._options = KltOptions(
            make_pattern(round_off=settings.pattern == "pattern52"),
            6 if settings.warp == "affine" else 3,
            settings.max_iterations,
            settings.predict_motion,
            settings.keep_templates,
            settings.max_mismatch,
            settings.scale_by_residual,
            min(scale.COARSEST, self._top) if adapts else 0,
            ramp_freedom=0.0,
        )
        self._lighting = Lighting()
        self._detection_level = scale.DetectionLevel(self._options.coarsest)
        self.projector_pattern = ProjectorPattern()
        self.zoom = ZoomDetector()
        rows, columns = (-(-side // self._cell_px) for side in (height, width))
        self._counts = np.zeros((rows, columns), np.int64)
        self._features = Features.empty(TRACKS_PER_CELL * self._counts.size)
        self._continuity = Continuity()
        self.restart_reason: str | None = None
        """Why the latest image did not follow the one before, if it didn't."""
        self.snapshot: Snapshot | None = None
        """Of the latest image, if one was due. An epoch begins with one."""
        self.reset()

    def reset(self) -> None:
        """Forget all features and begin a new epoch."""
        self._slots: Integers = np.empty(0, np.int64)  # Oldest first, so ids ascend.
        self._next_id = self._new_count = 0
        self.projector_pattern.forget()
        self._keyframe_policy = KeyframePolicy(self.settings.snapshot_every)
        self._epoch = secrets.randbits(63)
        self._stamp_ns: int | None = None

    def process(
        self, gray: Gray, stamp_ns: int, predict_rotation: RotationPredictor | None = None
    ) -> Tracks:
        began = time.perf_counter()
        self._check_size("gray", gray)
        if self._stamp_ns is not None:
            self.restart_reason = (
                self._continuity.interruption(self._stamp_ns, stamp_ns, self.settings.max_gap_s)
                or None
            )
            if self.restart_reason:
                self.reset()
        predict_rotation = predict_rotation if stamp_ns > (self._stamp_ns or 0) else None
        self._predict_rotation = predict_rotation and partial(
            predict_rotation, self._stamp_ns or 0, stamp_ns
        )
        first = self._stamp_ns is None
        self._stamp_ns = stamp_ns
        self._host, self._target = self._target, self._host
        gray = scale.shrunk(np.ascontiguousarray(gray), self._shrinkage)
        self._blind_area.learn(gray, self._flow_px)
        self._fill(gray)
        # On a repeated image the tracks stay exactly in place, which shows the estimator a freeze.
        repeats = self._target.equals(self._host)
        if (before := len(self._slots)) and not repeats:
            self._advance()
        if self.settings.predict_motion:
            self.camera = self.zoom.follow(
                self.camera, gray, stamp_ns, len(self._slots) / max(before, 1) * (before > 20)
            )
        self._renew_templates()
        continued = len(self._slots)
        flow_px = 0.0 if repeats else typical_flow_px(self._features.flows, self._slots)
        self._flow_px = flow_px
        if self._corners_can_wait(flow_px):
            self._new_count = 0
        else:
            self._add_corners(gray)
        arrays = self._measure()
        if self.settings.predict_motion and self._finds_specks(gray, arrays[0]):
            self._slots, continued = self._slots[:0], 0
            self._fill(gray)
            self._renew_templates()
            self._add_corners(gray)
            arrays = self._measure()
        due = self._keyframe_policy.due(stamp_ns, arrays[2], continued, flow_px)
        small = picture(self.projector_pattern.removed(gray)) if due else None
        self.snapshot = (
            Snapshot(stamp_ns, self._epoch, self.camera, small) if due or first else None
        )
        elapsed_ms = 1e3 * (time.perf_counter() - began)
        return Tracks(
            stamp_ns,
            self._epoch,
            *arrays,
            elapsed_ms,
            self.camera.height,
            self.camera.readout_s,
            self.camera.focal_sigma,
            self.camera.width,
        )

    def notes(self) -> list[str]:
        """What the user should know of the images so far."""
        return [note for note in (self.projector_pattern.note, self.zoom.note) if note]

    def _fill(self, gray: Gray) -> None:
        cleaned = self._blind_area.filled(self.projector_pattern.removed(gray))
        self._target.fill(cleaned, smooth=self.settings.pattern == "square64")

    def _finds_specks(self, gray: Gray, ids: Integers) -> bool:
        coarse = self._target.images[min(3, self._top)]
        points = positions(self._features.warps, self._slots)
        return self.projector_pattern.found(gray, coarse, ids, points)

    def _advance(self) -> None:
        first = len(self._slots) - self._new_count
        young, levels = self._slots[first:], self._features.levels
        born, found = levels.take(young), self._track_all()
        self._detection_level.learn(born, levels.take(young), found[first:])
        self._slots = slots = self._slots[found]
        if self.settings.scale_by_residual:
            self._lighting.learn(self._features.templates, slots)
            self._options = self._options._replace(ramp_freedom=self._lighting.ramp_freedom)
        if limit := self.settings.max_recovered_distance_px2:
            back = Search(self._target.levels, self._host.levels, self._top, 0)
            self._slots = slots[backward_errors(back, self._options, self._features, slots) < limit]

    def _check_size(self, name: str, image: Gray) -> None:
        if not isinstance(image, np.ndarray) or image.ndim != 2 or image.dtype != np.uint8:
            raise ValueError(f"{name} must be a 2-D uint8 array; convert it with cv2.cvtColor")
        if image.shape != (self.camera.height, self.camera.width):
            raise ValueError(
                f"{name} is {image.shape[1]} x {image.shape[0]} pixels, but the calibration is "
                f"for {self.camera.width} x {self.camera.height}; use one that fits"
            )

    def _track(self, flows: Floats, found: Mask, top: int, bottom: int = 0, **how: Any) -> float:
        search = Search(self._host.levels, self._target.levels, top, bottom, **how)
        return track(search, self._options, self._features, self._slots, flows, found)

    def _track_all(self) -> Mask:
        """Which features are found. Each attempt takes those still missing, and searches wider."""
        found, no_flow = np.zeros(len(self._slots), bool), np.zeros((len(self._slots), 2))
        if not self.settings.predict_motion:
            self._track(no_flow, found, self._top)
            return found
        predicted, fallback = self._track_seeds(found, no_flow)
        old = len(found) - self._new_count
        share = self._track(predicted, found, NEAR_LEVEL, guided=True, predictable=old)
        for level in RETRY_BOTTOMS:
            if share < 1 - MANY * level:
                share = self._track(fallback, found, RETRY_LEVEL, level, guided=True)
        return found

    def _track_seeds(self, found: Mask, fallback: Floats) -> tuple[Floats, Floats]:
        """Track a few seed features. Returns the flows that the others try first, and second."""
        before = positions(self._features.warps, self._slots)
        predicted = positions(self._features.flows, self._slots)

        def attempt(flows: Floats, bottom: int) -> float:
            every = max(1, len(found) // SEED_TRACKS)
            return self._track(flows, found, self._top, bottom, every=every)

        if attempt(predicted, 0) >= 1 / 3:
            return predicted, fallback
        # A sudden turn, or a sudden blur.
        if self._predict_rotation and (R := self._predict_rotation()) is not None:
            turned = np.ascontiguousarray(self._turned(before, R) - before)
            fallback = turned if attempt(turned, 1) > 1 / 5 else fallback
        level = max(self._top - 1, 0)
        shift = image_shift(self._host.images[level], self._target.images[level])
        attempt(predicted, 1)
        attempt(np.tile(shift * 2**level, (len(found), 1)), 1)
        return fallback, fallback

    def _turned(self, points: Floats, R_host_target: Floats) -> Floats:
        bearings = np.nan_to_num(self.camera.unproject(self._in_image(points)), nan=1.0)
        pixels = np.nan_to_num(self.camera.project(bearings @ R_host_target), nan=-1e4)
        return (pixels.clip(-1e4, 1e5) + 0.5) / self._shrinkage - 0.5

    def _in_image(self, points: Floats) -> Floats:
        return points if self._shrinkage == 1 else (points + 0.5) * self._shrinkage - 0.5

    def _renew_templates(self) -> None:
        features, image = self._features, self._target.levels
        slots = thin_out(features.warps, self._slots, self._cell_px, self._counts)
        slots = slots[self._blind_area.outside(positions(features.warps, slots))]
        self._slots = take_templates(image, self._options, features, slots, False)

    def _corners_can_wait(self, flow_px: float) -> bool:
        """For one image, while there are plenty of tracks and the view moves by under a cell."""
        plenty = len(self._slots) > PLENTY and self.settings.predict_motion
        return bool(self._new_count and plenty and flow_px < self._cell_px)

    def _add_corners(self, gray: Gray) -> None:
        # An erased projector pattern leaves faint marks, which must not pass for corners.
        erasing = self.projector_pattern.erasing
        threshold = self.settings.corner_threshold + 2.0 * erasing
        self._new_count = 0
        self._fill_empty_cells(self._detection_level.level, threshold)
        enough = SCARCE * self._counts.size
        if erasing or len(self._slots) >= enough:
            return
        for level, fainter in self._detection_level.fallbacks(gray, threshold):
            thin_out(self._features.warps, self._slots, self._cell_px, self._counts)
            self._fill_empty_cells(level, fainter)
            if len(self._slots) >= enough:
                return

    def _fill_empty_cells(self, level: int, threshold: float) -> None:
        features, image, old = self._features, self._target.levels, self._slots
        corners = detect(self._target.images[level], level, self._cell_px, self._counts, threshold)
        corners = corners[self._blind_area.outside(corners)]
        new = add_features(features, old, corners, level, float(max(self._target.images[0].shape)))
        new = take_templates(image, self._options, features, new, True)
        features.ids[new] = np.arange(self._next_id, self._next_id + len(new), dtype=np.uint64)
        self._next_id += len(new)
        self._new_count += len(new)
        self._slots = np.concatenate((old, new))

    def _measure(self) -> tuple[Integers, Floats, Floats, Floats, Floats]:
        seen, arrays = measure(self._features, self._slots, self._shrinkage, lens_of(self.camera))
        if len(seen) < len(self._slots):
            self._slots, self._new_count = seen, 0
        return arrays
