"""The relative pose error of rotations, as the paper defines it.

E_i = angle((R_i^T R_i+d)^T (S_i^T S_i+d)) for the truth R and the estimate S. RMSE(d) is taken
over all i; RPE_1 is RMSE(1), and RPE_n is the mean of RMSE(d) over all d.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats, Mask
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.rotations import nearest_rotation

# angle^2 = 16 asin(chord / 2)^2 as a power series in chord^2, highest power first. It vectorises,
# and unlike arccos it is exact for small angles. At 180 degrees it is off by 1e-10.
_SERIES = np.array([8 / (n * n * math.comb(2 * n, n)) for n in range(28, 0, -1)])
_BLOCK = 512


def step_errors(R_estimate: Floats, R_truth: Floats) -> Floats:
    """Per pair of neighbours, d in true step = estimated step @ exp(d), rad."""
    return np.asarray((_steps(R_estimate).inv() * _steps(R_truth)).as_rotvec())


def rpe_1_deg(R_estimate: Floats, R_truth: Floats, known: Mask | None = None) -> float | None:
    """`known` marks the frames that have a truth. None if no two neighbours do."""
    return _mean_rmse_deg(R_estimate, R_truth, known, 1)


def rpe_n_deg(R_estimate: Floats, R_truth: Floats, known: Mask | None = None) -> float | None:
    return _mean_rmse_deg(R_estimate, R_truth, known, len(R_estimate) - 1)


def direction_errors_deg(directions: Floats, T_truth: Floats) -> Floats:
    """Per pair, between the estimated and the true direction of travel; NaN if one is none."""
    moves = np.einsum("nji,nj->ni", T_truth[:-1, :3, :3], np.diff(T_truth[:, :3, 3], axis=0))
    angles = np.arctan2(
        np.linalg.norm(np.cross(directions, moves), axis=1), np.sum(directions * moves, axis=1)
    )
    return np.where(
        directions.any(axis=1) & (np.linalg.norm(moves, axis=1) > 1e-6), np.degrees(angles), np.nan
    )


def axes_differ(R_estimate: Floats, R_truth: Floats) -> bool:
    """Whether the truth seems to be of another frame: one fixed turn removes most of the error."""
    if len(R_estimate) < 10:
        return False
    estimated, true = _steps(R_estimate).as_rotvec(), _steps(R_truth).as_rotvec()
    aligned = estimated @ nearest_rotation(true.T @ estimated).T
    error = np.linalg.norm(true - estimated)
    return bool(error > 0.2 * np.linalg.norm(true) and np.linalg.norm(true - aligned) < 0.5 * error)


def _steps(R: Floats) -> Rotation:
    return Rotation.from_matrix(R[:-1].transpose(0, 2, 1) @ R[1:])


def _mean_rmse_deg(
    R_estimate: Floats, R_truth: Floats, known: Mask | None, longest: int
) -> float | None:
    if (len(R_estimate) if known is None else np.count_nonzero(known)) < 2:
        return None
    # E_i is also the angle between the two frames' errors S R^T, which are made only once.
    errors = Rotation.from_matrix(R_estimate @ R_truth.transpose(0, 2, 1)).as_quat()
    weights = np.ones(len(errors)) if known is None else known.astype(float)
    rmse = _rmse_by_distance(np.ascontiguousarray(errors.T), weights, longest)
    rmse = rmse[np.isfinite(rmse)]
    return math.degrees(rmse.mean()) if len(rmse) else None


@kernel
def _rmse_by_distance(quaternions: Floats, weights: Floats, longest: int) -> Floats:
    rmse, chords2, angles2 = np.empty(longest), np.empty(_BLOCK), np.empty(_BLOCK)
    for d in range(1, longest + 1):
        total = count = 0.0
        for start in range(0, len(weights) - d, _BLOCK):
            size = min(_BLOCK, len(weights) - d - start)
            _squared_chords(quaternions, start, start + d, chords2[:size])
            angles2[:] = 0.0
            for k in range(0, len(_SERIES), 4):  # Horner's rule, four terms to a pass.
                a, b, c, e = _SERIES[k], _SERIES[k + 1], _SERIES[k + 2], _SERIES[k + 3]
                for i in range(size):
                    x = chords2[i]
                    angles2[i] = ((((angles2[i] + a) * x + b) * x + c) * x + e) * x
            earlier, later = weights[start:], weights[start + d :]
            for i in range(size):
                total += earlier[i] * later[i] * angles2[i]
                count += earlier[i] * later[i]
        rmse[d - 1] = math.sqrt(total / count)
    return rmse


@inlined
def _squared_chords(quaternions: Floats, first: int, second: int, out: Floats) -> None:
    out[:] = 0.0
    for axis in range(4):
        a, b = quaternions[axis][first:], quaternions[axis][second:]
        for i in range(len(out)):
            out[i] += (a[i] - b[i]) ** 2
    for i in range(len(out)):
        out[i] = out[i] if out[i] < 2.0 else abs(4.0 - out[i])  # q and -q are one rotation.
