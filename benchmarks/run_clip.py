"""Runs a clip through the public interface alone, so that any release can be measured alike.

As a program, it serves pickled calls of `run` on its standard input and output.
"""

import logging
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from pnec_ros import Camera, Config, EstimatorSettings, RotationOdometry

FIELDS = ("R_world_camera", "R_map_camera", "covariance", "pose_covariance")


def with_hindsight(odometry: RotationOdometry, estimates: list[Any]) -> Any:
    """What orientation.csv holds."""
    from pnec_ros.evaluation.hindsight import smoothed
    from pnec_ros.evaluation.results import ResultWriter

    with tempfile.TemporaryDirectory() as folder:
        results = ResultWriter(Path(folder))
        for estimate in estimates:
            results.add_details(results.add(estimate), estimate)
    keyframes = odometry._estimator.map.keyframes()
    return smoothed(results.history.frames, {each.stamp_ns: R for each, R in keyframes})


def run(camera: dict[str, Any], seed: int, frames: list[tuple[Any, int]]) -> dict[str, Any]:
    """Each of `FIELDS`, and `good`, as an array over the frames."""
    odometry = RotationOdometry(Camera(**camera), Config(estimator=EstimatorSettings(seed=seed)))
    estimates = [odometry.process(gray, stamp_ns) for gray, stamp_ns in frames]
    arrays = {name: np.array([getattr(each, name) for each in estimates]) for name in FIELDS}
    if hasattr(odometry, "save_map"):  # The release has no hindsight.
        arrays["R_hindsight"] = with_hindsight(odometry, estimates)
    return {**arrays, "good": np.array([each.status.good for each in estimates])}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    while sys.stdin.buffer.peek(1):
        pickle.dump(run(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.flush()
