"""A result folder, written as the run goes."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pnec_ros import __version__
from pnec_ros.base.arrays import Floats
from pnec_ros.base.estimate import Estimate, Status
from pnec_ros.evaluation import hindsight
from pnec_ros.evaluation.folders import check_writable, keep_earlier
from pnec_ros.evaluation.history import FRAME, History
from pnec_ros.geometry.rotations import to_quaternion
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.mapping.map_state import MapState

FORMAT_VERSION = 1
TRAJECTORY, TRUTH, ROTATIONS = "trajectory.tum", "ground_truth.tum", "rotations.csv"
MAP_TRAJECTORY, CAMERA = "map_trajectory.tum", "camera.yaml"
METRICS, REPORT, ORIENTATION = "metrics.json", "report.html", "orientation.csv"
TUM_HEADER = "# stamp tx ty tz qx qy qz qw"
ROTATIONS_HEADER = (
    "stamp_ns,host_stamp_ns,status,qx,qy,qz,qw,cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz,"
    "direction_x,direction_y,direction_z,tracks,inliers,tracker_ms,estimator_ms"
)
EMPTY_MAP = MapState()
_UPPER = np.triu_indices(3)


class ResultWriter:
    """Each row is one write to the system, so a killed run leaves whole lines."""

    def __init__(self, folder: Path, camera_yaml: str | None = None) -> None:
        self.folder = folder
        self.count = 0
        self._frames: np.ndarray[Any, Any] = np.zeros(256, FRAME)
        self._R_anchor: Floats = np.eye(3)
        self._R_map_anchor: Floats = np.eye(3)
        self._reasons: dict[int, str] = {}
        self._files: dict[str, Any] = {}
        check_writable(folder)
        folder.mkdir(parents=True, exist_ok=True)
        ours = (TRAJECTORY, MAP_TRAJECTORY, TRUTH, ROTATIONS, METRICS, REPORT, ORIENTATION)
        keep_earlier(folder, (*ours, CAMERA) if camera_yaml else ours)
        if camera_yaml:
            (folder / CAMERA).write_text(camera_yaml)
        self._write_metrics({"complete": False, "fault": "the run has not ended, or was killed"})
        self._write(TRAJECTORY, TUM_HEADER)
        self._write(ROTATIONS, ROTATIONS_HEADER)

    @property
    def history(self) -> History:
        return History(self._frames[: self.count], self._reasons)

    def add(self, estimate: Estimate) -> int:
        """Returns the frame's row."""
        row = self.count
        if row == len(self._frames):
            self._frames = np.concatenate((self._frames, np.zeros(row, FRAME)))
        # The trajectory starts at the identity, and holds its course through a reset.
        if not row or estimate.status is Status.INITIALIZING:
            held = self._frames["R_world_camera"][row - 1] if row else np.eye(3)
            self._R_anchor = held @ estimate.R_world_camera.T
        R = self._R_anchor @ estimate.R_world_camera
        counts = (estimate.tracks, estimate.inliers, estimate.tracker_ms, estimate.estimator_ms)
        flags = (estimate.status.good, estimate.status in (Status.LOST, Status.GYRO_ONLY))
        self._frames[row] = (
            estimate.stamp_ns,
            *flags,
            R,
            estimate.covariance,
            estimate.direction,
            *counts,
            False,
            np.eye(4),
            False,
            np.eye(3),
            0.0,
            False,
            np.nan,
        )
        self.count += 1
        self._write(TRAJECTORY, tum_line(estimate.stamp_ns, R, np.zeros(3)))
        if row:
            values = (
                *to_quaternion(estimate.R_host_target),
                *estimate.covariance[_UPPER],
                *estimate.direction,
            )
            numbers = ",".join(f"{value:.12g}" for value in values)
            self._write(
                ROTATIONS,
                f"{estimate.stamp_ns},{estimate.host_stamp_ns},{estimate.status},{numbers},"
                + "{},{},{:.3f},{:.3f}".format(*counts),
            )
        return row

    def add_details(self, row: int, estimate: Estimate) -> None:
        """What a RelativeRotation message does not hold."""
        frame = self._frames[row]
        if MAP_TRAJECTORY not in self._files:
            self._write(MAP_TRAJECTORY, TUM_HEADER)
        if not row or estimate.status is Status.INITIALIZING:
            self._R_map_anchor = frame["R_world_camera"] @ estimate.R_map_camera.T
        frame["has_details"] = True
        frame["recognised"] = estimate.recognised_stamp_ns is not None
        frame["R_map_camera"] = self._R_map_anchor @ estimate.R_map_camera
        frame["map_covariance"] = estimate.map_covariance
        if estimate.gyro:
            frame["gyro"] = (*estimate.gyro.bias, *estimate.gyro[1:])
        if estimate.reason and not (row and self._frames["lost"][row - 1]):
            self._reasons[row] = estimate.reason
        self._write(MAP_TRAJECTORY, tum_line(estimate.stamp_ns, frame["R_map_camera"], np.zeros(3)))

    def add_truth(self, row: int, T_world_camera: Floats) -> None:
        self._frames["has_truth"][row], self._frames["T_truth"][row] = True, T_world_camera
        if TRUTH not in self._files:
            self._write(TRUTH, TUM_HEADER)
        self._write(
            TRUTH,
            tum_line(
                int(self._frames["stamp_ns"][row]), T_world_camera[:3, :3], T_world_camera[:3, 3]
            ),
        )

    def finish(
        self,
        about: dict[str, Any],
        fault: str | None,
        picture: Any = None,
        keyframes: Sequence[tuple[Snapshot, Floats]] = (),
        state: MapState = EMPTY_MAP,
    ) -> dict[str, Any]:
        """Write the metrics and the report. `about` names the source and the settings."""
        from pnec_ros.evaluation.report import write_report  # matplotlib is slow to import.

        for file in self._files.values():
            file.close()
        metrics = {"complete": fault is None, "fault": fault, **self.history.metrics(), **about}
        metrics["held_by"] = list(state.references)
        metrics["tilt_sigma_deg"] = (
            None if state.R_level_map is None else math.degrees(state.tilt_sigma)
        )
        # The keyframes and the level are in the map of the last reset.
        anchor, orientation = self._R_map_anchor, None
        keyframes = [(snapshot, anchor @ R) for snapshot, R in keyframes]
        level = None if state.R_level_map is None else state.R_level_map @ anchor.T
        state = state._replace(R_level_map=level, directions=[anchor @ R for R in state.directions])
        if self.count:
            by_stamp = {snapshot.stamp_ns: R for snapshot, R in keyframes if snapshot.epoch}
            orientation = hindsight.angles(self.history.frames, by_stamp, state)
            (self.folder / ORIENTATION).write_text(orientation.csv())
            metrics["turned_deg"] = dict(
                zip(
                    ("yaw", "pitch", "roll"),
                    (orientation.degrees[-1] - orientation.degrees[0]).tolist(),
                    strict=True,
                )
            )
            metrics["turned_sigma_deg"] = float(orientation.sigmas_deg[-1, 0])
            metrics["seconds"] = float(orientation.seconds[-1])
        write_report(
            self.folder / REPORT, metrics, self.history, picture, keyframes, state, orientation
        )
        return self._write_metrics(metrics)

    def _write(self, name: str, line: str) -> None:
        if name not in self._files:
            self._files[name] = (self.folder / name).open("xb", buffering=0)
        self._files[name].write(f"{line}\n".encode())

    def _write_metrics(self, metrics: dict[str, Any]) -> dict[str, Any]:
        metrics = {"format_version": FORMAT_VERSION, "version": __version__, **metrics}
        unfinished = self.folder / f".{METRICS}"
        unfinished.write_text(json.dumps(metrics, indent=2) + "\n")
        unfinished.replace(self.folder / METRICS)
        return metrics


def tum_line(stamp_ns: int, R: Floats, position: Floats) -> str:
    seconds, nanoseconds = divmod(abs(stamp_ns), 10**9)
    numbers = " ".join(f"{value + 0.0:.12g}" for value in (*position, *to_quaternion(R)))
    return f"{'-' * (stamp_ns < 0)}{seconds}.{nanoseconds:09} {numbers}"


def read_metrics(folder: Path) -> dict[str, Any]:
    """Empty if there are none."""
    try:
        return dict(json.loads((folder / METRICS).read_text()))
    except (OSError, ValueError, TypeError):
        return {}
