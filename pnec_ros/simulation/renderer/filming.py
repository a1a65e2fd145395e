"""A scene, and how a camera with all its faults films it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import cv2
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.geometry.camera import Camera
from pnec_ros.simulation.renderer.raycast import Renderer
from pnec_ros.simulation.renderer.textures import SIZE, Texture, make_textures

CAMERA = Camera(1241, 376, 718.0, 718.0, 620.0, 187.5)
FRAME_S = 0.1
SHOT_NOISE = 0.1
"""In gray levels per root of the gray level."""
BLUR_SAMPLES = 3
VIBRATION_HZ = np.array([[7.3, 12.1], [9.7, 13.9], [6.1, 11.3]])


@dataclass(frozen=True)
class Sensor:
    readout_s: float = 0.0
    exposure_s: float = 0.0
    """For motion blur."""
    softness_px: float = 0.0
    noise: float = 1.0
    """In gray levels."""
    jpeg_quality: int = 0
    foreground: float = 0.0
    """The share of the rows, from the bottom, that show a fixed picture."""
    intra_every: int = 0
    """As in a video codec, only every n-th frame is coded whole, and the others as their difference
    from it. Small changes are then quantised away, so that parts of the image stick."""

    def develop(self, light: Floats, rng: np.random.Generator, intra: Gray | None = None) -> Gray:
        if self.softness_px:
            light = np.asarray(cv2.GaussianBlur(light, (0, 0), self.softness_px), float)
        sigmas = np.sqrt(self.noise**2 + SHOT_NOISE**2 * np.abs(light))
        light = light + rng.standard_normal(light.shape) * sigmas
        if intra is not None:
            difference = self._quantise(light - intra + 128).astype(int) - 128
            return np.asarray(np.clip(intra + difference, 0, 255), np.uint8)
        return self._quantise(light)

    def _quantise(self, light: Floats) -> Gray:
        gray = np.asarray(np.clip(np.rint(light), 0, 255), np.uint8)
        if self.jpeg_quality:
            packed = cv2.imencode(".jpg", gray, (cv2.IMWRITE_JPEG_QUALITY, self.jpeg_quality))[1]
            return np.asarray(cv2.imdecode(packed, cv2.IMREAD_GRAYSCALE), np.uint8)
        return gray


@dataclass(frozen=True)
class Scene:
    rectangles: Floats
    positions: Floats
    R_world_mount: Floats
    """The camera's orientation at each frame, but for its vibration."""
    exposures: Floats
    moving: Callable[[int], Floats] | None = None
    """The rectangles that move, by frame."""
    camera: Camera = CAMERA
    frame_s: float = FRAME_S
    vibration_deg: float = 0.0
    sensor: Sensor = Sensor()

    def first(self, count: int) -> "Scene":
        names = ("positions", "R_world_mount", "exposures")
        return replace(self, **{name: getattr(self, name)[:count] for name in names})

    @cached_property
    def R_world_camera(self) -> Floats:
        """The truth: at each frame's middle row."""
        if not self.vibration_deg:
            return self.R_world_mount
        return self.poses_at(np.arange(len(self.positions)) * self.frame_s)[0]

    @cached_property
    def _path(self) -> CubicSpline:
        quaternions = Rotation.from_matrix(self.R_world_mount).as_quat()
        flips = np.sign(np.sum(quaternions[1:] * quaternions[:-1], axis=1))
        quaternions[1:] *= np.cumprod(flips)[:, None]
        seconds = np.arange(len(quaternions)) * self.frame_s
        return CubicSpline(seconds, np.hstack((quaternions, self.positions)))

    def poses_at(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Orientations and positions, at any times since the first frame."""
        values = self._path(seconds)
        waves = np.sin(2 * np.pi * VIBRATION_HZ * (seconds[:, None, None] + 1)).mean(axis=2)
        shaken = Rotation.from_rotvec(np.radians(self.vibration_deg) * waves)
        return (Rotation.from_quat(values[:, :4]) * shaken).as_matrix(), values[:, 4:]

    def film(self, camera: Camera | None = None, seed: int = 0) -> Callable[[int], Gray]:
        """A function from a frame's number to its image."""
        camera, sensor = camera or self.camera, self.sensor
        textures = make_textures(np.random.default_rng(seed))
        renderer = Renderer(camera, textures)
        rows_s = sensor.readout_s * np.linspace(-0.5, 0.5, camera.height)
        samples = BLUR_SAMPLES if sensor.exposure_s else 1
        instants_s = sensor.exposure_s * ((np.arange(samples) + 0.5) / samples - 0.5)
        picture = textures[Texture.CARGO, : SIZE * SIZE].reshape(SIZE, SIZE)
        first_fixed = round((1 - sensor.foreground) * camera.height)
        fixed = cv2.resize(picture, (camera.width, camera.height))[first_fixed:]

        def image(frame: int) -> Gray:
            things = np.vstack([self.rectangles, *([self.moving(frame)] if self.moving else [])])
            if sensor.readout_s or sensor.exposure_s:
                poses = [self.poses_at(frame * self.frame_s + s + rows_s) for s in instants_s]
            else:
                poses = [(self.R_world_camera[frame], self.positions[frame])]
            light = np.mean([renderer.render(things, *pose) for pose in poses], axis=0)
            light[first_fixed:] = fixed
            since = frame % sensor.intra_every if sensor.intra_every else 0
            rng = np.random.default_rng((seed, frame))
            intra = intra_image(frame - since) if since else None
            return sensor.develop(light * self.exposures[frame], rng, intra)

        intra_image = lru_cache(2)(image)
        return image
