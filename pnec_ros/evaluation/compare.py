"""The RPE of a trajectory file against another, or against a source's ground truth."""

from pathlib import Path
from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats, Mask
from pnec_ros.base.errors import InputError
from pnec_ros.evaluation.history import score
from pnec_ros.evaluation.results import TRAJECTORY, TRUTH, read_metrics
from pnec_ros.sources.bags.reader import SUFFIXES
from pnec_ros.sources.datasets import euroc
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import load_recording
from pnec_ros.sources.trajectory import Trajectory, read_times, read_trajectory


def compare(
    estimate: Path,
    reference: Path | None,
    truth_format: str = "auto",
    times: Path | None = None,
    estimate_format: str = "auto",
) -> dict[str, Any]:
    """`estimate` may be a result folder, whose own ground truth is then the default reference."""
    fault = None
    if estimate.is_dir():
        fault = read_metrics(estimate).get("fault")
        reference = reference or (estimate / TRUTH if (estimate / TRUTH).exists() else None)
        estimate = estimate / TRAJECTORY
    elif reference is None:
        raise InputError(f"name a reference for {estimate}: a trajectory file, a sequence or a bag")
    ours = read_trajectory(estimate, estimate_format, "--estimate-format")
    poses = ours.poses if isinstance(ours, Trajectory) else ours
    own_times = read_times(times) if times and not isinstance(ours, Trajectory) else []
    truth = None
    if reference and len(own_times) == len(poses):  # Then they are the estimate's, or both's.
        truth = _read_reference(reference, truth_format, None)
        if isinstance(truth, Trajectory):
            ours = Trajectory.of(own_times, poses)
    elif reference:
        truth = _read_reference(reference, truth_format, times)
    known: Mask
    if truth is None:
        true_poses, known = poses, np.zeros(len(poses), bool)
    elif isinstance(ours, Trajectory) and isinstance(truth, Trajectory):
        true_poses, known = truth.at(ours.stamps_ns)
        if known.sum() < 2 <= len(poses):
            raise InputError(
                f"{estimate} and {reference} share no time; check that they are of one recording"
            )
    else:
        true_poses = truth.poses if isinstance(truth, Trajectory) else truth
        known = np.ones(len(poses), bool)
        if len(true_poses) != len(poses):
            raise InputError(
                f"{estimate} has {len(poses)} poses and {reference} has {len(true_poses)}, and "
                f"KITTI's format has no stamps to match them by; {_remedy(ours, truth)}"
            )
    return {
        "frames": len(poses),
        "fault": fault,
        **score(poses[:, :3, :3], true_poses[:, :3, :3], known),
    }


def _remedy(ours: Trajectory | Floats, truth: Trajectory | Floats) -> str:
    if isinstance(ours, Trajectory) == isinstance(truth, Trajectory):
        return "cut both to the same frames"
    whose = "reference" if isinstance(ours, Trajectory) else "estimate"
    return f"give a time for each pose of the {whose} with --times, or cut both to the same frames"


def _read_reference(path: Path, form: str, times: Path | None) -> Trajectory | Floats | None:
    if (path / TRAJECTORY).exists():
        path = path / TRAJECTORY
    if path.is_dir() or path.name.endswith(SUFFIXES):
        return load_recording(path, SourceOptions()).truth()
    truth = read_trajectory(path, form)
    if isinstance(truth, Trajectory):
        return euroc.in_camera_frame(truth, path, 0)
    beside = path.absolute().parent.parent / "sequences" / path.stem / "times.txt"
    if not times and not beside.exists():
        return truth
    stamps = read_times(times or beside)
    if len(stamps) != len(truth):
        raise InputError(
            f"{times or beside} has {len(stamps)} times for the {len(truth)} poses of {path}; "
            "give the matching one with --times"
        )
    return Trajectory.of(stamps, truth)
