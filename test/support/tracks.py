"""Tracks of a cloud of points, from a hand-held camera, with no images in between."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.tracks import Tracks
from pnec_ros.evaluation.rpe import step_errors
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.simulation.renderer.gyro import GyroModel

WIDTH, HEIGHT, FOCAL = 640, 480, 500.0
CENTRE = np.array([WIDTH - 1, HEIGHT - 1]) / 2


@dataclass
class Flight:
    seed: int = 0
    noise_px: float = 0.15
    readout_s: float = 0.0
    states_readout: bool = False
    fixed_share: float = 0.0
    focal_error: float = 0.0
    frame_s: float = 1 / 30
    sideways: bool = False
    distant_share: float = 0.0
    moustache_px: float = 0.0
    """A radial wave that the calibration lacks, as in a phone's lens."""
    shake_px: float = 0.0
    """Of the fixed tracks, all together."""

    def pose(self, seconds):
        t = np.asarray(seconds)[..., None]
        turn = np.array([0.2, 0.5, 0.15]) * np.sin(np.array([4.1, 2.3, 3.3]) * t)
        position = np.array([0.5, 0.2, 0.3]) * np.sin(np.array([1.1, 1.9, 0.7]) * t)
        return Rotation.from_rotvec(turn).as_matrix(), position

    def tracks(self, count):
        rng = np.random.default_rng(self.seed)
        points = rng.normal(size=(4000, 3))
        points *= rng.uniform(2, 8, (4000, 1)) / np.linalg.norm(points, axis=1, keepdims=True)
        points[: int(self.distant_share * len(points))] *= 1000
        horizon = (1 - self.fixed_share) * HEIGHT
        fixed = rng.uniform((0, horizon), (WIDTH, HEIGHT), (int(300 * self.fixed_share), 2))
        for frame in range(count):
            pixels = np.tile(CENTRE, (len(points), 1))
            for _ in range(4 if self.readout_s else 1):
                axis = 0 if self.sideways else 1
                taus = np.clip(pixels[:, axis] / (2 * CENTRE[axis]) - 0.5, -1, 1)
                R, position = self.pose(frame * self.frame_s + self.readout_s * taus)
                seen = np.einsum("nji,nj->ni", R, points - position)
                pixels = FOCAL * seen[:, :2] / seen[:, 2:] + CENTRE
            inside = (seen[:, 2] > 0) & (pixels > 0).all(1) & (pixels < (WIDTH, horizon)).all(1)
            ids = np.concatenate((np.flatnonzero(inside), len(points) + np.arange(len(fixed))))
            shaken = fixed + self.shake_px * np.sin(np.array([1.1, 1.7]) * frame)
            pixels = np.vstack((pixels[inside], shaken)) + rng.normal(
                0, self.noise_px, (len(ids), 2)
            )
            radii2 = ((pixels - CENTRE) ** 2).sum(axis=1, keepdims=True) / (CENTRE @ CENTRE)
            wave = self.moustache_px / 50 * (radii2 - 0.28) * (radii2 - 0.7)
            f = np.column_stack(
                ((pixels - CENTRE) * (1 + wave), np.full(len(ids), FOCAL * (1 + self.focal_error)))
            )
            f /= np.linalg.norm(f, axis=1, keepdims=True)
            across = (np.eye(3) - f[:, :, None] * f[:, None]) * (self.noise_px / FOCAL) ** 2
            spread = np.tile(self.noise_px**2 * np.eye(2), (len(ids), 1, 1))
            readout_s = self.readout_s if self.states_readout else None
            stamp_ns = round(frame * self.frame_s * 1e9)
            tracks = Tracks(stamp_ns, 0, ids, pixels, spread, f, across, 0.0, HEIGHT, readout_s)
            yield replace(tracks, width=WIDTH)

    def run(self, estimator, count):
        return [estimator.process(tracks) for tracks in self.tracks(count)]

    def misses(self, estimates):
        truth = self.pose(np.arange(len(estimates)) * self.frame_s)[0]
        return step_errors(np.array([each.R_world_camera for each in estimates]), truth)


def gyro_samples(model, flight, seconds):
    """The times and the rates that a gyro on this flight reports, from half a second before it."""
    times = np.arange(-0.5, seconds, 1 / model.rate_hz)
    before, after = (flight.pose(times + side * 1e-4)[0] for side in (-1, 1))
    rates = Rotation.from_matrix(before.transpose(0, 2, 1) @ after).as_rotvec() / 2e-4
    return times + model.delay_s, model.measure(rates, np.random.default_rng(0))


def recorded_gyro(flight, seconds, extrinsic=None):
    """It already holds all its samples of this flight."""
    gyro = Gyro(extrinsic)
    for time_s, rate in zip(*gyro_samples(GyroModel(), flight, seconds), strict=True):
        gyro.add(round(time_s * 1e9), tuple(rate))
    return gyro


def transposed(tracks):
    """With the image's rows as its columns."""
    swap = [1, 0, 2]
    return replace(
        tracks,
        pixels=tracks.pixels[:, ::-1],
        pixel_covariances=tracks.pixel_covariances[:, ::-1, ::-1],
        bearings=tracks.bearings[:, swap],
        bearing_covariances=tracks.bearing_covariances[:, swap][:, :, swap],
        width=tracks.height,
        height=tracks.width,
    )


def as_sent(tracks):
    """With the types of the Tracks message."""
    names = ("pixels", "pixel_covariances", "bearings", "bearing_covariances")
    arrays = {name: getattr(tracks, name).astype(np.float32) for name in names}
    return replace(tracks, ids=tracks.ids.astype(np.uint64), **arrays)


class SlowStart(Flight):
    """It stands still for a second, and then turns by less than half a degree a step."""

    def pose(self, seconds):
        t = np.maximum(np.asarray(seconds) - 1.0, 0.0)
        return super().pose(0.2 * t * t / (t + 0.3))
