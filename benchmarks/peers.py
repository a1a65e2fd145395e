"""The peer, the paper's system and the defaults, on real clips, rendered scenes and simulation.

Usage: scripts/env python benchmarks/peers.py [SOURCE...]
With sources, only those are run.
"""

import logging
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from common import (
    EVERYDAY_CLIPS,
    FIVE_CLIPS,
    KITTI_RAW,
    MORE_EVERYDAY_CLIPS,
    Clip,
    geometric_mean,
    orientations,
)
from forms import FORMS
from peer import Peer, poselib_on

from pnec_ros import RotationOdometry, estimate_relative_pose
from pnec_ros.base.arrays import Floats
from pnec_ros.base.parallel import in_parallel
from pnec_ros.base.tables import markdown
from pnec_ros.evaluation.rpe import rpe_1_deg, rpe_n_deg
from pnec_ros.geometry.rotations import angle_between, log
from pnec_ros.simulation.paper.driving import CAMERA, draw_driving
from pnec_ros.simulation.renderer.scenes import EVERYDAY, PLAIN

SYSTEMS = {
    "peer": Peer,
    "paper.yaml": partial(RotationOdometry, config="paper"),
    "defaults": RotationOdometry,
}
HEADER = ["Clip", "System", "RPE_1", "RPE_n", "Stride gap", "Worst pair"]


def compare(location: Path | str, forms: Sequence[str]) -> dict[str, Floats]:
    """The two RPEs are geometric means over the forms. The other figures are the plain clip's."""
    logging.disable(logging.WARNING)
    plain, found = Clip.load(location), {}
    for label, system in SYSTEMS.items():
        found[label] = plain.figures(system)
        errors = [found[label][:2]]
        for clip in (FORMS[form](plain) for form in forms if form != "plain"):
            R = orientations(clip.run(system))
            errors.append((rpe_1_deg(R, clip.truth), rpe_n_deg(R, clip.truth)))
        found[label][:2] = geometric_mean(errors)
    return found


def print_group(title: str, clips: Mapping[str, Path | str], forms: Sequence[str] = ()) -> None:
    compared = in_parallel(compare, [(each, forms) for each in clips.values()], "clip")
    table = [HEADER]
    for name, figures in zip(clips, compared, strict=True):
        table += [[name, label, *(f"{x:.3g}" for x in figures[label])] for label in SYSTEMS]
    print(f"{title}, degrees\n\n{markdown(table)}\n")
    table = [["Over the peer", *HEADER[1:]]]
    for label in list(SYSTEMS)[1:]:
        ratios = [figures[label] / figures["peer"] for figures in compared]
        for name, values in (
            ("geometric mean", geometric_mean(ratios)),
            ("worst clip", np.max(ratios, axis=0)),
        ):
            table.append([name, label, *(f"{value:.2f}" for value in values)])
    print(f"{markdown(table)}\n", flush=True)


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
        print_group("Given clips", {location: location for location in sys.argv[1:]}, list(FORMS))
    else:
        print_group("Research cameras", FIVE_CLIPS, list(FORMS))
        print_group("Everyday cameras", EVERYDAY_CLIPS | MORE_EVERYDAY_CLIPS, list(FORMS))
        print_group("KITTI raw", {"drive 0005": KITTI_RAW})
        print_group("Rendered", {s.__name__: f"rendered:{s.__name__}" for s in (*PLAIN, *EVERYDAY)})
        simulated_driving()
