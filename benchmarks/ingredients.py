"""What each ingredient of the defaults adds: the errors without it, over those with it.

Usage: scripts/env python benchmarks/ingredients.py
"""

from functools import partial

import numpy as np
from common import FIVE_CLIPS, Clip, geometric_mean
from tqdm import tqdm

from pnec_ros import (
    Config,
    EstimatorSettings,
    RotationOdometry,
    TrackerSettings,
    estimate_relative_pose,
)
from pnec_ros.base.tables import markdown
from pnec_ros.geometry.rotations import angle_between
from pnec_ros.simulation.paper.driving import draw_driving
from pnec_ros.simulation.renderer.scenes import PLAIN

WITHOUT = {
    "the smoothed 8 x 8 patch": Config(TrackerSettings(pattern="pattern52")),
    "the affine warp": Config(TrackerSettings(warp="se2")),
    "the predicted start": Config(TrackerSettings(predict_motion=False)),
    "kept templates": Config(TrackerSettings(keep_templates=False)),
    "covariances scaled by the residual": Config(TrackerSettings(scale_by_residual=False)),
    "the PNEC (the NEC instead)": Config(estimator=EstimatorSettings(method="nec")),
    "the robust loss": Config(estimator=EstimatorSettings(robust_loss=False)),
    "inliers chosen again": Config(estimator=EstimatorSettings(reselect_inliers=False)),
    "comparing twin motions": Config(estimator=EstimatorSettings(compare_twins=False)),
    "the rotation-only model": Config(estimator=EstimatorSettings(rotation_only_model=False)),
    "the window": Config(estimator=EstimatorSettings(window=1)),
}


def main() -> None:
    real = [Clip.load(location) for location in FIVE_CLIPS.values()]
    rendered = [
        Clip.load(f"rendered:{name}")
        for name in (scene.__name__ for scene in PLAIN)
        if name != "blackout"
    ]
    rng = np.random.default_rng(0)
    problems = [draw_driving(rng) for _ in range(500)]

    def figures(config: Config) -> np.ndarray:
        system = partial(RotationOdometry, config=config)
        on_real, on_rendered = (
            geometric_mean([clip.figures(system) for clip in clips]) for clips in (real, rendered)
        )
        poses = (
            estimate_relative_pose(p.f_host, p.f_target, p.cov_target, settings=config.estimator)
            for p in problems
        )
        simulated = np.mean([angle_between(a.R, b.R) for a, b in zip(poses, problems, strict=True)])
        return np.array([*on_real[:3], *on_rendered[:2], simulated])

    table = [
        [
            "Without",
            "Real RPE_1",
            "Real RPE_n",
            "Real stride gap",
            "Rendered RPE_1",
            "Rendered RPE_n",
            "Simulated error",
        ]
    ]
    defaults = figures(Config())
    for name, config in tqdm(WITHOUT.items()):
        table.append([name, *(f"{ratio:.2f}" for ratio in figures(config) / defaults)])
    print(markdown(table))


if __name__ == "__main__":
    main()
