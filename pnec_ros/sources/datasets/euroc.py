"""EuRoC and TUM-VI: mav0/camN, with the ground truth in the body's frame."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.errors import InputError
from pnec_ros.base.text import read_table, read_yaml
from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.calibration.files import Entries, read_calibration
from pnec_ros.sources.datasets.kitti import pick_camera
from pnec_ros.sources.imu.log_file import read_log
from pnec_ros.sources.imu.recorded import RecordedGyro
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.recording import Recording, file_images, no_calibration
from pnec_ros.sources.trajectory import Trajectory, read_stamped

TRUTH_FOLDERS = ("state_groundtruth_estimate0", "mocap0")
log = logging.getLogger(__name__)


def matches(path: Path) -> bool:
    return (
        _is_camera(path)
        or any(path.glob("mav0/cam[0-9]/data.csv"))
        or any(path.glob("cam[0-9]/data.csv"))
    )


def _is_camera(path: Path) -> bool:
    return path.match("cam[0-9]") and (path / "data.csv").exists()


def load(path: Path, options: SourceOptions) -> Recording:
    if _is_camera(path):
        path, options = path.parent, replace(options, camera=int(path.name[-1]))
    mav = path / "mav0" if (path / "mav0").is_dir() else path
    camera = pick_camera(mav, "cam{}", options.camera)
    rows = read_table(mav / f"cam{camera}/data.csv")[1]
    files = [mav / f"cam{camera}/data" / row.text(1) for row in rows]

    def calibration(width: int, height: int) -> Calibration:
        if file := _calibration_file(mav, camera):
            return read_calibration(file, camera)
        raise no_calibration(f"{path} lacks sensor.yaml and camchain.yaml, so it")

    def truth() -> Trajectory | None:
        for name in TRUTH_FOLDERS:
            if (file := mav / name / "data.csv").exists():
                if (T := _T_body_camera(mav, camera)) is not None:
                    return read_stamped(file, "euroc").moved_to(T)
                log.warning(f"{file} is not used: no T_BS or T_cam_imu says where the camera is")
        return None

    def gyro() -> RecordedGyro:
        if not (mav / "imu0/data.csv").exists():
            raise InputError(
                f"{path} has no imu0/data.csv; leave --imu out, or name a file with it"
            )
        T = _T_body_camera(mav, camera)
        own = mav / "imu0/sensor.yaml"
        if T is not None and own.exists() and "T_BS" in (content := read_yaml(own)):
            T = np.linalg.inv(Entries(own, content).pose("T_BS")) @ T
        return replace(
            read_log(mav / "imu0/data.csv", options.imu_columns),
            R_camera_gyro=None if T is None else T[:3, :3].T,
        )

    images = file_images([row.stamp_ns(0, 1) for row in rows], files)
    return Recording(
        mav.parent.name if mav.name == "mav0" else mav.name,
        len(files),
        images,
        calibration,
        truth,
        gyro=gyro,
    )


def in_camera_frame(truth: Trajectory, file: Path, camera: int) -> Trajectory:
    """A trajectory file that lies in a sequence is the body's. Any other is the camera's."""
    folder = file.absolute().parent
    T = _T_body_camera(folder.parent, camera) if folder.name in TRUTH_FOLDERS else None
    return truth if T is None else truth.moved_to(T)


def _T_body_camera(mav: Path, camera: int) -> Floats | None:
    if not (file := _calibration_file(mav, camera)):
        return None
    content = read_yaml(file)
    if "T_BS" in content:
        return Entries(file, content).pose("T_BS")
    entries = Entries(file, content.get(f"cam{camera}"))
    return np.linalg.inv(entries.pose("T_cam_imu")) if "T_cam_imu" in entries.content else None


def _calibration_file(mav: Path, camera: int) -> Path | None:
    places = (
        mav / f"cam{camera}/sensor.yaml",
        mav.parent / "dso/camchain.yaml",
        mav.parent / "camchain.yaml",
    )
    return next((file for file in places if file.exists()), None)
