"""The peer, the paper's system and the defaults, on real clips, rendered scenes and simulation.

Usage: scripts/env python benchmarks/accuracy.py [SOURCE...]
With sources, those take the place of the real clips.
"""

import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import orb_slam
from common import EVERYDAY_CLIPS, FIVE_CLIPS, KITTI_RAW, Clip, geometric_mean, orientations
from peer import Peer, poselib_on

from pnec_ros import RotationOdometry, estimate_relative_pose
from pnec_ros.base.tables import markdown
from pnec_ros.evaluation.rpe import step_errors
from pnec_ros.geometry.rotations import angle_between, log
from pnec_ros.simulation.paper.driving import CAMERA, draw_driving
from pnec_ros.simulation.renderer.scenes import EVERYDAY, PLAIN

SYSTEMS = {
    "peer": Peer,
    "paper.yaml": partial(RotationOdometry, config="paper"),
    "defaults": RotationOdometry,
}
HELD_OUT_SEED = 7
"""Other worlds and textures, on which no default is to be tuned."""
HEADER = ["Clip", "System", "RPE_1", "RPE_n", "Stride gap", "Worst pair"]
HONESTY = [
    "Clip",
    "Visible pairs good",
    "Worst good pair",
    "Median NEES",
    "Mean NEES",
    "Wrong and sure",
    "Final drift",
    "In sigmas",
]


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


def honesty(name: str, clip: Clip, pose_truth: Clip | None = None) -> list[str]:
    estimates = clip.run(RotationOdometry)
    visible = np.array([frame.gray.mean() > 5 for frame in clip.frames])
    good = np.array([estimate.status.good for estimate in estimates[1:]])
    misses = step_errors(orientations(estimates), clip.truth)[good]
    covariances = np.array([estimate.covariance for estimate in estimates[1:]])[good]
    nees = np.einsum("ni,nij,nj->n", misses, np.linalg.inv(covariances), misses)
    errors_deg, truth = np.degrees(np.linalg.norm(misses, axis=1)), (pose_truth or clip).truth
    drift = angle_between(estimates[-1].R_world_camera, truth[0].T @ truth[-1])
    return [
        name,
        f"{good[visible[1:] & visible[:-1]].mean():.0%}",
        f"{errors_deg.max():.4f}",
        f"{np.median(nees):.1f}",
        f"{nees.mean():.1f}",
        f"{np.count_nonzero((errors_deg > 0.3) & (nees > 16))} of {len(nees)}",
        f"{np.degrees(drift):.4f}",
        f"{drift / np.sqrt(np.trace(estimates[-1].pose_covariance)):.2f}",
    ]


def real_honesty() -> None:
    drone = Clip.load(FIVE_CLIPS["MH_05"])
    table = [HONESTY, honesty("MH_05", drone.against_gyro(FIVE_CLIPS["MH_05"]), drone)]
    table += [honesty(name, Clip.load(path)) for name, path in EVERYDAY_CLIPS.items()]
    print(f"The defaults; the first three have a gyro as each step's truth\n\n{markdown(table)}\n")


def rendered_scenes() -> None:
    names = [scene.__name__ for scene in (*PLAIN, *EVERYDAY)]
    real_clips("Rendered scenes (synthetic)", {name: f"rendered:{name}" for name in names})
    names += [f"{name}:{HELD_OUT_SEED}" for name in names]
    table = [HONESTY, *(honesty(name, Clip.load(f"rendered:{name}")) for name in names)]
    print(f"The defaults on them\n\n{markdown(table)}\n")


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
        real_honesty()
        if orb_slam.installed():
            rows = (orb_slam.row(*each) for each in (FIVE_CLIPS | EVERYDAY_CLIPS).items())
            print(f"R_map_camera against ORB-SLAM3\n\n{markdown([orb_slam.HEADER, *rows])}\n")
    rendered_scenes()
    simulated_driving()
