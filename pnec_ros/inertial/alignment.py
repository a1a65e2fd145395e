"""A first calibration with no guess: the time offset, extrinsic rotation, scale and bias.

For each offset, the gyro's mean rates over the frames' intervals are fitted to the camera's in
closed form, by Procrustes. The offset with the least residual wins.
"""

from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, length
from pnec_ros.geometry.rotations import log

LONGEST_OFFSET_S = 0.21
OFFSETS_S = np.arange(-LONGEST_OFFSET_S, LONGEST_OFFSET_S + 1e-9, 0.005)
FEWEST_STEPS = 10
TURNING_STEPS, CONVINCING_STEPS = 3.0, 8.0
"""Over so many steps the turns must be spread: to give a calibration, and to contradict what is
given. Where a robot has only just set off, a later offset and a smaller scale fit as well."""
UNEXPLAINED = 0.2
"""At most this share of the rates' variance may remain."""
CLOSE_S = 0.03
GIVEN_EXTRINSIC_SIGMA_RAD = 0.005
CALM_RATE, LARGEST_BIAS = 0.03, 0.15
"""rad/s. Rates that vary less than the first say nothing of the calibration."""
UNCHECKED_SIGMA_RAD, UNCHECKED_OFFSET_S = 0.02, 0.03
OPEN_AXIS_RAD = 0.2
"""A fit with a larger sigma has left the extrinsic rotation open about one axis."""
CONTRADICTION_RAD = 0.035
"""A given extrinsic rotation is kept unless it is further than this from the fit."""


class VisualStep(NamedTuple):
    """A step by vision, between two times on the images' clock."""

    start_s: float
    end_s: float
    turn: Floats
    covariance: Floats


class Alignment(NamedTuple):
    """The camera's rate is scale * extrinsic @ (rate - bias), where `extrinsic` may mirror."""

    extrinsic: Floats
    scale: float
    bias: Floats
    offset_s: float
    extrinsic_covariance: Floats
    contradicts: bool
    """The given extrinsic rotation."""
    offset_sigma_s: float = 0.005
    provisional: bool = False
    """It rests on the given extrinsic rotation, as the camera has not turned enough to check it."""
    convincing: bool = False
    """It rests on enough turns to be believed against a given unit or extrinsic rotation."""

    @property
    def fixes_all_axes(self) -> bool:
        return bool(self.extrinsic_covariance.trace() < OPEN_AXIS_RAD**2)


class Misfit(Exception):
    """The camera has moved enough to tell, and no calibration makes the gyro follow it."""


def contradicted_angle(found: Alignment, extrinsic: Floats) -> float:
    """The angle to an extrinsic rotation that it contradicts, on the axes where it is significant.
    The first turns are often about one axis, and leave the rotation about that one open."""
    variances, axes = np.linalg.eigh(found.extrinsic_covariance)
    apart = abs(log(found.extrinsic @ extrinsic.T) @ axes)
    return max(length(apart * (apart > 2 * np.sqrt(variances))), CONTRADICTION_RAD)


def search_centre_s(stated_offset_s: float | None) -> float:
    """The offset is sought about a large stated one. A small one may be wholly wrong."""
    return (
        stated_offset_s if stated_offset_s and abs(stated_offset_s) > LONGEST_OFFSET_S / 2 else 0.0
    )


def _mean_rates(table: Floats, starts: Floats, ends: Floats) -> Floats:
    """(offsets, steps, 3)"""
    table = table[max(int(table[:, 0].searchsorted(starts.min())) - 1, 0) :]
    times = table[:, 0]
    pieces = (table[1:, 1:] + table[:-1, 1:]) / 2 * np.diff(table[:, :1], axis=0)
    sums = np.vstack((np.zeros(3), np.cumsum(pieces, axis=0))).T
    turns = [np.interp(ends, times, axis) - np.interp(starts, times, axis) for axis in sums]
    return np.stack(turns, axis=2) / (ends - starts)[:, :, None]


def align(
    table: Floats, steps: list[VisualStep], extrinsic: Floats | None, offset_s: float | None
) -> Alignment | None:
    """None while the motion does not tell. `extrinsic` and `offset_s` are what is given."""
    if len(steps) < FEWEST_STEPS:
        return None
    starts, ends, turns, covariances = (np.array(column) for column in zip(*steps, strict=True))
    seconds = ends - starts
    variances = np.trace(covariances, axis1=1, axis2=2) / seconds**2
    weights = 1 / (variances + np.median(variances))
    weights /= weights.sum()
    offsets_s = search_centre_s(offset_s) + OFFSETS_S
    gyro = _mean_rates(table, starts + offsets_s[:, None], ends + offsets_s[:, None])
    gyro_means, camera_mean = weights @ gyro, weights @ (turns / seconds[:, None])
    gyro, camera = gyro - gyro_means[:, None], turns / seconds[:, None] - camera_mean
    moments = (camera.T * weights) @ gyro
    gyro_variances = (gyro**2).sum(axis=2) @ weights + 1e-18
    energies = weights * (camera**2).sum(axis=1)
    total = float(energies.sum())
    turning_steps = total**2 / (energies @ energies + 1e-60)  # Kish's effective sample size.
    costs = total - np.linalg.svd(moments, compute_uv=False).sum(axis=1) ** 2 / gyro_variances
    best = int(costs.argmin())
    if (
        offset_s is not None
        and costs[near := int(abs(offsets_s - offset_s).argmin())] < 1.5 * costs[best]
    ):
        best = near
    elif (
        costs[abs(OFFSETS_S - OFFSETS_S[best]) > CLOSE_S].min()
        < (1.15 + 5 / len(steps)) * costs[best]
    ):
        best = -1
    if turning_steps < TURNING_STEPS:
        best = -1
    convincing = bool(turning_steps > CONVINCING_STEPS)
    if (
        convincing
        and costs.min() > UNEXPLAINED * total
        and len(steps) > 4 * FEWEST_STEPS
        and total > 30 * np.median(variances)
    ):
        raise Misfit
    if best < 0 or costs[best] > UNEXPLAINED * total:
        calm = total < CALM_RATE**2 and 1e-12 < gyro_variances.max() < CALM_RATE**2
        if extrinsic is None or not calm:
            return None
        bias = gyro_means.mean(axis=0) - camera_mean @ extrinsic
        lag_s = (offset_s or 0.0) if best < 0 else float(offsets_s[best])
        covariance = UNCHECKED_SIGMA_RAD**2 * np.eye(3)
        at_rest = Alignment(
            extrinsic, 1.0, bias, lag_s, covariance, False, UNCHECKED_OFFSET_S, True
        )
        return at_rest if length(bias) < LARGEST_BIAS else None

    U, values, Vt = np.linalg.svd(moments[best])
    scale = float(values.sum() / gyro_variances[best])
    left = max(float(costs[best]), 1e-14)
    # A mirror shows only in turns about all three axes.
    if np.linalg.det(U @ Vt) < 0 and 4 * scale * values[2] < 2 * left:
        U[:, 2] *= -1
    found, contradicts = U @ Vt, False
    information = (values.sum() - values) * scale * len(steps) / left
    covariance = U @ np.diag(np.minimum(4 / (information + 1e-9), 1.0) + 0.02**2) @ U.T
    if extrinsic is not None:
        worse = 2 * scale * (values.sum() - np.trace(extrinsic.T @ moments[best]))
        contradicts = worse > max(left, CONTRADICTION_RAD**2 * total)
        if not contradicts:
            found = extrinsic
            covariance = GIVEN_EXTRINSIC_SIGMA_RAD**2 * np.eye(3)
    bias = gyro_means[best] - found.T @ camera_mean / (scale + 1e-12)
    lag_s = float(offsets_s[best])
    return Alignment(
        found, scale, bias, lag_s, covariance, bool(contradicts), convincing=convincing
    )
