"""The rendered scenes: a world, a camera's path through it, and a sensor."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from pnec_ros.geometry.arrays import Floats, Gray
from pnec_ros.geometry.camera import Camera
from pnec_ros.sources.rendered import world
from pnec_ros.sources.rendered.raycast import Renderer
from pnec_ros.sources.rendered.textures import make_textures
from pnec_ros.sources.rendered.world import BLOCK_M, EAST, NORTH, UP

CAMERA = Camera(1241, 376, 718.0, 718.0, 620.0, 187.5)
FRAME_S = 0.1
EYE_M = 1.65
LANE_M = 1.9
READ_NOISE, SHOT_NOISE = 1.0, 0.1
"""In gray levels, and in gray levels per root of the gray level."""


@dataclass(frozen=True)
class Scene:
    rectangles: Floats
    positions: Floats
    R_world_camera: Floats
    exposures: Floats
    moving: Callable[[int], Floats] | None = None
    """The rectangles that move, by frame."""

    def film(self, camera: Camera = CAMERA, seed: int = 0) -> Callable[[int], Gray]:
        """A function from a frame's number to its image."""
        renderer = Renderer(camera, make_textures(np.random.default_rng(seed)))

        def image(frame: int) -> Gray:
            rectangles = np.vstack(
                [self.rectangles, *([self.moving(frame)] if self.moving else [])]
            )
            light = renderer.render(rectangles, self.R_world_camera[frame], self.positions[frame])
            light *= self.exposures[frame]
            noise = np.random.default_rng((seed, frame)).standard_normal(light.shape)
            light += noise * np.sqrt(READ_NOISE**2 + SHOT_NOISE**2 * np.abs(light))
            return np.asarray(np.clip(np.rint(light), 0, 255), np.uint8)

        return image


def _scene(
    rectangles: Floats,
    positions: Floats,
    headings: Floats,
    sway_deg: Floats | float,
    rng: np.random.Generator,
) -> Scene:
    """A level camera at eye height, which pitches and rolls a little, as on springs."""
    wobble = gaussian_filter1d(rng.normal(size=(2, len(positions))), 1.5)
    pitch, roll = np.radians(sway_deg) * wobble / wobble.std()
    R = Rotation.from_euler("YXZ", np.column_stack((headings, pitch, roll))).as_matrix()
    return Scene(rectangles, positions + EYE_M * UP, R, np.ones(len(positions)))


def drive(rng: np.random.Generator) -> Scene:
    """Through a town: a right turn, a stop at a crossing, a left turn."""
    corners = np.array(
        [
            [LANE_M, 0, -45],
            [LANE_M, 0, -LANE_M],
            [BLOCK_M + LANE_M, 0, -LANE_M],
            [BLOCK_M + LANE_M, 0, 70],
        ]
    )
    reached = np.concatenate(([0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))))
    metres = np.arange(0, reached[-1], 0.02)
    route = np.array([np.interp(metres, reached, axis) for axis in corners.T])
    route = gaussian_filter1d(route, 3.5 / 0.02, mode="nearest")
    heading = np.arctan2(np.gradient(route[0]), np.gradient(route[2]))
    frames, speeds = (
        (0, 20, 40, 60, 80, 105, 125, 145, 165, 200),
        (8, 9, 6, 6, 9, 0, 0, 5.5, 6.5, 9),
    )
    speed = np.interp(np.arange(200), frames, speeds)
    travelled = 12 + np.cumsum(speed) * FRAME_S
    positions = np.array([np.interp(travelled, metres, axis) for axis in route]).T
    return _scene(
        world.town(rng), positions, np.interp(travelled, metres, heading), 0.035 * speed, rng
    )


def blackout(rng: np.random.Generator) -> Scene:
    """The drive's first turn, with an exposure step and then five black frames."""
    scene = drive(rng)
    exposures = np.repeat([1.0, 0.6, 0.0, 1.1], [15, 20, 5, 30])
    count = len(exposures)
    return Scene(scene.rectangles, scene.positions[:count], scene.R_world_camera[:count], exposures)


def lorry(rng: np.random.Generator) -> Scene:
    """Ten seconds at a stop, while a lorry crosses a third of the image."""
    positions = np.tile(LANE_M * EAST - 12 * NORTH, (101, 1))
    vehicle = world.lorry(rng)

    def moving(frame: int) -> Floats:
        rectangles = vehicle.copy()
        rectangles[:, :3] += (0.24 * frame - 10) * EAST - LANE_M * NORTH
        return rectangles

    return replace(_scene(world.town(rng), positions, np.zeros(101), 0.0, rng), moving=moving)


def highway(rng: np.random.Generator) -> Scene:
    """2.5 m a frame between repeating rails, with a change of lane."""
    north = 2.5 * np.arange(60)
    east = 1.8 * np.sin(north / 45)
    positions = np.outer(east, EAST) + np.outer(north, NORTH)
    return _scene(world.highway(rng), positions, np.arctan(np.gradient(east, north)), 0.15, rng)


def pan(rng: np.random.Generator) -> Scene:
    """No translation at all: a slow pan, a jerk to 8 degrees a frame, and back."""
    steps_deg = np.concatenate((np.linspace(0, 3, 25), np.full(10, 8.0), np.linspace(-4, 0, 25)))
    return _scene(world.town(rng), np.zeros((60, 3)), np.radians(np.cumsum(steps_deg)), 0.4, rng)


def wall(rng: np.random.Generator) -> Scene:
    """Along and towards a plane that fills the view."""
    frames = np.arange(60)
    positions = np.outer(0.12 * frames, EAST) + np.outer(0.05 * frames - 8, NORTH)
    return _scene(world.wall(rng), positions, 0.25 * np.sin(frames / 15), 0.3, rng)


def approach(rng: np.random.Generator) -> Scene:
    """Obliquely at a plane, which two motions explain alike."""
    frames = np.arange(30)
    positions = np.outer(0.1 * frames, EAST) + np.outer(0.1 * frames - 9, NORTH)
    return _scene(world.wall(rng), positions, np.zeros(30), 0.3, rng)


def dock(rng: np.random.Generator) -> Scene:
    """Straight at a plane, where those two motions merge."""
    positions = np.outer(0.14 * np.arange(30) - 9, NORTH)
    return _scene(world.wall(rng), positions, np.zeros(30), 0.3, rng)


SCENES = {
    build.__name__: build for build in (drive, lorry, highway, pan, wall, approach, dock, blackout)
}
