"""Many rendered robots, by vision alone and with an IMU. It looks for what goes wrong rarely.

Usage: scripts/env python benchmarks/robots.py [ROBOTS]
"""

import logging
import sys
from typing import NamedTuple

import numpy as np
from accuracy import count_wrong_and_sure, nees_of
from common import mapped, orientations
from compass import tilts_deg
from robot_scenes import add_a_shaking_bonnet, robot
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.base.parallel import in_parallel
from pnec_ros.base.tables import markdown
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.evaluation.rpe import rpe_n_deg, step_errors
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.simulation.renderer.filming import Scene
from pnec_ros.simulation.renderer.gyro import GyroModel
from pnec_ros.simulation.renderer.world import UP

FIRST_NS = 10**9
SETTINGS = {
    "In an empty room": (0, False, False),
    "Among people": (4, False, False),
    "Parked among people": (4, True, False),
    "With a shaking bonnet": (0, False, True),
}
MOUNT = Rotation.from_rotvec(GyroModel.extrinsic).as_matrix()
IMUS = {"Vision alone": (False, None), "An IMU": (True, MOUNT), "Its mount unknown": (True, None)}


class Run(NamedTuple):
    drift: float
    map_drift: float
    wrong_and_sure: int
    tilt: float
    tilt_sigmas: float
    blamed: bool


def run(scene: Scene, images: list[Gray], with_imu: bool, mount: Floats | None) -> Run:
    gyro = Gyro(mount) if with_imu else None
    odometry, truth = CheckedOdometry(scene.camera, gyro=gyro), scene.R_world_camera
    for sample in zip(*GyroModel().record(scene, FIRST_NS), strict=True) if gyro else ():
        odometry.add_gyro(*sample)
    estimates = [
        odometry.process(image, FIRST_NS + round(k * scene.frame_s * 1e9))
        for k, image in enumerate(images)
    ]
    good = [each.status.good for each in estimates[1:]]
    errors = step_errors(orientations(estimates), truth)[good]
    nees = nees_of(errors, np.array([each.covariance for each in estimates[1:]])[good])
    tilts = tilts_deg(estimates, UP @ truth)
    return Run(
        rpe_n_deg(orientations(estimates), truth),
        rpe_n_deg(mapped(estimates), truth),
        count_wrong_and_sure(errors, nees),
        tilts[-1, 0] if len(tilts) else np.nan,
        np.max(tilts[:, 0] / tilts[:, 1], initial=0.0),
        bool(gyro and gyro.faults),
    )


def measure(seed: int, people: int, parked: bool, bonnet: bool) -> list[Run]:
    logging.disable(logging.WARNING)
    scene = robot(seed, people, parked)
    images = list(map(scene.film(seed=seed), range(len(scene.positions))))
    if bonnet:
        add_a_shaking_bonnet(images, seed)
    return [run(scene, images, *imu) for imu in IMUS.values()]


def spread(values: Floats) -> str:
    known = values[~np.isnan(values)]
    return f"{np.median(known):.2f} ({known.max():.2f})" if len(known) else "unknown"


def row(name: str, runs: Floats) -> list[str]:
    drift, map_drift, wrong, tilt, sigmas, blamed = runs.T
    spreads = map(spread, (drift, map_drift, tilt))
    return [name, *spreads, f"{sigmas.max():.1f}", f"{wrong.sum():.0f}", f"{blamed.sum():.0f}"]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 16
    header = ["RPE_n", "Map's RPE_n", "Last tilt", "Worst tilt in sigmas"]
    header += ["Good pairs over 0.3 degrees and 4 sigma off", "Runs that blame the gyro"]
    print(f"Degrees over {count} robots: the median, with the worst in brackets\n")
    for title, setting in SETTINGS.items():
        runs = np.array(in_parallel(measure, [(seed, *setting) for seed in range(count)], "robot"))
        rows = [row(name, runs[:, k]) for k, name in enumerate(IMUS)]
        print(markdown([[title, *header], *rows]), end="\n\n")
