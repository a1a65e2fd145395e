"""What every loader returns, and what the loaders share."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pnec_ros.base.arrays import Gray
from pnec_ros.calibration.camera_info import Calibration, NoCalibration
from pnec_ros.sources.images import ImageDecoder
from pnec_ros.sources.imu.recorded import RecordedGyro
from pnec_ros.sources.trajectory import Trajectory

IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp"}


LazyImage = tuple[int, Callable[[], Gray]]
"""A stamp, and how to decode its image, so that a frame that is skipped costs nothing."""


@dataclass(frozen=True)
class Recording:
    name: str
    count: int
    images: Callable[[], Iterator[LazyImage]]
    calibration: Callable[[int, int], Calibration]
    """For images of this width and height. Not called when the user gives one."""
    truth: Callable[[], Trajectory | None] = lambda: None
    """Of the camera's optical frame. Not called when the user gives one."""
    rectified: bool = False
    synthetic: bool = False
    has_topics: bool = False
    gyro: Callable[[], RecordedGyro] | None = None
    """Called only when the user asks for the source's own."""
    images_from: Callable[[int], Iterator[LazyImage]] | None = None
    """From a frame on, where that is quicker than passing over those before it."""
    turn_deg: int = 0
    """Clockwise, as a tag asks for it. The images are as they are stored."""
    has_clock: bool = True
    """False if the stamps merely count from the first frame."""
    pixel_aspect: float = 1.0
    """A pixel's width over its height, as a tag states it."""


def natural_order(paths: Iterable[Path]) -> list[Path]:
    """2.png before 10.png, 1.25.png before 1.5.png, and a.png before a (1).png."""

    def key(path: Path) -> list[tuple[str, tuple[int, str]]]:
        parts = re.split(r"([0-9]+)(\.[0-9]+)?", path.stem.lower())
        numbers = [
            *zip(map(int, parts[1::3]), (f or "" for f in parts[2::3]), strict=True),
            (-1, ""),
        ]
        return list(zip(parts[::3], numbers, strict=True))

    return sorted(sorted(paths), key=key)


def images_in(folder: Path) -> list[Path]:
    files = (path for path in folder.iterdir() if path.suffix.lower() in IMAGE_SUFFIXES)
    return natural_order(path for path in files if not path.name.startswith("."))


def file_images(stamps_ns: list[int], files: list[Path]) -> Callable[[], Iterator[LazyImage]]:
    def images() -> Iterator[LazyImage]:
        decoder = ImageDecoder()
        for stamp_ns, file in zip(stamps_ns, files, strict=True):
            yield stamp_ns, partial(decoder.file, file)

    return images


def no_calibration(what: object) -> NoCalibration:
    return NoCalibration(f"{what} has no calibration")
