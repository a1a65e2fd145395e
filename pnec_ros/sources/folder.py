"""A folder of images, in natural order."""

from pathlib import Path

from pnec_ros.sources.calibration import Calibration
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.recording import Recording, file_shots, images_in, no_calibration


def matches(path: Path) -> bool:
    return path.is_dir() and bool(images_in(path))


def load(path: Path, options: SourceOptions) -> Recording:
    def calibration(width: int, height: int) -> Calibration:
        raise no_calibration(f"the folder {path}")

    files = images_in(path)
    stamps = [round(k * 1e9 / options.fps) for k in range(len(files))]
    return Recording(path.name, len(files), file_shots(stamps, files), calibration)
