"""Tracks of a room and of one person in it, from a robot that never turns."""

from dataclasses import dataclass

import numpy as np

from pnec_ros.base.tracks import Tracks

from support.tracks import CENTRE, FOCAL, HEIGHT, WIDTH

ON_WORLD, NOISE_PX, FRAME_S = 400, 0.1, 1 / 30


@dataclass
class Crossing:
    """The robot drives up to a wall. The person's tracks have the ids from `ON_WORLD` on."""

    seed: int = 0
    speed: float = 0.25
    robot_stops_s: float = np.inf
    distance_m: float = 2.0
    half_width_m: float = 0.3
    on_person: int = 260
    first_x_m: float = -2.4
    person_stops_s: float = np.inf
    twist: float = 0.0
    """rad: by how much the person turns and leans from side to side, as walkers do."""

    def pose(self, seconds):
        t = np.minimum(seconds, self.robot_stops_s)
        return np.broadcast_to(np.eye(3), (*t.shape, 3, 3)), np.multiply.outer(
            t, (0, 0, self.speed)
        )

    def person(self, seconds):
        x = self.first_x_m + 0.9 * min(seconds, self.person_stops_s)
        return np.array([x, 0, self.distance_m])

    def tracks(self, count):
        rng = np.random.default_rng(self.seed)
        wall = rng.uniform((-4, -3, 6), (4, 1, 6.5), (ON_WORLD - 80, 3))
        floor = rng.uniform((-2, 1, 3), (2, 1, 6), (80, 3))
        half = self.half_width_m
        body = rng.uniform((-half, -0.7, 0), (half, 1, 0.1), (self.on_person, 3))
        for seconds in np.arange(count) * FRAME_S:
            position = self.pose(seconds)[1]
            place, turned = self.person(seconds) - position, self.twist * np.sin(5 * seconds)
            twisted = body + turned * np.cross((0, 1, 0.5), body)
            seen = np.vstack((wall - position, floor - position, twisted + place))
            pixels = FOCAL * seen[:, :2] / seen[:, 2:] + CENTRE
            visible = ((pixels > 0) & (pixels < (WIDTH, HEIGHT))).all(axis=1)
            past_person = abs(seen[:, 0] / seen[:, 2] * place[2] - place[0]) > half
            visible[:ON_WORLD] &= past_person[:ON_WORLD]
            pixels = pixels[visible] + rng.normal(0, NOISE_PX, (visible.sum(), 2))
            f = np.column_stack((pixels - CENTRE, np.full(len(pixels), FOCAL)))
            f /= np.linalg.norm(f, axis=1, keepdims=True)
            across = (np.eye(3) - f[:, :, None] * f[:, None]) * (NOISE_PX / FOCAL) ** 2
            spread = np.tile(NOISE_PX**2 * np.eye(2), (len(f), 1, 1))
            yield Tracks(
                round(seconds * 1e9), 0, np.flatnonzero(visible), pixels, spread, f, across
            )


def groups(ids):
    """How many of these tracks are on the world, and how many on the person."""
    return np.count_nonzero(ids < ON_WORLD), np.count_nonzero(ids >= ON_WORLD)


def degrees_off(estimate):
    return np.degrees(np.arccos(min((np.trace(estimate.R_world_camera) - 1) / 2, 1.0)))
