"""Worlds built from rectangles. x is east, y is down and z is north, and the ground is y = 0."""

import itertools

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats
from pnec_ros.simulation.renderer.textures import FACADE_STYLES, POSTERS, Texture

BLOCK_M = 56.0
"""From one street's middle to the next one's."""
KERB_M, HOUSE_M = 6.0, 9.0
"""From a street's middle."""
EAST, UP, NORTH = np.array([[1.0, 0, 0], [0, -1.0, 0], [0, 0, 1.0]])
SUN = np.array([0.55, -0.7, -0.45])


class World:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._rectangles: list[list[float]] = []

    def rectangles(self) -> Floats:
        return np.array(self._rectangles)

    def face(
        self,
        corner: Floats,
        across: Floats,
        down: Floats,
        texture: int,
        tile_m: float,
        shade: float = 1.0,
        round_: bool = False,
    ) -> None:
        repeats = np.linalg.norm([across, down], axis=1) / tile_m
        self._rectangles.append([*corner, *across, *down, texture, *repeats, shade, round_])

    def box(
        self, foot: Floats, size: ArrayLike, texture: int, tile_m: float, shade: float = 1.0
    ) -> None:
        """Standing on the middle of its base, with its size east, up and north."""
        east, up, north = np.reshape(size, (3, 1)) * (EAST, UP, NORTH)
        for out, along in ((east, north), (-east, -north), (north, -east), (-north, east)):
            light = 0.82 + 0.35 * SUN @ out / np.linalg.norm(out)
            self.face(foot + (out - along) / 2, along, up, texture, tile_m, shade * light)
            self._rectangles[-1][11] *= -1  # It grows from the ground, so turn the texture upright.
        self.face(foot + up - (east + north) / 2, east, north, texture, tile_m, shade)

    def marking(self, middle: Floats, east_m: float, north_m: float, shade: float = 1.0) -> None:
        east, north = east_m * EAST, north_m * NORTH
        self.face(middle + 0.004 * UP - (east + north) / 2, east, north, Texture.PAINT, 2.0, shade)

    def ground(self) -> None:
        self.face(-2000 * (EAST + NORTH), 4000 * EAST, 4000 * NORTH, Texture.ASPHALT, 9.0)

    def tree(self, foot: Floats, crown_m: float) -> None:
        self.box(foot, (0.06 * crown_m, 0.75 * crown_m, 0.06 * crown_m), Texture.FOLIAGE, 2.0, 0.7)
        for along in (EAST, NORTH):
            corner = foot + (1.45 * UP - along / 2) * crown_m
            tile_m = self.rng.uniform(0.8, 1.3) * crown_m
            self.face(corner, crown_m * along, -crown_m * UP, Texture.FOLIAGE, tile_m, round_=True)

    def car(self, foot: Floats, along: Floats) -> None:
        across = np.abs(np.cross(along, UP))
        paint = self.rng.uniform(0.25, 1.05)

        def part(
            offset: Floats, length: float, width: float, height: float, texture: int, shade: float
        ) -> None:
            size = length * np.abs(along) + width * across + height * np.abs(UP)
            self.box(foot + offset, size, texture, 3.0, shade)

        part(0.0 * UP, 4.3, 1.85, 0.01, Texture.ASPHALT, 0.4)
        part(0.28 * UP, 4.2, 1.75, 0.6, Texture.PAINT, paint)
        part(0.88 * UP, 2.3, 1.55, 0.46, Texture.GLASS, 1.0)
        part(1.34 * UP, 2.35, 1.6, 0.07, Texture.PAINT, paint)
        part(0.45 * UP, 4.24, 0.5, 0.12, Texture.PAINT, 1.15)
        for side in (-1, 1):
            part(side * 1.3 * along, 0.62, 1.8, 0.6, Texture.GLASS, 0.4)
            part(0.66 * UP + side * 0.66 * across, 4.24, 0.3, 0.13, Texture.PAINT, 1.25 - paint)


def town(rng: np.random.Generator) -> Floats:
    """Streets cross at every multiple of `BLOCK_M`."""
    world = World(rng)
    world.ground()
    for column, row in itertools.product(range(-1, 3), range(-1, 3)):
        crossing = BLOCK_M * (column * EAST + row * NORTH)
        middle = crossing + BLOCK_M / 2 * (EAST + NORTH)
        world.box(middle, (BLOCK_M - 2 * KERB_M, 0.12, BLOCK_M - 2 * KERB_M), Texture.PAVING, 5.0)
        _houses(world, middle)
        for along, across in ((EAST, NORTH), (NORTH, EAST)):
            _street(world, crossing, along, across)
    return world.rectangles()


def _houses(world: World, middle: Floats) -> None:
    plot = (BLOCK_M - 2 * HOUSE_M) / 3
    for column, row in itertools.product((-1, 0, 1), repeat=2):
        style = Texture.FACADE + int(world.rng.integers(FACADE_STYLES))
        height = plot / 4 * world.rng.integers(2, 6)
        foot = middle + plot * (column * EAST + row * NORTH)
        width = plot - world.rng.uniform(0.0, 0.8)
        world.box(foot, (width, height, width), style, width)
        world.box(foot + height * UP, (width + 0.6, 0.35, width + 0.6), Texture.PAVING, 9.0, 0.6)


def _street(world: World, crossing: Floats, along: Floats, across: Floats) -> None:
    def mark(distance: float, offset: float, length: float, width: float) -> None:
        east, _, north = length * along + width * across
        world.marking(crossing + distance * along + offset * across, east, north)

    for distance in np.arange(14.0, BLOCK_M - 12, 7.0):
        mark(distance, 0.0, 3.0, 0.14)
    for offset in np.arange(-5.0, 5.5, 1.0):
        mark(BLOCK_M - 9, offset, 3.0, 0.5)
    for side, distance in itertools.product((-1, 1), np.arange(15.0, BLOCK_M - 13, 6.5)):
        place = crossing + distance * along
        draw = world.rng.random(2)
        if draw[0] < 0.5:
            world.car(place + side * (KERB_M - 1.05) * across, along)
        kerbside = place + side * (KERB_M + 0.8) * across
        if draw[1] < 0.3:
            world.tree(kerbside, world.rng.uniform(3.5, 5.0))
        elif draw[1] < 0.5:
            world.box(kerbside, (0.12, 5.0, 0.12), Texture.GLASS, 3.0, 1.5)
            world.box(kerbside + 5.0 * UP, (0.5, 0.25, 0.5), Texture.PAINT, 3.0)


def highway(rng: np.random.Generator) -> Floats:
    """North along x = 0, between rails whose posts repeat every 2 m."""
    world = World(rng)
    world.ground()
    for side in (-1, 1):
        rail, length = side * 5.5 * EAST, 900 * NORTH
        world.face(rail + 0.8 * UP - 20 * NORTH, length, -0.32 * UP, Texture.RAIL, 0.32)
        verge = 1.1 * rail + 0.01 * UP - 20 * NORTH
        world.face(verge, side * 400 * EAST, length, Texture.FOLIAGE, 7.0, 1.2)
        world.marking(0.9 * rail + 430 * NORTH, 0.2, 900)
        for distance in np.arange(0.0, 260, 2.0):
            world.box(1.02 * rail + distance * NORTH, (0.12, 0.75, 0.12), Texture.PAINT, 2.0, 0.8)
        for distance in np.arange(0.0, 700, 14.0):
            world.marking(side * 1.8 * EAST + distance * NORTH, 0.15, 5.0)
            world.tree(side * rng.uniform(25, 90) * EAST + distance * NORTH, rng.uniform(7, 12))
    return world.rectangles()


def lorry(rng: np.random.Generator) -> Floats:
    """7.5 m long, heading east, at the origin."""
    world = World(rng)
    world.box(0.6 * UP - 0.9 * EAST, (5.7, 3.1, 2.4), Texture.CARGO, 4.0)
    world.box(0.4 * UP + 2.9 * EAST, (1.7, 1.4, 2.3), Texture.CARGO, 3.0, 0.7)
    world.box(1.8 * UP + 2.9 * EAST, (1.7, 1.0, 2.3), Texture.GLASS, 3.0)
    for axle in (-2.6, -1.5, 2.8):
        world.box(axle * EAST, (0.95, 0.9, 2.45), Texture.GLASS, 1.0, 0.5)
    return world.rectangles()


def wall(rng: np.random.Generator) -> Floats:
    """One plane, at z = 0."""
    world = World(rng)
    world.face(60 * (UP - EAST), 120 * EAST, -120 * UP, Texture.FACADE, 6.0)
    return world.rectangles()


def room(rng: np.random.Generator, checkered: bool = False) -> Floats:
    """Six metres square about the origin, with things on a table in the middle."""
    world = World(rng)
    posters = itertools.cycle(range(Texture.POSTER, Texture.POSTER + POSTERS))
    if checkered:
        posters = itertools.cycle([Texture.CHECKERS])
    for height in (0.0, 3.0):
        corner = height * UP - 3 * (EAST + NORTH)
        world.face(corner, 6 * EAST, 6 * NORTH, next(posters), 3.0 if checkered else 6.0, 0.8)
    for out, along in ((EAST, NORTH), (-EAST, -NORTH), (NORTH, -EAST), (-NORTH, EAST)):
        for start in (-3, 0):
            world.face(3 * (out + UP) + start * along, 3 * along, -3 * UP, next(posters), 3.0)
    if not checkered:
        world.box(0 * UP, (1.2, 0.75, 1.2), next(posters), 1.2)
        for east, north in rng.uniform(-0.45, 0.45, (6, 2)):
            foot = 0.75 * UP + east * EAST + north * NORTH
            size = rng.uniform(0.1, 0.3, 3)
            world.box(foot, size, next(posters), rng.uniform(0.5, 0.8))
    return world.rectangles()


def bare_room(rng: np.random.Generator) -> Floats:
    """Six metres square about the origin, and painted, with a door and a picture on each wall."""
    world = World(rng)
    for height, shade in ((0.0, 0.45), (2.6, 0.9)):
        world.face(height * UP - 3 * (EAST + NORTH), 6 * EAST, 6 * NORTH, Texture.PAINT, 6.0, shade)
    for k, (out, along) in enumerate(
        ((EAST, NORTH), (-EAST, -NORTH), (NORTH, -EAST), (-NORTH, EAST))
    ):
        world.face(
            3 * (out - along) + 2.6 * UP, 6 * along, -2.6 * UP, Texture.PAINT, 6.0, 0.7 + 0.05 * k
        )
        door, picture = rng.uniform((-2.6, 0.2), (-1.2, 2.2))
        world.face(
            2.98 * out + door * along + 2 * UP, 0.9 * along, -2 * UP, Texture.PAINT, 2.0, 0.5
        )
        world.face(
            2.98 * out + picture * along + 1.8 * UP, 0.5 * along, -0.4 * UP, Texture.POSTER + k, 1.0
        )
    return world.rectangles()


def person(rng: np.random.Generator) -> Floats:
    """A box of that size in a patterned coat, at the origin."""
    world = World(rng)
    coat = Texture.POSTER + int(rng.integers(POSTERS))
    world.box(0 * UP, (0.55, rng.uniform(1.6, 1.9), 0.35), coat, 1.5)
    return world.rectangles()


def corridor(rng: np.random.Generator, corners: Floats) -> Floats:
    """Painted walls along a line on the ground, with doors, skirting boards and lamps."""
    world, legs = World(rng), np.diff(corners, axis=0)
    for height, shade in ((0.0, 0.45), (2.6, 0.9)):
        corner = height * UP - 2000 * (EAST + NORTH)
        world.face(corner, 4000 * EAST, 4000 * NORTH, Texture.PAINT, 6.0, shade)
    alongs = legs / np.linalg.norm(legs, axis=1, keepdims=True)
    outs = np.cross(alongs, UP)
    before, after = np.vstack((outs[:1], outs)), np.vstack((outs, outs[-1:]))
    mitres = 1.2 * (before + after) / (1 + np.sum(before * after, axis=1, keepdims=True))
    for (k, along), side in itertools.product(enumerate(alongs), (-1, 1)):
        start, end = corners[k : k + 2] + side * mitres[k : k + 2]
        light = 0.72 + 0.15 * side * SUN @ outs[k]
        world.face(start + 2.6 * UP, end - start, -2.6 * UP, Texture.PAINT, 6.0, light)
        inside = start - 0.02 * side * outs[k]
        world.face(inside + 0.1 * UP, end - start, -0.1 * UP, Texture.PAINT, 6.0, 0.3)
        for distance in np.arange(rng.uniform(0.3, 2), np.linalg.norm(end - start) - 1.2, 4.0):
            top = inside - 0.01 * side * outs[k] + distance * along + 2 * UP
            world.face(top, 0.9 * along, -2 * UP, Texture.PAINT, 2.0, rng.uniform(0.35, 0.55))
            if side > 0:
                lamp = corners[k] + distance * along - 0.15 * outs[k] + 2.58 * UP
                world.face(lamp, 1.2 * along, 0.3 * outs[k], Texture.PAINT, 2.0, 1.15)
    return world.rectangles()


def thicket(rng: np.random.Generator) -> Floats:
    """Round bushes on grass, about a free path along x = 0. No edge is straight."""
    world = World(rng)
    world.face(-2000 * (EAST + NORTH), 4000 * EAST, 4000 * NORTH, Texture.FOLIAGE, 5.0, 1.3)
    for east, north, size, angle in rng.uniform((-30, -20, 2, 0), (30, 50, 5, np.pi), (500, 4)):
        across = size * (np.cos(angle) * EAST + np.sin(angle) * NORTH)
        corner = (east + np.copysign(3, east)) * EAST + north * NORTH + 0.9 * size * UP - across / 2
        world.face(corner, across, -size * UP, Texture.FOLIAGE, size, rng.uniform(0.6, 1.8), True)
    return world.rectangles()


def crooked_room(rng: np.random.Generator) -> Floats:
    """Panels stand in a ring. Each is full of right angles, and is a few degrees askew."""
    world = World(rng)
    world.face(-20 * (EAST + NORTH), 40 * EAST, 40 * NORTH, Texture.ASPHALT, 5.0)
    for k, angle in enumerate(np.radians(np.arange(0, 360, 30))):
        out = np.sin(angle) * EAST + np.cos(angle) * NORTH
        askew = Rotation.from_rotvec(rng.normal(0, np.radians(3), 3))
        across, down = askew.apply([2.6 * np.cross(out, UP), -3.5 * UP])
        world.face(4 * out + 3.2 * UP - across / 2, across, down, Texture.POSTER + k, 2.5)
    return world.rectangles()
