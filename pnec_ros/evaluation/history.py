"""A run in memory, a row per frame, and the figures that sum it up."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.evaluation import rpe

FRAME = np.dtype(
    [
        ("stamp_ns", np.int64),
        ("good", bool),
        ("lost", bool),
        ("R_world_camera", float, (3, 3)),
        ("covariance", float, (3, 3)),
        ("direction", float, 3),
        ("tracks", int),
        ("inliers", int),
        ("tracker_ms", float),
        ("estimator_ms", float),
        ("has_truth", bool),
        ("T_truth", float, (4, 4)),
        ("has_details", bool),
        ("R_map_camera", float, (3, 3)),
        ("map_covariance", np.float32, (3, 3)),
        ("recognised", bool),
        ("gyro", np.float32, 6),
    ]
)
OTHER_AXES = (
    "the ground truth seems to be in other axes than the camera's optical ones; "
    "name its frame (--truth-frame, or the recorder's reference_frame)"
)


@dataclass(frozen=True)
class History:
    frames: np.ndarray[Any, Any]
    """Of the type `FRAME`."""
    reasons: dict[int, str] = field(default_factory=dict)
    """Why each lost stretch began, by its first row."""

    def metrics(self) -> dict[str, Any]:
        frames = self.frames
        known, R, T = frames["has_truth"], frames["R_world_camera"], frames["T_truth"]
        directions = rpe.direction_errors_deg(frames["direction"][1:], T)[known[1:] & known[:-1]]
        directions = directions[np.isfinite(directions)]
        return {
            "frames": len(frames),
            "lost_frames": int(frames["lost"].sum()),
            **score(R, T[:, :3, :3], known),
            "map_rpe_n_deg": rpe.rpe_n_deg(
                map_orientations(frames), T[:, :3, :3], known & frames["has_details"]
            ),
            "recognitions": int(frames["recognised"].sum()),
            "direction_error_deg": float(np.median(directions)) if len(directions) else None,
            "timings": {
                stage: {
                    "median": float(np.median(frames[stage])),
                    "p99": float(np.percentile(frames[stage], 99)),
                }
                for stage in ("tracker_ms", "estimator_ms")
                if len(frames)
            },
        }


def score(R_estimate: Floats, R_truth: Floats, known: Any) -> dict[str, Any]:
    return {
        "frames_with_truth": int(known.sum()),
        "rpe_1_deg": rpe.rpe_1_deg(R_estimate, R_truth, known),
        "rpe_n_deg": rpe.rpe_n_deg(R_estimate, R_truth, known),
        "warning": OTHER_AXES if rpe.axes_differ(R_estimate[known], R_truth[known]) else None,
    }


def borrowed_step(R_estimate: Floats, T_truth: Floats, T_truth_next: Floats) -> Floats:
    """The true move of one or many frames, taken along the estimated orientation."""
    move = (T_truth_next - T_truth)[..., :3, 3:]
    return np.asarray((R_estimate @ np.swapaxes(T_truth[..., :3, :3], -1, -2) @ move)[..., 0])


def map_orientations(frames: np.ndarray[Any, Any]) -> Floats:
    """R_map_camera, or the odometry's for a frame that came without details."""
    mapped = frames["has_details"][:, None, None]
    return np.where(mapped, frames["R_map_camera"], frames["R_world_camera"])


def summary(metrics: dict[str, Any]) -> str:
    counts = f"{metrics['frames']} frames"
    counts += f", {metrics['lost_frames']} lost" if "lost_frames" in metrics else ""
    if metrics["rpe_1_deg"] is None:
        return f"{counts}; no ground truth for any pair of frames, so there is no RPE"
    text = f"RPE_1 {metrics['rpe_1_deg']:.4f} deg, RPE_n {metrics['rpe_n_deg']:.4f} deg; {counts}"
    if metrics.get("recognitions") and metrics["map_rpe_n_deg"] is not None:
        text += f"; RPE_n of the map {metrics['map_rpe_n_deg']:.4f} deg"
    if metrics["frames_with_truth"] < metrics["frames"]:
        text += f", {metrics['frames_with_truth']} with ground truth"
    return f"{text}\nWarning: {metrics['warning']}" if metrics["warning"] else text
