"""The paper's ablation table, RPE_1 / RPE_n in degrees, with paper.yaml and each method.

Usage: scripts/env python benchmarks/ablation.py [SEQUENCE or DATA SET ROOT...]
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import DATA
from mro import Mro
from tqdm import tqdm

from pnec_ros import load_config
from pnec_ros.base.tables import markdown
from pnec_ros.evaluation.rpe import rpe_1_deg, rpe_n_deg
from pnec_ros.odometry import Estimator
from pnec_ros.sources.source import Source, find_sequences
from pnec_ros.tracking.tracker import Tracker

METHODS = ("nec", "nec_refined", "first_stage", "refinement_only", "pnec")


def row(source: Source) -> list[str]:
    paper = load_config("paper")
    tracker = Tracker(source.camera, paper.tracker)
    estimators = [Estimator(replace(paper.estimator, method=method)) for method in METHODS]
    mro, estimated, true = Mro(source.camera), [], []
    for frame in tqdm(source.frames(), source.name, source.count):
        tracks = tracker.process(frame.gray, frame.stamp_ns)
        orientations = [mro.process(frame.gray)]
        orientations += [estimator.process(tracks).R_world_camera for estimator in estimators]
        if frame.T_world_camera is not None:
            estimated.append(orientations)
            true.append(frame.T_world_camera[:3, :3])
    truth = np.array(true)
    cells = (
        f"{rpe_1_deg(R, truth):.4f} / {rpe_n_deg(R, truth):.3f}"
        for R in np.swapaxes(estimated, 0, 1)
    )
    return [f"{source.name}, {source.count} frames", *cells]


if __name__ == "__main__":
    roots = [Path(argument) for argument in sys.argv[1:]] or [DATA / "kitti"]
    sources = (Source(path) for root in roots for path in find_sequences(root) or [root])
    print(
        markdown(
            [["Sequence", "MRO", *METHODS], *(row(source) for source in sources if source.truth)]
        )
    )
