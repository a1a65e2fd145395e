"""Self-calibration: finds the lens and the readout time from footage, with no checkerboard."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from tqdm import tqdm

from pnec_ros.base.arrays import Floats, Gray, Mask
from pnec_ros.base.errors import InputError
from pnec_ros.base.tracks import Tracks
from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.calibration.fit import (
    ALL,
    LEAST_TURN_RAD,
    Fitter,
    Round,
    Start,
    creeps,
    fit_lens,
    fits_without_a_turn,
    on_tripod_if_it_fits,
    seen_through,
    widest_turn,
)
from pnec_ros.calibration.lens_model import CX, CY, FOCAL, K1, K2, PINHOLE, Lens
from pnec_ros.geometry.camera import Camera
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.odometry import Estimator
from pnec_ros.smoother.lens_monitor import MISFIT_NOISE
from pnec_ros.smoother.state import COLUMN_TIME
from pnec_ros.tracking.settings import TrackerSettings
from pnec_ros.tracking.tracker import Tracker
from pnec_ros.two_view.settings import EstimatorSettings

ROUNDS = 6
STARTS, WIDE_LEAD = (1.2, 0.55), 1.4
"""Factors on the guessed focal length. Depths take up much of a lens that is too wide, so that
start must fit better by this factor."""
TRIPOD_STARTS = (1.0, 0.55, 1.8, 3.2)
PINHOLE_SLACK = 1.15
"""More tools read a pinhole, so it is chosen unless its squared residuals are this much larger."""
LEAST_SIGMAS = np.array([0.008, 0.005, 0.005, 0.001, 0.001, 0.002])
"""For errors that all the footage shares, such as the tracks' own biases."""
CORRELATION = 3.0
"""Neighbouring stretches err alike."""
LARGEST_FOCAL_SIGMA, UNSETTLED_SIGMA = 0.05, 0.5
"""Beyond the second, the fit has wandered, and its sigma means nothing."""
HOW_TO_MOVE = (
    "film ten seconds of a detailed scene while turning left and right, and up and down, by 30 "
    "degrees or more"
)
UNSETTLED = f"the footage does not settle the focal length; {HOW_TO_MOVE}"
TURNS_TOO_LITTLE = f"the camera turns too little to tell its focal length; {HOW_TO_MOVE}"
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
    sideways: bool
    """The shutter rolls along the columns, which a calibration cannot say."""

    def calibration(self) -> Calibration:
        camera = self.lens.camera()
        known = self.gyro and self.gyro.calibration
        usable = (
            known and np.linalg.det(known.extrinsic) > 0 and known.mount_sigma < math.radians(2)
        )
        return Calibration(
            "a calibration from the footage",
            (camera.fx, camera.fy, camera.cx, camera.cy),
            camera.distortion,
            camera.model,
            (camera.width, camera.height),
            None if self.sideways else self.lens.readout_s,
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
    with tqdm(desc="Calibrating: fitting", unit="round") as progress:
        rounds: list[Round] = []

        def report(done: Round) -> None:
            rounds.append(done)
            progress.update()

        fit = partial(fit_lens, tracks, report)
        last = _refine(_first_fit(lens, fit), lens, fit)
    if not last.start.on_tripod and fits_without_a_turn(rounds, last.noise):
        raise Unobservable(TURNS_TOO_LITTLE)
    # What is no clearer than its default stays at that, and its doubt stays in the rest.
    best, scatter = last.solve()
    free = abs(best.values) > np.maximum(2 * scatter, LEAST_SIGMAS)
    free[K1] |= free[K2] or best.model != PINHOLE
    free[K2] |= best.model != PINHOLE
    free[CX] = free[CY] = free[CX] or free[CY]
    held = last.solve(free)[0]
    lens = replace(held, values=held.values * free + 0.0)
    lens, free = (lens, free) if lens.sees(last.pixels) else (best, ALL)
    sigmas = np.sqrt(
        (CORRELATION * scatter) ** 2 + LEAST_SIGMAS**2 + (lens.values - best.values) ** 2 / 4
    )
    # Where the motion hardly tells the focal length, it goes on wandering from round to round.
    earlier = () if last.start.on_tripod else last.next_start().settled_focals
    wander = np.ptp([lens.values[FOCAL], *earlier])
    if creeps(earlier):  # More rounds would move the focal length further still.
        wander *= 2
    sigmas[FOCAL] = max(sigmas[FOCAL], last.least_focal_sigma, wander)
    if not sigmas[FOCAL] < UNSETTLED_SIGMA:
        raise Unobservable(UNSETTLED)
    if not sigmas[FOCAL] < LARGEST_FOCAL_SIGMA:
        raise Unobservable(
            f"the footage leaves the focal length uncertain by {sigmas[FOCAL]:.0%}; {HOW_TO_MOVE}"
        )
    if gyro:
        estimator = Estimator(gyro=gyro)
        for each in seen_through(lens.camera(), tracks):
            estimator.process(each)
    sideways = last.shutter.readout_axis == COLUMN_TIME
    return SelfCalibration(lens, sigmas, free, gyro, tracks, sideways)


def _first_fit(guess: Lens, fit: Fitter) -> Round:
    long, wide = (fit(Start(guess.zoomed(each)), 3) for each in STARTS)
    return wide if WIDE_LEAD * wide.noise < long.noise else long


def _refine(first: Round, guess: Lens, fit: Fitter) -> Round:
    last = fit(first.next_start(), ROUNDS)
    for lens in (last.next_start().lens, *map(guess.zoomed, TRIPOD_STARTS)):
        if (last := on_tripod_if_it_fits(fit, last, lens)).start.on_tripod:
            break
    if math.isinf(last.noise):
        raise Unobservable(f"most of its frames cannot be tracked; {HOW_TO_MOVE}, slowly")
    if last.noise > 2 * MISFIT_NOISE:
        ran_away = first.noise < MISFIT_NOISE  # A lens did fit, but nothing held the fit there.
        raise Unobservable(UNSETTLED if ran_away else NO_LENS_FITS)
    if widest_turn(last.orientations) < LEAST_TURN_RAD:
        raise Unobservable(TURNS_TOO_LITTLE)
    if pinhole := (start := last.next_start()).lens.as_pinhole(last.pixels):
        plain = fit(start._replace(lens=pinhole, freedom=last.start.freedom), 1)
        last = plain if plain.noise < PINHOLE_SLACK * last.noise else last
    return last


def orientations(tracks: list[Tracks], camera: Camera) -> Floats:
    """R_world_camera of each frame, if this were the camera."""
    readout_s = "auto" if camera.readout_s is None else camera.readout_s
    estimator = Estimator(EstimatorSettings(readout_s=readout_s))
    return np.array(
        [estimator.process(each).R_world_camera for each in seen_through(camera, tracks)]
    )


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
        tracks.append(found)
    if not any(len(each.ids) for each in tracks[:: len(tracks) // 20 + 1]):
        raise Unobservable(f"the footage shows nothing to track; {HOW_TO_MOVE}")
    return tracks, lens
