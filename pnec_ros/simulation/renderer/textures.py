"""Generated textures that tile, with their mip levels."""

from enum import IntEnum

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats

SIZE = 512
LEVELS = 9
FACADE_STYLES = 6
POSTERS = 12


class Texture(IntEnum):
    ASPHALT = 0
    PAVING = 1
    PAINT = 2
    FOLIAGE = 3
    GLASS = 4
    RAIL = 5
    CARGO = 6
    FACADE = 7
    """The first of `FACADE_STYLES`, each of four floors and four windows."""
    CHECKERS = FACADE + FACADE_STYLES
    POSTER = CHECKERS + 1
    """The first of `POSTERS`, which all differ."""


def make_textures(rng: np.random.Generator) -> Floats:
    """(textures, texels): each row holds its mip levels one after another."""
    images = [
        95 + _noise(rng, 1.0, 9) + _noise(rng, 4, 7) + _noise(rng, 30, 6),
        _paving(rng),
        215 + _noise(rng, 2, 4) + _noise(rng, 25, 6),
        80 + _noise(rng, 3, 20) + _noise(rng, 10, 20) + _noise(rng, 40, 10),
        45 + _noise(rng, 50, 12),
        np.tile(165 + 45 * np.sin(np.arange(SIZE) * 4 * np.pi / SIZE)[:, None], (1, SIZE)),
        _cargo(rng),
        *(_facade(rng) for _ in range(FACADE_STYLES)),
        np.kron(60.0 + 130 * (np.indices((8, 8)).sum(axis=0) % 2), np.ones((SIZE // 8, SIZE // 8))),
        *(0.6 * _cargo(rng) + _noise(rng, 12, 15) + 20 for _ in range(POSTERS)),
    ]
    return np.array([_mip_levels(image.astype(np.float32)) for image in images])


def _mip_levels(image: Floats) -> Floats:
    sides = (SIZE >> level for level in range(LEVELS))
    return np.concatenate(
        [cv2.resize(image, (n, n), interpolation=cv2.INTER_AREA).ravel() for n in sides]
    )


def _noise(rng: np.random.Generator, grain: float, deviation: float) -> Floats:
    frequency = np.hypot(np.fft.fftfreq(SIZE)[:, None], np.fft.rfftfreq(SIZE))
    spectrum = np.fft.rfft2(rng.normal(size=(SIZE, SIZE))) * np.exp(
        -((np.pi * grain * frequency) ** 2)
    )
    noise = np.fft.irfft2(spectrum)
    return np.asarray((noise - noise.mean()) * deviation / noise.std())


def _paving(rng: np.random.Generator) -> Floats:
    slabs = np.kron(rng.normal(150, 8, (8, 8)), np.ones((SIZE // 8, SIZE // 8)))
    joint = np.arange(SIZE) % (SIZE // 8) < 3
    return np.asarray(slabs - 45 * (joint | joint[:, None]) + _noise(rng, 2, 6))


def _cargo(rng: np.random.Generator) -> Floats:
    image = 185 + _noise(rng, 5, 14)
    for x, y, width, height in rng.integers((0, 0, 15, 15), (SIZE, SIZE, 70, 70), (120, 4)):
        image[y : y + height, x : x + width] = rng.uniform(30, 240)
    return image


def _facade(rng: np.random.Generator) -> Floats:
    bay = SIZE // 4
    wall = rng.uniform(125, 215)
    image = wall + _noise(rng, 1.5, 5) + _noise(rng, 6, 4) + _noise(rng, 40, 6)
    width, height = rng.integers(44, 72), rng.integers(56, 76)
    for floor in range(4):
        image[floor * bay : floor * bay + 4] -= 35
        for column in range(4):
            door = floor == 3 and column == 1
            left, top = column * bay + (bay - width) // 2, floor * bay + 24
            bottom = SIZE if door else top + height
            image[top - 5 : bottom + 5, left - 5 : left + width + 5] = min(wall + 35, 245)
            image[bottom + 5 : bottom + 9, left - 7 : left + width + 7] = wall - 60
            pane = image[top:bottom, left : left + width]
            pane[:] = rng.uniform(25, 75) + np.linspace(20, 0, len(pane))[:, None]
            pane[: rng.integers(0, height // 2), : rng.integers(0, 2 * width)] += 70
            pane[:, width // 2 - 1 : width // 2 + 2] = pane[height // 3 : height // 3 + 3] = 205
    return image
