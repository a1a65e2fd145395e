"""KITTI raw: a synced and rectified drive, with its day's calibration one folder up."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats
from pnec_ros.base.text import read_table
from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.calibration.files import Entries, read_calibration
from pnec_ros.geometry.rotations import make_poses, nearest_rotation
from pnec_ros.sources.datasets.kitti import look_up, numbered_images, pick_camera
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.recording import Recording, file_images, no_calibration
from pnec_ros.sources.trajectory import Trajectory

EARTH_RADIUS_M = 6378137.0
CAMERAS, LASER, IMU = "calib_cam_to_cam.txt", "calib_velo_to_cam.txt", "calib_imu_to_velo.txt"


def matches(path: Path) -> bool:
    return any((path / f"image_0{camera}").is_dir() for camera in range(4))


def load(path: Path, options: SourceOptions) -> Recording:
    camera = pick_camera(path, "image_0{}", options.camera)
    folder = path / f"image_0{camera}"
    files, numbers = numbered_images(folder / "data")
    day = path if (path / CAMERAS).exists() else path.parent

    def calibration(width: int, height: int) -> Calibration:
        if not (day / CAMERAS).exists():
            raise no_calibration(f"{day} lacks {CAMERAS}, so the drive")
        return read_calibration(day / CAMERAS, camera)

    def truth() -> Trajectory | None:
        packets = sorted(file for file in path.glob("oxts/data/*.txt") if file.stem.isdecimal())
        if not packets or not all((day / name).exists() for name in (CAMERAS, LASER, IMU)):
            return None
        stamps = _stamps(path / "oxts/timestamps.txt", [int(file.stem) for file in packets])
        return Trajectory.of(stamps, _imu_poses(packets)).moved_to(
            np.linalg.inv(_T_camera_imu(day))
        )

    images = file_images(_stamps(folder / "timestamps.txt", numbers), files)
    return Recording(
        f"KITTI raw {path.name}", len(files), images, calibration, truth, rectified=True
    )


def _stamps(path: Path, numbers: list[int]) -> list[int]:
    stamps = []
    for row in read_table(path)[1]:
        text = "T".join(row.fields)
        try:
            if not re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d+", text):
                raise ValueError
            stamps.append(int(np.datetime64(text, "ns").astype(np.int64)))
        except ValueError:
            raise row.error("it is not a time like 2011-09-26 13:04:32.351950336") from None
    return look_up(stamps, numbers, path)


def _imu_poses(packets: list[Path]) -> Floats:
    values = np.array([read_table(file)[1][0].numbers(0, 6) for file in packets])
    latitude, longitude = np.radians(values[:, :2]).T
    mercator = np.column_stack((longitude, np.arcsinh(np.tan(latitude))))
    positions = np.column_stack((np.cos(latitude[0]) * EARTH_RADIUS_M * mercator, values[:, 2]))
    return make_poses(
        Rotation.from_euler("xyz", values[:, 3:]).as_matrix(), positions - positions[0]
    )


def _T_camera_imu(day: Path) -> Floats:
    def link(name: str, rotation: str) -> Floats:
        entries = Entries.of_kitti(day / name)
        R = nearest_rotation(np.reshape(entries.numbers(rotation, 9), (3, 3)))
        return make_poses(R, entries.numbers("T", 3, required=False))

    return link(CAMERAS, "R_rect_00") @ link(LASER, "R") @ link(IMU, "R")
