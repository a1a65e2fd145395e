"""KITTI odometry: sequences/NN with image_N, calib.txt and times.txt, beside poses/NN.txt."""

from pathlib import Path

import numpy as np

from pnec_ros.base.errors import InputError
from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.calibration.files import read_calibration
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.recording import Recording, file_images, images_in, no_calibration
from pnec_ros.sources.trajectory import Trajectory, read_times, read_trajectory

FRAME_NS = 100_000_000


def matches(path: Path) -> bool:
    return any((path / f"image_{camera}").is_dir() for camera in range(4))


def pick_camera(path: Path, pattern: str, wanted: int) -> int:
    present = [camera for camera in range(10) if (path / pattern.format(camera)).is_dir()]
    if wanted >= 0 and wanted not in present:
        raise InputError(f"{path} has no camera {wanted}; choose --camera from {present}")
    return wanted if wanted >= 0 else present[0]


def numbered_images(folder: Path) -> tuple[list[Path], list[int]]:
    """The images, and the numbers in their names, by which times and poses are looked up."""
    files = images_in(folder) if folder.is_dir() else []
    if not files:
        raise InputError(f"{folder} holds no images; check the download")
    for file in files:
        if not file.stem.isdecimal():
            raise InputError(f"{file} is not named by its frame's number; rename or remove it")
    return files, [int(file.stem) for file in files]


def look_up(stamps_ns: list[int], numbers: list[int], path: Path) -> list[int]:
    if numbers[-1] >= len(stamps_ns):
        raise InputError(
            f"{path} has {len(stamps_ns)} times, but there is a frame {numbers[-1]}; "
            "restore the file"
        )
    return [stamps_ns[number] for number in numbers]


def load(path: Path, options: SourceOptions) -> Recording:
    camera = pick_camera(path, "image_{}", options.camera)
    files, numbers = numbered_images(path / f"image_{camera}")
    times = path / "times.txt"
    all_stamps = (
        read_times(times) if times.exists() else [k * FRAME_NS for k in range(numbers[-1] + 1)]
    )

    def calibration(width: int, height: int) -> Calibration:
        if not (path / "calib.txt").exists():
            raise no_calibration(f"{path} lacks calib.txt, so it")
        return read_calibration(path / "calib.txt", camera)

    def truth() -> Trajectory | None:
        for file in (path.parent.parent / "poses" / f"{path.name}.txt", path / "poses.txt"):
            if file.exists():
                # The rectified cameras are parallel, so camera 0's rotations hold for all four.
                poses = np.asarray(read_trajectory(file, "kitti"))
                count = min(len(poses), len(all_stamps))
                return Trajectory.of(all_stamps[:count], poses[:count])
        return None

    images = file_images(look_up(all_stamps, numbers, times), files)
    return Recording(f"KITTI {path.name}", len(files), images, calibration, truth, rectified=True)
