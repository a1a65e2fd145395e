"""A folder of images, in natural order."""

import re
from pathlib import Path

import numpy as np

from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.sources.images import tagged_turn
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.recording import Recording, file_images, images_in, no_calibration


def matches(path: Path) -> bool:
    return path.is_dir() and bool(images_in(path))


def load(path: Path, options: SourceOptions) -> Recording:
    def calibration(width: int, height: int) -> Calibration:
        raise no_calibration(f"the folder {path}")

    files = images_in(path)
    named = _named_stamps(files)
    images = file_images(named or [round(k * 1e9 / options.fps) for k in range(len(files))], files)
    return Recording(
        path.name,
        len(files),
        images,
        calibration,
        turn_deg=tagged_turn(files[0]),
        has_clock=bool(named),
    )


def _named_stamps(files: list[Path]) -> list[int]:
    """Names that are Unix times, in seconds, or in milli-, micro- or nanoseconds."""
    if not all(re.fullmatch(r"[12]\d{9}(\.\d+|(\d{3}){1,3})", file.stem) for file in files):
        return []
    stamps = [int(file.stem.replace(".", "").ljust(19, "0")[:19]) for file in files]
    steps = np.diff(stamps)
    return stamps if len(steps) and steps.min() >= 0 and 2e5 < np.median(steps) <= 60e9 else []
