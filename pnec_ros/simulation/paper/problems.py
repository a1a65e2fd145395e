"""Random two-view problems, as the paper draws them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.unscented import (
    covariance_on_sphere,
    tangent_bases,
    unproject_with_covariance,
)

FOCAL_PX = 800.0
POINTS = 10
NOISE_TYPES = (
    "isotropic homogeneous",
    "isotropic inhomogeneous",
    "anisotropic homogeneous",
    "anisotropic inhomogeneous",
)
_PINHOLE = Camera(1, 1, FOCAL_PX, FOCAL_PX, 0.0, 0.0)


@dataclass(frozen=True)
class Setup:
    camera: str = "omni"
    """Or "pinhole"."""
    translation: bool = True
    level: float = 1.0
    """Scales the noise's variance."""
    noise: str = NOISE_TYPES[3]
    anisotropy: float | None = None
    """Fixes beta, the long axis's share of the variance."""
    offset: float = 0.0
    """How wrong the covariances given to the solver are, as a share of each parameter's range."""


@dataclass(frozen=True)
class Problem:
    f_host: Floats
    f_target: Floats
    cov_target: Floats
    R: Floats
    t: Floats
    R_start: Floats


def draw_problems(setup: Setup, count: int, rng: np.random.Generator) -> list[Problem]:
    R = Rotation.from_euler("XYZ", rng.uniform(-0.5, 0.5, (count, 3))).as_matrix()
    t = _directions(rng, count) * rng.uniform(0, 2, (count, 1)) * setup.translation
    nudge = _directions(rng, count) * 0.01 * np.sqrt(rng.random((count, 1)))
    R_start = R @ Rotation.from_rotvec(nudge).as_matrix()
    total = count * POINTS
    if setup.camera == "omni":
        points = _directions(rng, total) * rng.uniform(4, 8, (total, 1))
    else:
        points = rng.uniform((-0.5, -0.75, 1), (0.5, 0.75, 1), (total, 3)) * rng.uniform(
            2, 5, (total, 1)
        )
    x_host = points.reshape(count, POINTS, 3)
    x_target = ((x_host - t[:, None]) @ R).reshape(total, 3)
    f_target, cov_target = _observe(setup, x_target, count, rng)
    views = (
        _unit(x_host),
        f_target.reshape(count, POINTS, 3),
        cov_target.reshape(count, POINTS, 3, 3),
    )
    return [Problem(*parts) for parts in zip(*views, R, t, R_start, strict=True)]


def pixel_noise_roots(scale: Floats, beta: Floats, alpha: Floats) -> Floats:
    """L with L L^T = scale R(alpha) diag(beta, 1 - beta) R(alpha)^T, (N, 2, 2)."""
    turn = np.array([[np.cos(alpha), -np.sin(alpha)], [np.sin(alpha), np.cos(alpha)]]).transpose(
        2, 0, 1
    )
    return np.asarray(turn * np.sqrt(scale * np.array([beta, 1 - beta])).T[:, None])


def _observe(
    setup: Setup, x_target: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    total = len(x_target)
    homogeneous = setup.noise.endswith(" homogeneous")
    scale = np.ones(total) if homogeneous else rng.uniform(0.5, 1.5, total)
    beta = (
        np.repeat(rng.uniform(0.5, 1, count), POINTS) if homogeneous else rng.uniform(0.5, 1, total)
    )
    if setup.anisotropy is not None or setup.noise.startswith("isotropic"):
        beta = np.full(total, setup.anisotropy or 0.5)
    alpha = rng.uniform(0, np.pi, total)
    noise_px = (
        pixel_noise_roots(2 * setup.level * scale, beta, alpha) @ rng.normal(size=(total, 2, 1))
    )[:, :, 0]
    off_scale, off_beta, off_alpha = setup.offset * rng.uniform(-1, 1, (3, total))
    believed = pixel_noise_roots(
        2 * setup.level * np.maximum(scale + off_scale, 1e-3),
        np.clip(beta + 0.5 * off_beta, 0, 1),
        alpha + np.pi * off_alpha,
    )
    covariances_px2 = believed @ believed.transpose(0, 2, 1)
    if setup.camera == "pinhole":
        pixels = FOCAL_PX * x_target[:, :2] / x_target[:, 2:] + noise_px
        return unproject_with_covariance(_PINHOLE, pixels, covariances_px2)
    exact = _unit(x_target)
    bases = tangent_bases(exact)
    noisy = _unit(exact + (noise_px[:, None] @ bases)[:, 0] / FOCAL_PX)
    # The noisy bearing has a basis of its own, which may be turned against the exact one's.
    change = tangent_bases(noisy) @ bases.transpose(0, 2, 1)
    return noisy, covariance_on_sphere(
        noisy, change @ covariances_px2 @ change.transpose(0, 2, 1) / FOCAL_PX**2
    )


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _directions(rng: np.random.Generator, count: int) -> Floats:
    return _unit(rng.normal(size=(count, 3)))
