"""The rendered scenes: a world, a camera's path through it, and its sensor."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats
from pnec_ros.geometry.camera import Camera
from pnec_ros.simulation.renderer import world
from pnec_ros.simulation.renderer.filming import FRAME_S, Scene, Sensor
from pnec_ros.simulation.renderer.world import BLOCK_M, EAST, NORTH, UP

WEBCAM = Camera(640, 480, 520.0, 520.0, 319.5, 239.5)
SMALL = Camera(480, 360, 390.0, 390.0, 239.5, 179.5)
WIDE = Camera(424, 320, 260.0, 260.0, 211.5, 159.5)
EYE_M = 1.65
LANE_M = 1.9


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


def _along(corners: Floats, rounding_m: float, travelled: Floats) -> tuple[Floats, Floats]:
    """The positions and the headings at these distances along a line with rounded corners."""
    reached = np.concatenate(([0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))))
    metres = np.arange(0, reached[-1], 0.02)
    route = np.array([np.interp(metres, reached, axis) for axis in corners.T])
    route = gaussian_filter1d(route, rounding_m / 0.02, mode="nearest")
    heading = np.arctan2(np.gradient(route[0]), np.gradient(route[2]))
    *axes, headings = (np.interp(travelled, metres, values) for values in (*route, heading))
    return np.transpose(axes), headings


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
    frames = (0, 20, 40, 60, 80, 105, 125, 145, 165, 200)
    speeds = (8, 9, 6, 6, 9, 0, 0, 5.5, 6.5, 9)
    speed = np.interp(np.arange(200), frames, speeds)
    positions, headings = _along(corners, 3.5, 12 + np.cumsum(speed) * FRAME_S)
    return _scene(world.town(rng), positions, headings, 0.035 * speed, rng)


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


def _hand_held(
    rectangles: Floats, positions: Floats, angles: Floats, tremor: float, rng: np.random.Generator
) -> Scene:
    """`angles` are heading, pitch and roll. The hand adds its own to them and to the positions."""
    wobble = gaussian_filter1d(rng.normal(size=(6, len(positions))), 4.0).T
    wobble *= tremor / wobble.std()
    R = Rotation.from_euler("YXZ", angles + np.radians(1.5) * wobble[:, :3]).as_matrix()
    positions = positions + 0.008 * wobble[:, 3:]
    return Scene(rectangles, positions, R, np.ones(len(R)), camera=WEBCAM, frame_s=1 / 30)


def orbit(rng: np.random.Generator) -> Scene:
    """By hand round a table, with a rolling shutter and motion blur."""
    heading = np.linspace(0, 1.2, 120)
    positions = 1.35 * UP - 1.4 * (
        np.outer(np.sin(heading), EAST) + np.outer(np.cos(heading), NORTH)
    )
    angles = np.column_stack((heading, np.full(120, -0.4), np.zeros(120)))
    scene = _hand_held(world.room(rng), positions, angles, 1.0, rng)
    return replace(scene, sensor=Sensor(readout_s=0.03, exposure_s=0.012))


def sweep(rng: np.random.Generator) -> Scene:
    """Looking about a room by hand, as one would for a calibration."""
    t = np.arange(300) / 30
    angles = np.column_stack(
        (0.7 * np.sin(1.1 * t), 0.3 * np.sin(1.7 * t) - 0.2, 0.25 * np.sin(0.8 * t))
    )
    positions = 1.4 * UP - 1.9 * NORTH + np.outer(0.5 * np.sin(0.6 * t), EAST)
    return _hand_held(world.room(rng), positions, angles, 1.0, rng)


def webcam(rng: np.random.Generator) -> Scene:
    """The sweep's start in dim, soft, noisy 720p JPEG, read from the bottom up."""
    scene = sweep(rng).first(60)
    return replace(
        scene,
        exposures=0.35 * scene.exposures,
        camera=Camera(1280, 720, 900.0, 900.0, 639.5, 359.5),
        sensor=Sensor(readout_s=-0.025, softness_px=2.2, noise=4.0, jpeg_quality=50),
    )


def rattle(rng: np.random.Generator) -> Scene:
    """A phone that vibrates in a turning car, with the bonnet in view."""
    scene = drive(rng).first(70)
    sensor = Sensor(readout_s=0.033, foreground=0.3)
    return replace(scene, camera=WEBCAM, frame_s=1 / 30, vibration_deg=0.15, sensor=sensor)


def creep(rng: np.random.Generator) -> Scene:
    """Round the table in steps of a tenth of a degree, under heavy video compression."""
    heading = np.linspace(0, 0.35, 200)
    positions = 1.35 * UP - 1.4 * (
        np.outer(np.sin(heading), EAST) + np.outer(np.cos(heading), NORTH)
    )
    angles = np.column_stack((heading, np.full(200, -0.4), np.zeros(200)))
    scene = _hand_held(world.room(rng), positions, angles, 0.15, rng)
    return replace(
        scene, camera=SMALL, sensor=Sensor(softness_px=0.7, jpeg_quality=12, intra_every=10)
    )


def bare(rng: np.random.Generator) -> Scene:
    """Walking and turning in a room with bare walls, a few doors and a few pictures."""
    t = np.arange(150) / 30
    angles = np.column_stack((0.55 * t, 0.1 * np.sin(1.7 * t), 0.05 * np.sin(t)))
    positions = 1.4 * UP + np.outer(0.9 * np.sin(0.7 * t), EAST) + np.outer(0.3 * t - 1, NORTH)
    scene = _hand_held(world.bare_room(rng), positions, angles, 1.0, rng)
    return replace(scene, camera=SMALL, sensor=Sensor(readout_s=0.025, noise=2.5, jpeg_quality=70))


def close(rng: np.random.Generator) -> Scene:
    """By hand along a wall, 30 cm from it, where a move and a turn look much alike."""
    t = np.arange(120) / 30
    angles = np.column_stack((0.3 * np.sin(1.2 * t), 0.15 * np.sin(1.9 * t), 0.1 * np.sin(t)))
    positions = 1.4 * UP + 2.7 * NORTH + np.outer(0.15 * t - 1, EAST)
    scene = _hand_held(world.room(rng), positions, angles, 0.7, rng)
    return replace(scene, camera=SMALL, sensor=Sensor(readout_s=0.025, softness_px=1.0, noise=2.0))


def crowd(rng: np.random.Generator) -> Scene:
    """A low camera walks down a street, among people who fill half the view. Most go one way."""
    t = np.arange(150) / 30
    angles = np.column_stack((0.3 * np.sin(0.9 * t), 0 * t, 0 * t))
    scene = _hand_held(world.town(rng), 1.1 * UP + np.outer(1.2 * t + 10, NORTH), angles, 1.0, rng)
    starts = rng.uniform((-7, 0, 11), (4, 0, 22), (85, 3))
    velocities = rng.normal((0.8, 0, 0.4), (0.3, 0, 0.3), (85, 3))
    people = [world.person(rng) for _ in starts]

    def moving(frame: int) -> Floats:
        places = np.pad(starts + velocities * t[frame], ((0, 0), (0, people[0].shape[1] - 3)))
        near = np.linalg.norm((places[:, :3] - scene.positions[frame])[:, ::2], axis=1) < 1.0
        return np.vstack(
            [
                each + place
                for each, place, hidden in zip(people, places, near, strict=True)
                if not hidden
            ]
        )

    return replace(scene, camera=SMALL, moving=moving)


def patrol(rng: np.random.Generator, frames: int = 6000) -> Scene:
    """Ten minutes of laps round the table, no two alike."""
    t = np.arange(frames) * FRAME_S
    lap, radius = 2 * np.pi * t / 40, 1.6 + 0.15 * np.sin(t / 11)
    positions = 1.2 * UP + radius[:, None] * (
        np.outer(np.sin(lap), EAST) + np.outer(np.cos(lap), NORTH)
    )
    angles = np.column_stack((lap + np.pi / 2 + 0.3 * np.sin(t / 3.1), -0.1 + 0 * t, 0 * t))
    scene = _hand_held(world.room(rng), positions, angles, 0.5, rng)
    camera = Camera(424, 320, 330.0, 330.0, 211.5, 159.5)
    return replace(scene, camera=camera, frame_s=FRAME_S, sensor=Sensor(noise=2.5))


def tiles(rng: np.random.Generator) -> Scene:
    """Turning in a room whose walls are all one checkerboard, with the lens covered twice."""
    scene = patrol(rng, 500)
    exposures = np.ones(500)
    exposures[110:190] = exposures[300:330] = 0.0
    return replace(scene, rectangles=world.room(rng, checkered=True), exposures=exposures)


def corridors(rng: np.random.Generator, frames: int = 6000) -> Scene:
    """Ten minutes' walk between bare walls, which never returns. After five, a second wing
    begins at an angle of 30 degrees."""
    headings = np.radians(np.tile((0, 90, 0, -90), 10) + np.repeat((0, 30), 20))
    lengths = rng.uniform(10, 22, (40, 1))
    legs = lengths * (np.outer(np.sin(headings), EAST) + np.outer(np.cos(headings), NORTH))
    corners = np.cumsum([np.zeros(3), *legs], axis=0)
    t = np.arange(frames) * FRAME_S
    positions, yaws = _along(corners, 0.9, 3 + 0.9 * t)
    angles = np.column_stack((yaws + 0.15 * np.sin(t / 1.7), 0.05 * np.sin(t / 2.3), 0 * t))
    scene = _hand_held(world.corridor(rng, corners), positions + 1.4 * UP, angles, 0.7, rng)
    sensor = Sensor(readout_s=0.02, noise=2.5, jpeg_quality=80)
    return replace(scene, camera=WIDE, frame_s=FRAME_S, sensor=sensor)


def thicket(rng: np.random.Generator) -> Scene:
    """A walk between bushes, where there are no straight lines."""
    t = np.arange(240) / 30
    angles = np.column_stack((0.7 * np.sin(0.8 * t), 0.1 * np.sin(1.3 * t), 0 * t))
    scene = _hand_held(world.thicket(rng), 1.5 * UP + np.outer(1.2 * t, NORTH), angles, 1.0, rng)
    return replace(scene, camera=SMALL, sensor=Sensor(noise=2.5))


def crooked(rng: np.random.Generator) -> Scene:
    """Turning among panels whose lines mislead."""
    t = np.arange(240) / 30
    angles = np.column_stack((0.6 * t, 0.1 * np.sin(1.7 * t), 0.05 * np.sin(t)))
    positions = 1.4 * UP + np.outer(0.8 * np.sin(0.7 * t), EAST)
    scene = _hand_held(world.crooked_room(rng), positions, angles, 1.0, rng)
    return replace(scene, camera=SMALL, sensor=Sensor(readout_s=0.025, noise=2.5))


def flight(rng: np.random.Generator) -> Scene:
    """Half a minute of a drone's figure of eight above the bushes. It banks as its thrust asks."""
    t = np.arange(300) * FRAME_S
    positions = np.outer(14 * np.sin(0.3 * t), EAST) + np.outer(7 * np.sin(0.6 * t) + 15, NORTH)
    positions += np.outer(8 + np.sin(0.5 * t), UP)
    velocities = np.gradient(positions, t, axis=0, edge_order=2)
    down = -9.81 * UP - np.gradient(velocities, t, axis=0, edge_order=2)
    right = np.cross(down, velocities)
    axes = np.stack((right, down, np.cross(right, down)), axis=2)
    R = (
        axes
        / np.linalg.norm(axes, axis=1, keepdims=True)
        @ Rotation.from_euler("x", -0.5).as_matrix()
    )
    return Scene(world.thicket(rng), positions, R, np.ones(len(t)), camera=WIDE)


PLAIN = (drive, lorry, highway, pan, wall, approach, dock, blackout)
"""With a sharp, global-shutter camera."""
EVERYDAY = (orbit, webcam, rattle)
HARD = (creep, bare, close, crowd)
"""Where a hand-held camera drifts most."""
COMPASS = (corridors, thicket, crooked, flight)
"""For the vanishing directions and for gravity."""
SCENES: dict[str, Callable[[np.random.Generator], Scene]] = {
    build.__name__: build for build in (*PLAIN, *EVERYDAY, *HARD, *COMPASS, sweep, patrol, tiles)
}
