"""Self-calibration: finds the lens and the readout time from footage, with no checkerboard."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from pnec_ros.base.arrays import Floats, Gray, Mask
from pnec_ros.base.errors import InputError
from pnec_ros.base.tracks import Tracks
from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.calibration.fit import Fit, Segments, fit_from, fit_lens
from pnec_ros.calibration.lens_model import CX, CY, FOCAL, K1, K2, PINHOLE, Lens
from pnec_ros.calibration.segments import ENOUGH_SEGMENTS, choose_segments, make_segments
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.unscented import unproject_with_covariance
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.odometry import Estimator
from pnec_ros.tracking.settings import TrackerSettings
from pnec_ros.tracking.tracker import Tracker
from pnec_ros.two_view.settings import EstimatorSettings

ROUNDS, ITERATIONS, MOST_TRACKS = 4, 25, 300
STARTS = (0.6, 1.0, 1.6)
ALL = np.ones(6, bool)
PINHOLE_SLACK = 1.08
"""More tools read a pinhole, so it is chosen unless it fits this much worse."""
TRIPOD_SLACK = 1.5
LEAST_SIGMAS = np.array([0.006, 0.005, 0.005, 0.001, 0.001, 0.002])
"""For errors that all the footage shares, such as the tracks' own biases."""
CORRELATION = 2.0
"""Segments overlap, and err alike."""
LARGEST_FOCAL_SIGMA, FARTHEST_FACTOR = 0.05, 3.0
HOW_TO_MOVE = (
    "film ten seconds of a detailed scene while turning left and right, and up and down, by 30 "
    "degrees or more"
)
NO_LENS_FITS = (
    "no single lens explains it, as with several views in one frame or a panorama; crop it to one "
    "view, or give --calib equirectangular"
)


class Unobservable(InputError):
    """The footage does not tell the focal length."""


@dataclass(frozen=True)
class SelfCalibration:
    lens: Lens
    sigmas: Floats
    """Of the lens's values."""
    free: Mask
    """Which of them the footage determines."""
    gyro: Gyro | None
    tracks: list[Tracks]

    def calibration(self) -> Calibration:
        camera, known = self.lens.camera(), self.gyro and self.gyro.calibration
        usable = (
            known and np.linalg.det(known.extrinsic) > 0 and known.mount_sigma < math.radians(2)
        )
        return Calibration(
            "a calibration from the footage",
            (camera.fx, camera.fy, camera.cx, camera.cy),
            camera.distortion,
            camera.model,
            (camera.width, camera.height),
            self.lens.readout_s,
            float(self.sigmas[FOCAL]),
            known.extrinsic if known and usable else None,
            known.offset_s if known else None,
        )


def calibrate(
    frames: Iterable[tuple[int, Gray]],
    count: int,
    mask: Gray | None = None,
    gyro: Gyro | None = None,
    aspect: float = 1.0,
) -> SelfCalibration:
    """The frames may come in stretches, with gaps in between. `gyro` holds its samples."""
    tracks, lens = _track(
        tqdm(frames, "Calibrating: tracking", count, unit="frame", mininterval=1), mask, aspect
    )
    with tqdm(desc="Calibrating: fitting", total=ROUNDS + 1, unit="round") as progress:
        # The estimator gives the start and the rates, and better ones with a better lens.
        fits = []
        for done in range(ROUNDS):
            fits.append(_fit(lens, tracks, search=done < 2))
            lens = fits[-1].lens
            progress.update()
        # Any one round may end in a false minimum, so the middle of the last three stands.
        fit = sorted(fits[-3:], key=lambda each: each.lens.values[FOCAL])[1]
        fit = _as_on_a_tripod(fit) or fit
        lens, pixels = fit.lens, fit.segments.pixels[fit.segments.seen][::10]
        if pinhole := lens.as_pinhole(pixels):
            plain = fit_lens(pinhole, fit.segments, ALL, ITERATIONS)
            fit = plain if plain.noise_px < PINHOLE_SLACK * fit.noise_px else fit
        # What is no clearer than its default stays at that, and its doubt stays in the rest.
        lens, sigmas = fit.lens, np.hypot(CORRELATION * fit.sigmas, LEAST_SIGMAS)
        free = abs(lens.values) > np.maximum(2 * fit.sigmas, LEAST_SIGMAS)
        free[K1] |= free[K2] or lens.model != PINHOLE
        free[K2] |= lens.model != PINHOLE
        free[CX] = free[CY] = free[CX] or free[CY]
        held = replace(lens, values=lens.values * free)
        lens, free = (held, free) if held.sees(pixels) else (lens, ALL)
        lens = replace(
            lens, values=fit_lens(lens, fit.segments, free, ITERATIONS).lens.values * free + 0.0
        )
        sigmas = np.hypot(sigmas, (lens.values - fit.lens.values) / 2)
        progress.update()
    if not sigmas[FOCAL] < LARGEST_FOCAL_SIGMA:
        raise Unobservable(
            f"the footage leaves the focal length uncertain by {sigmas[FOCAL]:.0%}; {HOW_TO_MOVE}"
        )
    if gyro:
        _run(Estimator(gyro=gyro), tracks, lens.camera())
    return SelfCalibration(lens, sigmas, free, gyro, tracks)


def _as_on_a_tripod(fit: Fit) -> Fit | None:
    """If turns alone fit nearly as well. Free moves would then only soak up the tracks' errors."""
    turning = _fit_turns(fit.lens, fit.segments)
    return turning if turning.noise_px < TRIPOD_SLACK * fit.noise_px else None


def _fit_turns(lens: Lens, segments: Segments) -> Fit:
    poses = segments.poses * np.repeat((1.0, 0.0, 1.0), 3)
    return fit_lens(lens, segments._replace(poses=poses, move_sigma=1e-6), ALL, ITERATIONS)


def _fit(lens: Lens, tracks: list[Tracks], search: bool) -> Fit:
    turns, good = _run(estimator := Estimator(), tracks, lens.camera())
    chosen = choose_segments(tracks, turns, good)
    if len(chosen) < ENOUGH_SEGMENTS and estimator.smoother.lens_monitor.misfit:
        raise Unobservable(NO_LENS_FITS)
    if len(chosen) < ENOUGH_SEGMENTS and np.mean(good) < 0.5:
        raise Unobservable(f"most of its frames cannot be tracked; {HOW_TO_MOVE}, slowly")
    if len(chosen) < ENOUGH_SEGMENTS:
        raise Unobservable(f"the camera turns too little to tell its focal length; {HOW_TO_MOVE}")
    segments = make_segments(chosen, tracks, turns)
    starts = STARTS if search else (1.0,)
    fits = [fit_from((start,), lens, segments, ALL, ITERATIONS) for start in starts]
    if search:  # Far from the right lens, depths take up its error. Turns alone have none.
        turning = _fit_turns(lens, segments)
        freed = turning.segments._replace(move_sigma=segments.move_sigma)
        fits.append(fit_lens(turning.lens, freed, ALL, ITERATIONS))
    return min(fits, key=lambda fit: (_has_run_away(fit, lens), fit.noise_px))


def _has_run_away(fit: Fit, start: Lens) -> bool:
    """An endless focal length with no turns fits much footage, and no round returns from it."""
    change = abs(fit.lens.values[FOCAL] - start.values[FOCAL])
    return bool(change > math.log(FARTHEST_FACTOR) and fit.sigmas[FOCAL] > LARGEST_FOCAL_SIGMA)


def orientations(tracks: list[Tracks], camera: Camera) -> Floats:
    """R_world_camera of each frame, if this were the camera."""
    readout_s = "auto" if camera.readout_s is None else camera.readout_s
    return _run(Estimator(EstimatorSettings(readout_s=readout_s)), tracks, camera)[0]


def _track(
    frames: Iterable[tuple[int, Gray]], mask: Gray | None, aspect: float
) -> tuple[list[Tracks], Lens]:
    """After a change of lens, the tracks are scaled to what the first lens would have seen."""
    tracks, tracker = [], None
    for stamp_ns, gray in frames:
        if tracker is None:
            lens = Lens.guess(gray.shape[1], gray.shape[0], aspect)
            tracker = Tracker(lens.camera(), TrackerSettings(snapshot_every=0), mask)
        found = tracker.process(gray, stamp_ns)
        if (zoom := tracker.zoom.factor) != 1:
            centre = (np.array(gray.shape[::-1], np.float32) - 1) / 2
            found = replace(
                found,
                pixels=centre + (found.pixels - centre) / zoom,
                pixel_covariances=found.pixel_covariances / zoom**2,
            )
        names = ("ids", "pixels", "pixel_covariances")  # The oldest tracks tell most.
        tracks.append(
            replace(found, **{name: getattr(found, name)[:MOST_TRACKS] for name in names})
        )
    if not any(len(each.ids) for each in tracks[:: len(tracks) // 20 + 1]):
        raise Unobservable(f"the footage shows nothing to track; {HOW_TO_MOVE}")
    return tracks, lens


def _run(estimator: Estimator, tracks: list[Tracks], camera: Camera) -> tuple[Floats, list[bool]]:
    """Each frame's orientation, and whether it was measured."""
    found, estimator.smoother.lens_monitor.widens = [], False
    for each in tracks:
        arrays = each.pixels.astype(float), each.pixel_covariances.astype(float)
        bearings, covariances = unproject_with_covariance(camera, *arrays)
        seen = np.isfinite(covariances[:, 0, 0])
        kept = each.ids[seen], each.pixels[seen], each.pixel_covariances[seen]
        view = Tracks(each.stamp_ns, each.epoch, *kept, bearings[seen], covariances[seen])
        found.append(estimator.process(replace(view, width=camera.width, height=camera.height)))
    return np.array([each.R_world_camera for each in found]), [each.status.good for each in found]
