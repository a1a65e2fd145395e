"""The peer, the paper's system and the defaults, on real clips, rendered scenes and simulation.

Usage: scripts/env python benchmarks/accuracy.py [SOURCE...]
With sources, those take the place of the real clips.
"""

import sys
from functools import partial

import numpy as np
from common import FIVE_CLIPS, KITTI_RAW, Clip, geometric_mean, orientations
from peer import Peer, poselib_on

from pnec_ros import RotationOdometry, estimate_relative_pose
from pnec_ros.evaluation.rpe import step_errors
from pnec_ros.evaluation.simulation.driving import CAMERA, draw_driving
from pnec_ros.evaluation.tables import markdown
from pnec_ros.geometry.rotations import angle_between, log
from pnec_ros.sources.rendered.scenes import SCENES

SYSTEMS = {
    "peer": Peer,
    "paper.yaml": partial(RotationOdometry, config="paper"),
    "defaults": RotationOdometry,
}
HELD_OUT_SEED = 7
"""Other worlds and textures, on which no default is to be tuned."""
HEADER = ["Clip", "System", "RPE_1", "RPE_n", "Stride gap", "Worst pair"]


def compare(name: str, clip: Clip) -> tuple[list[list[str]], dict[str, np.ndarray]]:
    figures = {label: clip.figures(system) for label, system in SYSTEMS.items()}
    rows = [
        [name, label, *(f"{value:.4f}" for value in values)] for label, values in figures.items()
    ]
    return rows, {label: values / figures["peer"] for label, values in figures.items()}


def real_clips() -> None:
    clips = {location: location for location in sys.argv[1:]} or FIVE_CLIPS
    compared = [compare(name, Clip.load(location)) for name, location in clips.items()]
    table = [HEADER, *(row for rows, _ in compared for row in rows)]
    if not sys.argv[1:]:
        table += compare("KITTI raw", Clip.load(KITTI_RAW))[0]
    print(f"Real clips, degrees\n\n{markdown(table)}\n")
    table = [["Over the peer", *HEADER[1:]]]
    for label in list(SYSTEMS)[1:]:
        ratios = [ratios[label] for _, ratios in compared]
        for name, values in (
            ("geometric mean", geometric_mean(ratios)),
            ("worst clip", np.max(ratios, axis=0)),
        ):
            table.append([name, label, *(f"{value:.2f}" for value in values)])
    print(f"{markdown(table)}\n")


def honesty(name: str, clip: Clip) -> list[str]:
    estimates = clip.run(RotationOdometry)
    visible = np.array([frame.gray.mean() > 5 for frame in clip.frames])
    good = np.array([estimate.status.good for estimate in estimates[1:]])
    misses = step_errors(orientations(estimates), clip.truth)[good]
    covariances = np.array([estimate.covariance for estimate in estimates[1:]])[good]
    nees = np.einsum("ni,nij,nj->n", misses, np.linalg.inv(covariances), misses).mean()
    drift = angle_between(estimates[-1].R_world_camera, clip.truth[0].T @ clip.truth[-1])
    worst = np.degrees(np.linalg.norm(misses, axis=1).max())
    share = good[visible[1:] & visible[:-1]].mean()
    return [name, f"{share:.0%}", f"{worst:.4f}", f"{nees:.1f}", f"{np.degrees(drift):.4f}"]


def rendered_scenes() -> None:
    errors, honest = (
        [HEADER],
        [["Scene", "Visible pairs good", "Worst good pair", "Mean NEES", "Final drift"]],
    )
    for name in SCENES:
        clip = Clip.load(f"rendered:{name}")
        errors += compare(name, clip)[0]
        honest.append(honesty(name, clip))
    for name in SCENES:
        other = f"{name}:{HELD_OUT_SEED}"
        honest.append(honesty(other, Clip.load(f"rendered:{other}")))
    print(
        f"Rendered scenes (synthetic), degrees\n\n{markdown(errors)}\n\nThe defaults on "
        f"them\n\n{markdown(honest)}\n"
    )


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
    real_clips()
    rendered_scenes()
    simulated_driving()
