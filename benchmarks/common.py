"""What the benchmarks share: the clips, and running a system over one."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from pnec_ros import Camera
from pnec_ros.base.arrays import Floats
from pnec_ros.base.text import read_yaml
from pnec_ros.evaluation.rpe import rpe_1_deg, rpe_n_deg, step_errors
from pnec_ros.geometry.rotations import exp, make_poses
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import Frame, Source

DATA = Path(os.environ.get("PNEC_DATA") or Path(__file__).parents[2] / "shared/data")
FIVE_CLIPS = {
    "KITTI 07": DATA / "kitti/sequences/07",
    "KITTI 01": DATA / "kitti/sequences/01",
    "MH_05": DATA / "euroc/MH_05_difficult",
    "V1_01 static": DATA / "euroc/V1_01_easy_static",
    "TUM rpy": DATA / "tum_rgbd/rgbd_dataset_freiburg1_rpy",
}
EVERYDAY_CLIPS = {
    name: DATA / "everyday" / name for name in ("bedroom", "dashboard", "kitchen", "office", "desk")
}
MORE_EVERYDAY_CLIPS = {
    name: DATA / "everyday" / name for name in ("quilt", "chair", "coast", "street")
}
KITTI_03 = Path(os.environ.get("PNEC_KITTI_03") or DATA / "kitti/sequences/03")
KITTI_RAW = DATA / "kitti_raw/2011_09_26/2011_09_26_drive_0005_sync"
System = Callable[[Camera], Any]
"""Makes something with `RotationOdometry`'s `process`."""


@dataclass(frozen=True)
class Clip:
    camera: Camera
    frames: list[Frame]
    seed: int = 0
    """For RANSAC."""

    @classmethod
    def load(cls, location: Path | str) -> "Clip":
        if (video := Path(location, "video.mp4")).is_file():
            calib, truth = (str(video.with_name(name)) for name in ("camera.yaml", "truth.tum"))
            source = Source(video, SourceOptions(calib=calib, truth=truth))
        else:
            source = Source(location)
        return cls(source.camera, [f for f in source.frames() if f.T_world_camera is not None])

    @property
    def truth(self) -> Floats:
        return np.array([frame.T_world_camera for frame in self.frames])[:, :3, :3]

    def against_gyro(self, sequence: Path) -> "Clip":
        """With a EuRoC sequence's gyro, less its stated bias, as the truth. From one frame to the
        next that is far better than the ground truth."""
        mav = sequence / "mav0"
        samples = np.loadtxt(mav / "imu0/data.csv", delimiter=",")
        states = np.loadtxt(mav / "state_groundtruth_estimate0/data.csv", delimiter=",")
        R_body_camera = np.reshape(read_yaml(mav / "cam0/sensor.yaml")["T_BS"]["data"], (4, 4))[
            :3, :3
        ]
        rates = samples[:, 1:4] - states[:, 11:14].mean(axis=0)
        turns = (rates[1:] + rates[:-1]) / 2 * np.diff(samples[:, :1], axis=0) * 1e-9
        path = list(accumulate(map(exp, turns), np.matmul, initial=np.eye(3)))
        R = Slerp(samples[:, 0], Rotation.from_matrix(path))([f.stamp_ns for f in self.frames])
        poses = make_poses(R.as_matrix() @ R_body_camera, np.zeros(3))
        frames = [replace(f, T_world_camera=T) for f, T in zip(self.frames, poses, strict=True)]
        return replace(self, frames=frames)

    def resized(self, factor: float) -> "Clip":
        old = self.camera
        size = round(factor * old.width), round(factor * old.height)
        cx, cy = ((centre + 0.5) * factor - 0.5 for centre in (old.cx, old.cy))
        camera = replace(
            old, width=size[0], height=size[1], fx=factor * old.fx, fy=factor * old.fy, cx=cx, cy=cy
        )
        method = cv2.INTER_AREA if factor < 1 else cv2.INTER_CUBIC
        grays = (cv2.resize(f.gray, size, interpolation=method) for f in self.frames)
        return Clip(camera, [replace(f, gray=g) for f, g in zip(self.frames, grays, strict=True)])

    def run(self, system: System, stride: int = 1) -> list[Any]:
        odometry = system(self.camera)
        return [odometry.process(frame.gray, frame.stamp_ns) for frame in self.frames[::stride]]

    def figures(self, system: System) -> Floats:
        """RPE_1, RPE_n, the stride gap and the worst pair, in degrees."""
        R, every_second = orientations(self.run(system)), orientations(self.run(system, 2))
        worst = np.degrees(np.linalg.norm(step_errors(R, self.truth), axis=1).max())
        return np.array(
            [
                rpe_1_deg(R, self.truth),
                rpe_n_deg(R, self.truth),
                rpe_1_deg(R[::2], every_second),
                worst,
            ]
        )


def orientations(estimates: Sequence[Any]) -> Floats:
    return np.array([estimate.R_world_camera for estimate in estimates])


def mapped(estimates: Sequence[Any]) -> Floats:
    return np.array([estimate.R_map_camera for estimate in estimates])


def geometric_mean(rows: Sequence[Floats]) -> Floats:
    return np.prod(rows, axis=0) ** (1 / len(rows))
