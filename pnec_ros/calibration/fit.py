"""A bundle adjustment of short segments that share one lens.

It is in pixels, so that no lens gains by shrinking the errors. Points and then poses are
eliminated, which leaves each segment's own verdict on the lens. SciPy's solvers don't offer that.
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
INVERSE_DEPTH_PRIOR = 2.0
"""Draws inverse depths to 1, so that they can't soak up the noise of a camera that only turns."""
BEHIND_PRIOR = 100.0
"""And negative ones to 0. With points behind it, a move forward feigns another focal length."""
PRIOR_SIGMAS = np.array([1.0, 0.3, 0.1, 0.015, 0.015, 0.03])
STEP, SETTLED = 1e-6, 1e-3
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)
"""`v @ (w @ _CROSS).reshape(3, 3)` is w x v, and far quicker than `np.cross`."""


class Diverged(InputError):
    """No lens explains the tracks."""


class Segments(NamedTuple):
    """T segments of F frames and P points. Each segment's world is its middle frame."""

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
    """By the jackknife over segments, so they include whatever differs between segments."""
    segments: Segments
    noise_px: float


def fit_lens(lens: Lens, segments: Segments, free: Mask, iterations: int, turn: bool = True) -> Fit:
    """Levenberg-Marquardt under Cauchy's loss. Without `turn`, the rotations are held."""
    prior = np.where(free, PRIOR_SIGMAS**-2, 1e16)
    centre = np.where(free, lens.values * (1, 0, 0, 0, 0, 0), lens.values)
    damping = 1e-4
    for _ in range(iterations):
        residuals = _residuals(lens, segments)
        noise = max(float(np.median(np.linalg.norm(residuals, axis=-1)[segments.seen])), 0.02)
        jacobian = np.zeros((*residuals.shape, 18))
        for k in np.flatnonzero((*[turn] * 3, *[True] * 9, *free)):
            jacobian[..., k] = (
                _residuals(*_moved(lens, segments, *_parts(STEP * np.eye(18)[k]))) - residuals
            )
        weights = 1 / np.sqrt(noise**2 + np.sum(residuals**2, axis=-1) / 4)[..., None]
        rows = np.concatenate((np.clip(jacobian / STEP, -1e6, 1e6), residuals[..., None]), -1)
        system = _System(rows * weights[..., None], segments)
        before, prior_gradient = _cost(residuals, segments, noise), prior * (lens.values - centre)
        for _ in range(6):
            steps = _solve(system, damping, prior, prior_gradient)[0]
            moved = _moved(lens, segments, *steps)
            gain = 1 - _cost(_residuals(*moved), moved[1], noise) / before
            damping = max(damping / 8, 1e-9) if gain > 0 else damping * 10
            if gain > 0:
                lens, segments = moved
                break
        if gain < SETTLED and abs(steps[2][0]) < SETTLED / 2:
            break
    return Fit(lens, _solve(system, 1e-9, prior, prior_gradient)[1], segments, noise)


def fit_from(
    factors: Sequence[float], lens: Lens, segments: Segments, free: Mask, iterations: int
) -> Fit:
    """The best fit from these multiples of the focal length. Depths can take up a wrong one."""
    fits = []
    for factor in factors:
        across = np.array([1 / factor, 1 / factor, 1.0])
        scaled = segments._replace(
            poses=segments.poses * np.tile(across, 3), rates=segments.rates * across
        )
        start = lens.moved(math.log(factor) * np.eye(6)[FOCAL])
        start, _, scaled, _ = fit_lens(start, scaled, np.arange(6) == READOUT, 6, turn=False)
        fits.append(fit_lens(start, scaled, free, iterations))
    return min(fits, key=lambda fit: fit.noise_px)


def _solve(
    system: "_System", damping: float, prior: Floats, prior_gradient: Floats
) -> tuple[tuple[Floats, Floats, Floats], Floats]:
    with suppress(np.linalg.LinAlgError):
        steps, sigmas = system.solve(damping, np.diag(prior), prior_gradient)
        if all(np.isfinite(step).all() for step in steps) and abs(steps[2][FOCAL]) < 20:
            return steps, sigmas
    raise Diverged("no lens explains the tracks; film a static scene, or give a calibration")


def _parts(step: Floats) -> tuple[Floats, Floats, Floats]:
    return step[POSE], step[POINT], step[LENS]


def _moved(
    lens: Lens, segments: Segments, poses: Floats, points: Floats, values: Floats
) -> tuple[Lens, Segments]:
    moved = segments._replace(poses=segments.poses + poses, points=segments.points + points)
    return lens.moved(values), moved


def _residuals(lens: Lens, segments: Segments) -> Floats:
    camera, (count, frames, points, _) = lens.camera(), segments.pixels.shape
    bearings = camera.unproject(segments.points[..., :2].reshape(-1, 2)).reshape(
        count, 1, points, 3
    )
    turns = Rotation.from_rotvec(segments.poses[..., :3].reshape(-1, 3)).as_matrix()
    turns = turns.reshape(count, frames, 3, 3)
    rays = bearings - segments.points[:, None, :, 2:] * segments.poses[:, :, None, 3:6]
    rays = rays @ turns
    skews = lens.readout_s * segments.rates + segments.poses[..., 6:]
    delays = segments.pixels[..., 1:] / lens.height - 0.5
    rays -= delays * (rays @ (skews @ _CROSS).reshape(turns.shape))
    pixels = camera.project(np.where(np.isfinite(rays), rays, 1.0).reshape(-1, 3))
    residuals = pixels.reshape(segments.pixels.shape) - segments.pixels
    lost = np.isnan(bearings[..., :1]) | ~np.isfinite(residuals)
    return np.asarray(np.where(lost, lens.diagonal, residuals) * segments.seen[..., None])


def _cost(residuals: Floats, segments: Segments, noise: float) -> float:
    robust = 4 * np.log1p(np.sum(residuals**2, axis=-1) / (4 * noise**2)).sum()
    skews = np.sum((segments.poses[..., 6:] / segments.skew_sigmas) ** 2)
    moves = np.sum((segments.poses[..., 3:6] / segments.move_sigma) ** 2)
    inverse_depths = segments.points[..., 2]
    depths = (
        INVERSE_DEPTH_PRIOR * (inverse_depths - 1) ** 2
        + BEHIND_PRIOR * np.minimum(inverse_depths, 0) ** 2
    )
    return float(robust + skews + moves + depths.sum())


class _System:
    """Each segment's normal equations. Their order is poses, lens, and last the residual."""

    def __init__(self, rows: Floats, segments: Segments) -> None:
        count, frames, points = segments.seen.shape
        self.size = size = 9 * frames
        spread = np.zeros((count, points, frames, 2, size + 7))
        spread[..., size:] = rows[..., LENS.start :].swapaxes(1, 2)
        for k in range(frames):
            first = 6 if k == frames // 2 else 0  # The middle frame is the world.
            spread[:, :, k, :, 9 * k + first : 9 * k + 9] = rows[:, k, ..., first : POSE.stop]
        by_point = rows[..., POINT].transpose(0, 2, 4, 1, 3).reshape(count, points, 3, -1)
        flat = spread.reshape(count, -1, size + 7)
        self.outer = flat.swapaxes(1, 2) @ flat
        information = np.zeros_like(segments.poses)
        information[..., 3:6], information[..., 6:] = (
            segments.move_sigma**-2,
            segments.skew_sigmas**-2,
        )
        self.outer[:, range(size), range(size)] += information.reshape(count, -1)
        self.outer[:, :size, -1] += (information * segments.poses).reshape(count, -1)
        self.own = by_point @ by_point.swapaxes(2, 3) + np.diag([1e-6, 1e-6, INVERSE_DEPTH_PRIOR])
        self.coupling = by_point @ spread.reshape(count, points, -1, size + 7)
        inverse_depths = segments.points[..., 2]
        behind = BEHIND_PRIOR * (inverse_depths < 0)
        self.own[:, :, 2, 2] += behind
        self.coupling[:, :, 2, -1] += (
            INVERSE_DEPTH_PRIOR * (inverse_depths - 1) + behind * inverse_depths
        )

    def solve(
        self, damping: float, prior: Floats, prior_gradient: Floats
    ) -> tuple[tuple[Floats, Floats, Floats], Floats]:
        """The steps of the poses, the points and the lens, and the lens's sigmas."""
        count, size = len(self.outer), self.size
        by_point = np.linalg.inv(self.own * (1 + damping * np.eye(3))) @ self.coupling
        left, right = (each.reshape(count, -1, size + 7) for each in (self.coupling, by_point))
        system = self.outer * (1 + damping * np.eye(size + 7)) - left.swapaxes(1, 2) @ right
        by_pose = np.linalg.solve(system[:, :size, :size] + np.eye(size), system[:, :size, size:])
        verdicts = system[:, size:, size:] - system[:, size:, :size] @ by_pose
        H, gradients = verdicts[:, :-1, :-1], verdicts[:, :-1, -1]
        total, gradient = H.sum(axis=0) + prior, gradients.sum(axis=0) + prior_gradient
        lens = np.append(-np.linalg.solve(total, gradient), 1.0)
        without = np.linalg.solve(total - H, (gradients - gradient)[..., None])[..., 0]
        variances = (count - 1) * without.var(axis=0) + abs(np.linalg.inv(total).diagonal())
        poses = -by_pose @ lens
        known = np.hstack((poses, np.tile(lens, (count, 1))))
        points = -(by_point @ known[:, None, :, None])[..., 0]
        return (poses.reshape(count, -1, 9), points, lens[:-1]), np.sqrt(variances)
