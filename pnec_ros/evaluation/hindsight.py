"""Each frame's best orientation once the run is over, as yaw, pitch and roll.

Live, a correction is a jump. With hindsight it is spread over the steps before it, each by its
variance, and the keyframes are put where the final map has them.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.evaluation.history import map_orientations
from pnec_ros.geometry.rotations import R_BODY_OPTICAL
from pnec_ros.mapping.map import UNKNOWN_RAD
from pnec_ros.mapping.map_state import MapState
from pnec_ros.smoother.step import DRIFT

HEADER = "seconds,yaw_deg,pitch_deg,roll_deg,yaw_sigma_deg,pitch_sigma_deg,roll_sigma_deg"


class Angles(NamedTuple):
    """Of the camera in REP 103's body axes: a left turn and a look down are positive."""

    seconds: Floats
    degrees: Floats
    """(N, 3). Yaw and roll count on past a half turn."""
    sigmas_deg: Floats
    level: bool

    def csv(self) -> str:
        rows = np.column_stack((self.seconds, self.degrees, self.sigmas_deg)) + 0.0
        return "\n".join([HEADER, *(",".join(f"{x:.4f}" for x in row) for row in rows), ""])


def smoothed(frames: Any, keyframes: Mapping[int, Floats]) -> Floats:
    """R_map_camera of each of a `History`'s frames. `keyframes` are the final ones, by stamp."""
    R_world = frames["R_world_camera"]
    R_live = map_orientations(frames)
    progress = np.cumsum(np.trace(frames["covariance"], axis1=1, axis2=2) + 1e-12)
    live = R_live @ R_world.swapaxes(1, 2)
    jumped = np.append(True, abs(np.diff(live, axis=0)).max(axis=(1, 2)) > 1e-7)
    sure = np.trace(frames["map_covariance"], axis1=1, axis2=2) < UNKNOWN_RAD**2
    rows = np.union1d(np.flatnonzero(jumped & sure & ~frames["lost"]), [len(frames) - 1])
    R = _interpolate(live[rows], rows, progress) @ R_world

    last_rows = {stamp_ns: row for row, stamp_ns in enumerate(frames["stamp_ns"].tolist())}
    final = {len(frames) - 1: R[-1]} | {
        last_rows[k]: each for k, each in keyframes.items() if k in last_rows
    }
    rows = np.array(sorted(final))
    return np.asarray(
        _interpolate(np.array([final[row] @ R[row].T for row in rows]), rows, progress) @ R
    )


def angles(frames: Any, keyframes: Mapping[int, Floats], state: MapState) -> Angles:
    level = state.R_level_map
    R_fixed_camera = (R_BODY_OPTICAL if level is None else level) @ smoothed(frames, keyframes)
    R = R_fixed_camera @ R_BODY_OPTICAL.T
    yaw, roll = np.arctan2(R[:, 1, 0], R[:, 0, 0]), np.arctan2(R[:, 2, 1], R[:, 2, 2])
    pitch = np.arctan2(-R[:, 2, 0], np.hypot(R[:, 0, 0], R[:, 1, 0]))
    live, steps = (
        np.einsum("nij,njk,nik->ni", R_fixed_camera, frames[name], R_fixed_camera)
        for name in ("map_covariance", "covariance")
    )
    # A frame is also as sure as any later one, but for the steps in between.
    summed = DRIFT * np.cumsum(steps, axis=0)
    live = np.where(frames["has_details"][:, None], live, summed)
    variances = np.minimum.accumulate((live + summed)[::-1])[::-1] - summed
    if level is not None:
        variances[:, :2] = state.tilt_sigma**2 + np.minimum(variances, summed[-1] - summed)[:, :2]
    cos2 = np.cos(yaw) ** 2
    x, y, z = variances.T
    sigmas = np.sqrt(abs(np.column_stack((z, x + cos2 * (y - x), y + cos2 * (x - y)))))
    seconds = (frames["stamp_ns"] - frames["stamp_ns"][0]) * 1e-9
    degrees = np.degrees(np.unwrap(np.column_stack((yaw, pitch, roll)), axis=0))
    return Angles(seconds, degrees, np.degrees(sigmas), level is not None)


def _interpolate(knots: Floats, rows: Integers, progress: Floats) -> Floats:
    """Between rotations at these rows, evenly in `progress`. Beyond them it is constant."""
    quaternions = Rotation.from_matrix(knots).as_quat()
    flips = np.where(np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0, -1, 1)
    quaternions[1:] *= np.cumprod(flips)[:, None]
    between = [np.interp(progress, progress[rows], part) for part in quaternions.T]
    return np.asarray(Rotation.from_quat(np.transpose(between)).as_matrix())
