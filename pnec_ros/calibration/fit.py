"""A bundle adjustment of short takes that share one lens.

It is in pixels, so that no lens gains by shrinking the errors. Points and then poses are
eliminated, which leaves each take's own verdict on the lens. SciPy's solvers don't offer that.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats, Mask
from pnec_ros.base.errors import InputError
from pnec_ros.calibration.lens_model import FOCAL, READOUT, Lens

POSE, POINT, LENS = slice(0, 9), slice(9, 12), slice(12, 18)
NEARNESS_PRIOR = 2.0
"""Draws inverse depths to 1, so that they can't soak up the noise of a camera that only turns."""
BEHIND_PRIOR = 100.0
"""And negative ones to 0. With points behind it, a move forward feigns another focal length."""
PRIOR_SIGMAS = np.array([1.0, 0.3, 0.1, 0.015, 0.015, 0.03])
STEP, SETTLED = 1e-6, 1e-3
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)
"""`v @ (w @ _CROSS).reshape(3, 3)` is w x v, and far quicker than `np.cross`."""


class Diverged(InputError):
    """No lens explains the tracks."""


class Takes(NamedTuple):
    """T takes of F frames and P points. Each take's world is its middle frame."""

    pixels: Floats
    """(T, F, P, 2)"""
    seen: Mask
    rates: Floats
    """(T, F, 3), rad/s"""
    skew_sigmas: Floats
    """(T, 1, 3): how far the turn during a readout may be from what the rate says."""
    poses: Floats
    """(T, F, 9): the rotation vector, the position, and the skew beyond the rate's."""
    points: Floats
    """(T, P, 3): the pixel in the middle frame, were the shutter global, and the inverse depth."""
    move_sigma: float = 0.07
    """Over the scene's distance. A move before flat depths can feign a turn with another lens."""


class Fit(NamedTuple):
    lens: Lens
    sigmas: Floats
    """From leaving out one take at a time, so they hold whatever differs from take to take."""
    takes: Takes
    noise_px: float


def fit_lens(lens: Lens, takes: Takes, free: Mask, iterations: int, turn: bool = True) -> Fit:
    """Levenberg-Marquardt under Cauchy's loss. Without `turn`, the rotations are held."""
    prior = np.where(free, PRIOR_SIGMAS**-2, 1e16)
    centre = np.where(free, lens.values * (1, 0, 0, 0, 0, 0), lens.values)
    damping = 1e-4
    for _ in range(iterations):
        misses = _misses(lens, takes)
        noise = max(float(np.median(np.linalg.norm(misses, axis=-1)[takes.seen])), 0.02)
        jacobian = np.zeros((*misses.shape, 18))
        for k in np.flatnonzero((*[turn] * 3, *[True] * 9, *free)):
            jacobian[..., k] = _misses(*_moved(lens, takes, *_parts(STEP * np.eye(18)[k]))) - misses
        weights = 1 / np.sqrt(noise**2 + np.sum(misses**2, axis=-1) / 4)[..., None]
        rows = np.concatenate((np.clip(jacobian / STEP, -1e6, 1e6), misses[..., None]), -1)
        system = _System(rows * weights[..., None], takes)
        before, pull = _cost(misses, takes, noise), prior * (lens.values - centre)
        for _ in range(6):
            steps = _solve(system, damping, prior, pull)[0]
            moved = _moved(lens, takes, *steps)
            gain = 1 - _cost(_misses(*moved), moved[1], noise) / before
            damping = max(damping / 8, 1e-9) if gain > 0 else damping * 10
            if gain > 0:
                lens, takes = moved
                break
        if gain < SETTLED and abs(steps[2][0]) < SETTLED / 2:
            break
    return Fit(lens, _solve(system, 1e-9, prior, pull)[1], takes, noise)


def fit_from(
    factors: Sequence[float], lens: Lens, takes: Takes, free: Mask, iterations: int
) -> Fit:
    """The best fit from these multiples of the focal length. Depths can take up a wrong one."""
    fits = []
    for factor in factors:
        across = np.array([1 / factor, 1 / factor, 1.0])
        scaled = takes._replace(poses=takes.poses * np.tile(across, 3), rates=takes.rates * across)
        start = lens.moved(math.log(factor) * np.eye(6)[FOCAL])
        start, _, scaled, _ = fit_lens(start, scaled, np.arange(6) == READOUT, 6, turn=False)
        fits.append(fit_lens(start, scaled, free, iterations))
    return min(fits, key=lambda fit: fit.noise_px)


def _solve(
    system: "_System", damping: float, prior: Floats, pull: Floats
) -> tuple[tuple[Floats, Floats, Floats], Floats]:
    with suppress(np.linalg.LinAlgError):
        steps, sigmas = system.solve(damping, np.diag(prior), pull)
        if all(np.isfinite(step).all() for step in steps) and abs(steps[2][FOCAL]) < 20:
            return steps, sigmas
    raise Diverged("no lens explains the tracks; film a static scene, or give a calibration")


def _parts(step: Floats) -> tuple[Floats, Floats, Floats]:
    return step[POSE], step[POINT], step[LENS]


def _moved(
    lens: Lens, takes: Takes, poses: Floats, points: Floats, values: Floats
) -> tuple[Lens, Takes]:
    moved = takes._replace(poses=takes.poses + poses, points=takes.points + points)
    return lens.moved(values), moved


def _misses(lens: Lens, takes: Takes) -> Floats:
    camera, (count, frames, points, _) = lens.camera(), takes.pixels.shape
    bearings = camera.unproject(takes.points[..., :2].reshape(-1, 2)).reshape(count, 1, points, 3)
    turns = Rotation.from_rotvec(takes.poses[..., :3].reshape(-1, 3)).as_matrix()
    turns = turns.reshape(count, frames, 3, 3)
    rays = bearings - takes.points[:, None, :, 2:] * takes.poses[:, :, None, 3:6]
    rays = rays @ turns
    skews = lens.readout_s * takes.rates + takes.poses[..., 6:]
    delays = takes.pixels[..., 1:] / lens.height - 0.5
    rays -= delays * (rays @ (skews @ _CROSS).reshape(turns.shape))
    pixels = camera.project(np.where(np.isfinite(rays), rays, 1.0).reshape(-1, 3))
    misses = pixels.reshape(takes.pixels.shape) - takes.pixels
    lost = np.isnan(bearings[..., :1]) | ~np.isfinite(misses)
    return np.asarray(np.where(lost, lens.diagonal, misses) * takes.seen[..., None])


def _cost(misses: Floats, takes: Takes, noise: float) -> float:
    robust = 4 * np.log1p(np.sum(misses**2, axis=-1) / (4 * noise**2)).sum()
    skews = np.sum((takes.poses[..., 6:] / takes.skew_sigmas) ** 2)
    moves = np.sum((takes.poses[..., 3:6] / takes.move_sigma) ** 2)
    nearness = takes.points[..., 2]
    depths = NEARNESS_PRIOR * (nearness - 1) ** 2 + BEHIND_PRIOR * np.minimum(nearness, 0) ** 2
    return float(robust + skews + moves + depths.sum())


class _System:
    """Each take's normal equations. Their order is poses, lens, and last the residual."""

    def __init__(self, rows: Floats, takes: Takes) -> None:
        count, frames, points = takes.seen.shape
        self.size = size = 9 * frames
        spread = np.zeros((count, points, frames, 2, size + 7))
        spread[..., size:] = rows[..., LENS.start :].swapaxes(1, 2)
        for k in range(frames):
            first = 6 if k == frames // 2 else 0  # The middle frame is the world.
            spread[:, :, k, :, 9 * k + first : 9 * k + 9] = rows[:, k, ..., first : POSE.stop]
        by_point = rows[..., POINT].transpose(0, 2, 4, 1, 3).reshape(count, points, 3, -1)
        flat = spread.reshape(count, -1, size + 7)
        self.outer = flat.swapaxes(1, 2) @ flat
        information = np.zeros_like(takes.poses)
        information[..., 3:6], information[..., 6:] = takes.move_sigma**-2, takes.skew_sigmas**-2
        self.outer[:, range(size), range(size)] += information.reshape(count, -1)
        self.outer[:, :size, -1] += (information * takes.poses).reshape(count, -1)
        self.own = by_point @ by_point.swapaxes(2, 3) + np.diag([1e-6, 1e-6, NEARNESS_PRIOR])
        self.coupling = by_point @ spread.reshape(count, points, -1, size + 7)
        nearness = takes.points[..., 2]
        behind = BEHIND_PRIOR * (nearness < 0)
        self.own[:, :, 2, 2] += behind
        self.coupling[:, :, 2, -1] += NEARNESS_PRIOR * (nearness - 1) + behind * nearness

    def solve(
        self, damping: float, prior: Floats, pull: Floats
    ) -> tuple[tuple[Floats, Floats, Floats], Floats]:
        """The steps of the poses, the points and the lens, and the lens's sigmas."""
        count, size = len(self.outer), self.size
        by_point = np.linalg.inv(self.own * (1 + damping * np.eye(3))) @ self.coupling
        left, right = (each.reshape(count, -1, size + 7) for each in (self.coupling, by_point))
        system = self.outer * (1 + damping * np.eye(size + 7)) - left.swapaxes(1, 2) @ right
        by_pose = np.linalg.solve(system[:, :size, :size] + np.eye(size), system[:, :size, size:])
        verdicts = system[:, size:, size:] - system[:, size:, :size] @ by_pose
        H, slopes = verdicts[:, :-1, :-1], verdicts[:, :-1, -1]
        total, slope = H.sum(axis=0) + prior, slopes.sum(axis=0) + pull
        lens = np.append(-np.linalg.solve(total, slope), 1.0)
        without = np.linalg.solve(total - H, (slopes - slope)[..., None])[..., 0]
        variances = (count - 1) * without.var(axis=0) + abs(np.linalg.inv(total).diagonal())
        poses = -by_pose @ lens
        known = np.hstack((poses, np.tile(lens, (count, 1))))
        points = -(by_point @ known[:, None, :, None])[..., 0]
        return (poses.reshape(count, -1, 9), points, lens[:-1]), np.sqrt(variances)
