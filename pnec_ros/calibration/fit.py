"""Fits a lens to tracks: the smoother runs over them with its lens free, again and again."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, Mask
from pnec_ros.base.tracks import Tracks
from pnec_ros.calibration.lens_model import FOCAL, K2, READOUT, Lens
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.unscented import unproject_with_covariance
from pnec_ros.odometry import Estimator
from pnec_ros.smoother import state
from pnec_ros.smoother.lens import LensPrior
from pnec_ros.smoother.lens_evidence import Stretch, combine
from pnec_ros.smoother.lens_terms import bearing_jacobian
from pnec_ros.smoother.sensors import Sensors
from pnec_ros.smoother.shutter import Shutter

PRIOR_SIGMAS = np.array([1.0, 0.3, 0.1, 0.015, 0.015, 0.03])
FEWEST_STRETCHES, PATIENCE = 8, 10
LARGEST_STEP, FAR_STEP, SETTLED = 0.4, 0.05, 0.005
"""Of the focal length's logarithm, in one round."""
CREEPING_ROUNDS = 3
LEAST_FREEDOM, SETTLED_FREEDOM, MOST_FREEDOM = 0.005, 0.01, 0.1
"""A lens that is much freer than it needs to be wanders off while a window is young."""
TRIPOD_SLACK, HOPELESS = 1.6, 10.0
"""Factors on the noise: turns alone are taken within the first, and given up beyond the second."""
CLEAN_NOISE = 0.4
"""That of a sharp image and the right lens. A fit with less has soaked up the tracks' errors."""
LEAST_TURN_RAD, SHARED_ERROR_RAD = math.radians(5), math.radians(0.2)
"""The second is an error of the whole turn that no stretch shows, as from the tracks' biases."""
MOST_TRACKS, SAMPLED_PIXELS = 300, 2000
DIFFERENCE = 1e-5
ALL, RADIAL_ONLY = np.ones(6, bool), np.arange(6) <= K2
DISTORTION = RADIAL_ONLY & (np.arange(6) != FOCAL)
CENTRED = RADIAL_ONLY | (np.arange(6) == READOUT)


class Start(NamedTuple):
    lens: Lens
    freedom: float = MOST_FREEDOM
    readout_axis: int = state.GLOBAL_SHUTTER
    on_tripod: bool = False
    hopeless_noise: float = math.inf
    """A round is given up once its noise has stayed above this."""
    settled_focals: tuple[float, ...] = ()
    """Where the earlier rounds began that should have needed little freedom."""


class Round(NamedTuple):
    """What one run of the smoother has found."""

    start: Start
    stretches: list[Stretch]
    shutter: Shutter
    noise: float
    """The median factor on the tracks' variance. A lost frame counts as infinite."""
    orientations: Floats
    pixels: Floats
    """A sample of the tracks."""

    def solve(self, free: Mask = ALL) -> tuple[Lens, Floats]:
        """The better lens, and its sigmas. What is not `free` goes to zero."""
        of_lens = np.arange(6) != READOUT
        lens = replace(self.start.lens, values=self.start.lens.values * of_lens)
        if len(self.stretches) < FEWEST_STRETCHES:
            return lens, PRIOR_SIGMAS
        rolls = bool(self.shutter.readout_axis)
        information = np.where(free & (of_lens | rolls), PRIOR_SIGMAS**-2, 1e16)
        prior = Stretch(np.diag(information), -information * lens.values * (np.arange(6) != FOCAL))
        step, sigmas = combine(self.stretches, corrections_by(lens, self.pixels), prior)
        if not np.isfinite(step + sigmas).all():
            return lens, PRIOR_SIGMAS
        step *= min(LARGEST_STEP / (abs(step[FOCAL]) + 1e-12), 1.0)
        # A distortion that folds back within the image is no lens.
        moved = (lens.moved(share * step) for share in (1.0, 0.5, 0.25))
        return next((each for each in moved if each.sees(self.pixels)), lens), sigmas

    @property
    def least_focal_sigma(self) -> float:
        return SHARED_ERROR_RAD / max(widest_turn(self.orientations), 1e-3)

    def next_start(self) -> Start:
        lens = self.solve()[0]
        # While the focal length is far off, the centre would go anywhere to make up for it.
        if abs(lens.values - self.start.lens.values)[FOCAL] > FAR_STEP:
            lens = self.solve(CENTRED)[0]
        step = abs(lens.values - self.start.lens.values)[:READOUT].max()
        # A round that gives no step at all has failed, and has not settled.
        freedom = min(max(step / 3 or self.start.freedom / 2, LEAST_FREEDOM), MOST_FREEDOM)
        if not step and len(self.stretches) >= FEWEST_STRETCHES:
            # Every step would fold the distortion back, so the fit must leave that edge.
            lens = lens.moved(-lens.values * DISTORTION / 2)
        axis = self.shutter.readout_axis * self.shutter.matters(lens.readout_s)
        settled = self.start.settled_focals
        if self.start.freedom < SETTLED_FREEDOM:
            settled += (self.start.lens.values[FOCAL],)
        return Start(lens, freedom, axis, self.start.on_tripod, math.inf, settled)


Fitter = Callable[[Start, int], Round]
"""`fit_lens` on given tracks."""


def fit_lens(
    tracks: Sequence[Tracks], report: Callable[[Round], object], start: Start, rounds: int
) -> Round:
    """The last round, once the focal length has settled. `report` is called with each."""
    for _ in range(rounds):
        last = _run(start, tracks)
        report(last)
        start = last.next_start()
        step = abs(start.lens.values - last.start.lens.values)[FOCAL]
        if step < SETTLED and last.start.freedom < SETTLED_FREEDOM:
            break
    return last


def on_tripod_if_it_fits(fit: Fitter, moving: Round, lens: Lens) -> Round:
    """If turns alone fit nearly as well, a translation only feigns a turn with another lens. The
    `moving` round may then have ended anywhere, so they start from this lens."""
    hopeless_noise = HOPELESS * max(moving.noise, 1.0)
    for _ in range(3):  # A round that is given up is short, and still points the way.
        turning = fit(Start(lens, on_tripod=True, hopeless_noise=hopeless_noise), 1)
        if turning.noise < hopeless_noise:
            turning = fit(turning.next_start(), 5)
            break
        lens = turning.solve(RADIAL_ONLY)[0]
    return turning if turning.noise < TRIPOD_SLACK * max(moving.noise, CLEAN_NOISE) else moving


def creeps(focals: Sequence[float]) -> bool:
    """Whether the last rounds have all moved the focal length's logarithm the same way."""
    steps = np.diff(focals)[-CREEPING_ROUNDS:]
    return CREEPING_ROUNDS in (np.sum(steps > SETTLED), np.sum(steps < -SETTLED))


def fits_without_a_turn(rounds: Sequence[Round], noise: float) -> bool:
    """Whether one of them has hardly turned, with less than this noise. Before a plane, a false
    motion turns a camera that only moves, and a wrong lens makes that fit nearly as well."""
    better = (each for each in rounds if each.noise < noise and not each.start.on_tripod)
    return any(widest_turn(each.orientations) < LEAST_TURN_RAD for each in better)


def widest_turn(orientations: Floats) -> float:
    """Across the optical axis, for a roll tells nothing of the focal length."""
    axes = orientations[:, :, 2]
    return math.acos(min(max((axes @ axes.T).min(), -1.0), 1.0))


def _run(start: Start, tracks: Sequence[Tracks]) -> Round:
    smoother, noises, orientations = (estimator := Estimator()).smoother, [], []
    estimator.front_end.static_tracks.warns = False
    shutter = Shutter(None)
    lens = LensPrior(0.0, start.freedom, start.on_tripod)
    smoother.sensors = Sensors(shutter, lens)
    shutter.readout_axis = start.readout_axis
    for each in seen_through(start.lens.camera(), tracks):
        orientations.append(estimator.process(each).R_world_camera)
        noises.append(smoother.noise if smoother.window else math.inf)
        if len(noises) > PATIENCE and min(noises[-PATIENCE:]) > start.hopeless_noise:
            noises = [math.inf]
            break
    pixels = np.vstack([each.pixels for each in tracks])
    pixels = pixels[:: len(pixels) // SAMPLED_PIXELS + 1].astype(float)
    noise = float(np.median(noises))
    return Round(start, lens.evidence.stretches, shutter, noise, np.array(orientations), pixels)


def seen_through(camera: Camera, tracks: Sequence[Tracks]) -> Iterator[Tracks]:
    """The oldest tracks, which tell most, with this camera's bearings."""
    for each in tracks:
        arrays = (
            array[:MOST_TRACKS].astype(float) for array in (each.pixels, each.pixel_covariances)
        )
        bearings, covariances = unproject_with_covariance(camera, *arrays)
        seen = np.flatnonzero(np.isfinite(covariances[:, 0, 0]))
        kept = each.ids[seen], each.pixels[seen], each.pixel_covariances[seen]
        view = Tracks(each.stamp_ns, each.epoch, *kept, bearings[seen], covariances[seen])
        yield replace(view, width=camera.width, height=camera.height)


def corrections_by(lens: Lens, pixels: Floats) -> Floats:
    """The Jacobian of the smoother's calibration by the lens's values, by least squares over these
    pixels. A shift of the centre also turns the camera's axes, which no footage can show."""
    z = lens.camera().unproject(pixels)
    wanted = np.array(
        [z - lens.moved(step).camera().unproject(pixels) for step in DIFFERENCE * np.eye(6)]
    )
    seen = np.isfinite(wanted).all(axis=(0, 2))
    J = np.linalg.lstsq(bearing_jacobian(z[seen]), wanted[:, seen].reshape(6, -1).T / DIFFERENCE)[0]
    return np.vstack((np.eye(6)[READOUT], J[3:]))
