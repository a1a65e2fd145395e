"""What the benchmarks share: the clips, and running a system over one."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pnec_ros import Camera
from pnec_ros.evaluation.rpe import rpe_1_deg, rpe_n_deg, step_errors
from pnec_ros.geometry.arrays import Floats
from pnec_ros.sources.source import Frame, Source

DATA = Path(os.environ.get("PNEC_DATA") or Path(__file__).parents[2] / "shared/data")
FIVE_CLIPS = {
    "KITTI 07": DATA / "kitti/sequences/07",
    "KITTI 01": DATA / "kitti/sequences/01",
    "MH_05": DATA / "euroc/MH_05_difficult",
    "V1_01 static": DATA / "euroc/V1_01_easy_static",
    "TUM rpy": DATA / "tum_rgbd/rgbd_dataset_freiburg1_rpy",
}
KITTI_RAW = DATA / "kitti_raw/2011_09_26/2011_09_26_drive_0005_sync"
System = Callable[[Camera], Any]
"""Makes something with `RotationOdometry`'s `process`."""


@dataclass(frozen=True)
class Clip:
    camera: Camera
    frames: list[Frame]

    @classmethod
    def load(cls, location: Path | str) -> "Clip":
        source = Source(location)
        return cls(source.camera, [f for f in source.frames() if f.T_world_camera is not None])

    @property
    def truth(self) -> Floats:
        return np.array([frame.T_world_camera for frame in self.frames])[:, :3, :3]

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


def geometric_mean(rows: Sequence[Floats]) -> Floats:
    return np.exp(np.log(rows).mean(axis=0))
