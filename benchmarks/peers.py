"""The peer, the paper's system and the defaults, on real clips, rendered scenes and simulation.

Usage: scripts/env python benchmarks/peers.py [SOURCE...]
With sources, those take the place of the real clips.
"""

import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import orb_slam
from common import EVERYDAY_CLIPS, FIVE_CLIPS, KITTI_RAW, Clip, geometric_mean
from peer import Peer, poselib_on

from pnec_ros import RotationOdometry, estimate_relative_pose
from pnec_ros.base.tables import markdown
from pnec_ros.geometry.rotations import angle_between, log
from pnec_ros.simulation.paper.driving import CAMERA, draw_driving
from pnec_ros.simulation.renderer.scenes import EVERYDAY, PLAIN

SYSTEMS = {
    "peer": Peer,
    "paper.yaml": partial(RotationOdometry, config="paper"),
    "defaults": RotationOdometry,
}
HEADER = ["Clip", "System", "RPE_1", "RPE_n", "Stride gap", "Worst pair"]


def compare(name: str, clip: Clip) -> tuple[list[list[str]], dict[str, np.ndarray]]:
    figures = {label: clip.figures(system) for label, system in SYSTEMS.items()}
    rows = [
        [name, label, *(f"{value:.4f}" for value in values)] for label, values in figures.items()
    ]
    return rows, {label: values / figures["peer"] for label, values in figures.items()}


def real_clips(title: str, clips: Mapping[str, Path | str]) -> None:
    compared = [compare(name, Clip.load(location)) for name, location in clips.items()]
    table = [HEADER, *(row for rows, _ in compared for row in rows)]
    print(f"{title}, degrees\n\n{markdown(table)}\n")
    table = [["Over the peer", *HEADER[1:]]]
    for label in list(SYSTEMS)[1:]:
        ratios = [ratios[label] for _, ratios in compared]
        for name, values in (
            ("geometric mean", geometric_mean(ratios)),
            ("worst clip", np.max(ratios, axis=0)),
        ):
            table.append([name, label, *(f"{value:.2f}" for value in values)])
    print(f"{markdown(table)}\n")


def simulated_driving(problems: int = 1000) -> None:
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(problems):
        problem = draw_driving(rng)
        pose = estimate_relative_pose(problem.f_host, problem.f_target, problem.cov_target)
        miss, theirs = log(pose.R.T @ problem.R), poselib_on(problem, CAMERA.fx)()
        outcomes.append(
            (
                np.linalg.norm(miss),
                angle_between(theirs, problem.R),
                miss @ np.linalg.solve(pose.covariance, miss),
            )
        )
    ours, poselib, nees = np.mean(outcomes, axis=0)
    print(
        f"500 simulated driving points, 20% outliers, {problems} problems: "
        f"mean error {np.degrees(ours):.4f} deg, "
        f"{ours / poselib:.2f} of PoseLib's; mean NEES {nees:.2f}"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        real_clips("Given clips", {location: location for location in sys.argv[1:]})
    else:
        real_clips("Research cameras", FIVE_CLIPS)
        real_clips("KITTI raw", {"drive 0005": KITTI_RAW})
        real_clips("Everyday cameras", EVERYDAY_CLIPS)
        if orb_slam.installed():
            rows = (orb_slam.row(*each) for each in (FIVE_CLIPS | EVERYDAY_CLIPS).items())
            print(f"R_map_camera against ORB-SLAM3\n\n{markdown([orb_slam.HEADER, *rows])}\n")
    real_clips("Rendered", {s.__name__: f"rendered:{s.__name__}" for s in (*PLAIN, *EVERYDAY)})
    simulated_driving()
