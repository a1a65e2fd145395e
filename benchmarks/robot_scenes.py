"""Rendered wheeled robots, no two alike. They stop, turn on the spot, back up and drive off again,
which none of the recorded clips does."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d, shift
from scipy.spatial.transform import Rotation

from pnec_ros import Camera
from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.simulation.renderer.filming import Scene, Sensor
from pnec_ros.simulation.renderer.textures import POSTERS, Texture
from pnec_ros.simulation.renderer.world import EAST, NORTH, UP, World, person

FRAMES, CONTROL_S = 400, 0.005
HEIGHT_M, CLEARANCE_M = 2.7, 1.3
ACCELERATION, ANGULAR_ACCELERATION = 1.0, 3.0


def robot(seed: int, people: int = 0, parked: bool = False) -> Scene:
    rng = np.random.default_rng(seed)
    half_size, frame_s = rng.uniform(2.5, 6, 2), 1 / rng.choice((10, 15, 30))
    states = _drive(rng, half_size - CLEARANCE_M, frame_s)
    east, north, yaw, moving = (np.tile((*states[0, :3], 0), (FRAMES, 1)) if parked else states).T
    sway = gaussian_filter1d(rng.normal(size=(2, FRAMES)), 1.5)
    sway *= np.radians(rng.choice((0, 0.05, 0.3))) * moving / sway.std()
    body = Rotation.from_euler("YXZ", np.column_stack((yaw, *sway)))
    mount = Rotation.from_euler("X", rng.choice((-30, -15, 0, 0, 15)), degrees=True)
    lever_arm = rng.uniform(0.15, 1.3) * UP + rng.choice((0, 0.1, 0.3)) * NORTH
    focal = rng.uniform(250, 460)
    scene = Scene(
        _room(rng, half_size),
        np.outer(east, EAST) + np.outer(north, NORTH) + body.apply(lever_arm),
        (body * mount).as_matrix(),
        np.ones(FRAMES),
        camera=Camera(480, 360, focal, focal, 239.5, 179.5),
        frame_s=frame_s,
        sensor=Sensor(readout_s=rng.choice((0, 0.015, 0.028)), noise=rng.uniform(1, 3)),
    )
    ahead_m = (0.5, 1.3) if parked else (0.9, 2.2)
    return replace(scene, moving=_passers_by(rng, scene, people, ahead_m)) if people else scene


def add_a_shaking_bonnet(images: list[Gray], seed: int) -> None:
    """A blotchy part of the robot hides the lowest 30% of the view, and shakes by about a pixel."""
    rng, (height, width) = np.random.default_rng(seed), images[0].shape
    bonnet = gaussian_filter(rng.normal(size=(round(0.3 * height), width)), 2.5)
    bonnet = 110 + 30 * bonnet / bonnet.std()
    shakes = gaussian_filter1d(rng.normal(size=(len(images), 2)), 1.0, axis=0)
    for image, shake in zip(images, rng.uniform(0.4, 1.5) * shakes / shakes.std(), strict=True):
        image[-len(bonnet) :] = shift(bonnet, shake, mode="nearest").clip(0, 255)


def _room(rng: np.random.Generator, half_size: Floats) -> Floats:
    """Posters, doors and cupboards line its walls. Some rooms are nearly bare."""
    world, bare = World(rng), rng.choice((0, 0.5, 0.8))

    def surface() -> int:
        return Texture.POSTER + int(rng.integers(POSTERS)) if rng.random() > bare else Texture.PAINT

    floor = rng.choice((Texture.ASPHALT, Texture.PAVING, Texture.PAINT))
    for height, texture in ((0.0, floor), (HEIGHT_M, Texture.PAINT)):
        world.face(height * UP - 20 * (EAST + NORTH), 40 * EAST, 40 * NORTH, texture, 4.0, 0.8)
    walls = (EAST, NORTH), (-EAST, -NORTH), (NORTH, -EAST), (-NORTH, EAST)
    for k, (out, along) in enumerate(walls):
        distance, reach = np.roll(half_size, k // 2)
        corner, across = distance * out - reach * along, 2 * reach * along
        world.face(corner, across, HEIGHT_M * UP, Texture.PAINT, 6.0, 0.65 + 0.06 * k)
        world.face(corner - 0.01 * out, across, 0.1 * UP, Texture.PAINT, 6.0, 0.3)
        for place in np.arange(0.1, 2 * reach - 1.3, 1.4):
            foot = corner + place * along
            bottom, height, tile_m, shade = rng.uniform((0, 0.8, 1.5, 0.4), (0.6, 2, 3, 1))
            panel = foot - 0.02 * out + bottom * UP
            world.face(panel, 1.2 * along, height * UP, surface(), tile_m, shade)
            if rng.random() < 0.5:
                size = rng.uniform((0.3, 0.4, 0.3), (0.6, 1.8, 0.6))
                world.box(foot + 0.6 * along - 0.3 * out, size, surface(), tile_m, 1.4 - shade)
    return world.rectangles()


def _drive(rng: np.random.Generator, reach: Floats, frame_s: float) -> Floats:
    """(FRAMES, 4): east, north, yaw, and how much it moves, from one random goal to the next."""
    top_speed, top_rate = rng.uniform((0.25, 0.4), (1.2, 1.5))
    turns_on_the_spot, rest_s, backwards = rng.random() < 0.6, rng.choice((0.0, 1.0, 3.0)), False
    position, goal = rng.uniform(-reach, reach, (2, 2))
    yaw, speed, rate, states = rng.uniform(-3, 3), 0.0, 0.0, []
    for _ in range(round(FRAMES * frame_s / CONTROL_S)):
        course = yaw + np.pi * backwards
        if (distance := np.hypot(*(goal - position))) < 0.3:
            goal, rest_s = rng.uniform(-reach, reach), rng.choice((0.0, 0.7, 2.5))
        if rest_s > 0 and not speed:
            backwards = rng.random() < 0.15
        rest_s -= CONTROL_S
        off = (np.arctan2(*(goal - position)) - course + np.pi) % (2 * np.pi) - np.pi
        throttle = abs(off) < 0.1 if turns_on_the_spot else max(np.cos(off), 0.15)
        wanted_speed = min(top_speed, distance) * throttle * (rest_s < 0)
        wanted_rate = np.clip(3 * off, -top_rate, top_rate) * (rest_s < 0)
        speed += _limited(wanted_speed - speed, ACCELERATION * CONTROL_S)
        rate += _limited(wanted_rate - rate, ANGULAR_ACCELERATION * CONTROL_S)
        position = position + speed * CONTROL_S * np.array((np.sin(course), np.cos(course)))
        yaw += rate * CONTROL_S
        states.append((*position, yaw, min(speed / 0.3 + abs(rate), 1.0)))
    times = np.arange(len(states)) * CONTROL_S
    smooth = gaussian_filter1d(np.transpose(states), 8)
    return np.transpose([np.interp(np.arange(FRAMES) * frame_s, times, row) for row in smooth])


def _limited(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


def _passers_by(
    rng: np.random.Generator, scene: Scene, count: int, ahead_m: tuple[float, float]
) -> Callable[[int], Floats]:
    """Each crosses the view within this range of distances, but none in the run's first third."""
    frames = rng.integers(FRAMES // 3, FRAMES, count)
    ahead = scene.R_world_camera[frames, :, 2] * (EAST + NORTH)
    places = scene.positions[frames] * (EAST + NORTH) + rng.uniform(*ahead_m, (count, 1)) * ahead
    steps = rng.choice((-1.2, -0.6, 0.6, 1.2), (count, 1)) * scene.frame_s * np.cross(ahead, UP)
    bodies = np.array([person(rng) for _ in range(count)])

    def moving(frame: int) -> Floats:
        moved = bodies.copy()
        moved[:, :, :3] += (places + (frame - frames)[:, None] * steps)[:, None]
        return moved.reshape(-1, moved.shape[2])

    return moving
