"""Changes to the marginal prior, as what it speaks of comes and goes."""

import numpy as np
from scipy.linalg import block_diag

from pnec_ros.base.arrays import EYE, Floats
from pnec_ros.base.jit import kernel
from pnec_ros.inertial.calibration import GyroCalibration
from pnec_ros.smoother.cholesky import factorise
from pnec_ros.smoother.state import FRAME, GYRO, LENS, POSE_SIZE, READOUT, Frames, Prior

_CROSS = np.cross(EYE[:, None], EYE).reshape(3, 9)
"""p @ _CROSS is the Jacobian of w x p by w, flattened."""


def calibration_prior(calibration: Floats, information: Floats) -> Prior:
    return Prior(np.zeros(0, FRAME), calibration.copy(), information, np.zeros(len(calibration)))


def without_frames(prior: Prior) -> Prior:
    """Its marginal on the calibration, for when the frames' values no longer hold."""
    if not len(prior.frames):
        return prior
    system = np.zeros((len(prior.H) + 1, len(prior.H) + 1))
    system[:-1, :-1] = prior.H + 1e-2 * np.eye(len(prior.H))
    system[-1, :-1] = prior.gradient
    return Prior(
        prior.frames[:0],
        prior.calibration,
        *eliminate(system, len(prior.H) - len(prior.calibration)),
    )


def without_readout(prior: Prior, information: float) -> Prior:
    """Its marginal on the calibration, given a readout of zero, which gets this information."""
    frames, calibration, H, gradient = without_frames(prior)
    others = np.arange(len(calibration)) != READOUT
    gradient = others * (gradient - H[READOUT] * calibration[READOUT])
    H = np.outer(others, others) * H + np.diag(information * ~others)
    return Prior(frames, others * calibration, H, gradient)


def with_lens_of(before: Prior, after: Prior) -> Prior:
    """`after`, with no more knowledge of the lens than `before` had."""
    (H_before, gradient_before), (H_after, gradient_after) = map(_on_lens, (before, after))
    gradient_before += H_before @ (after.calibration - before.calibration)[LENS]
    H, gradient = after.H.copy(), after.gradient.copy()
    first = len(H) - len(after.calibration)
    H[first:, first:][LENS, LENS] += H_before - H_after
    gradient[first:][LENS] += gradient_before - gradient_after
    return after._replace(H=H, gradient=gradient)


def _on_lens(prior: Prior) -> tuple[Floats, Floats]:
    """H and the gradient of its marginal on the lens."""
    prior = without_frames(prior)
    covariance = np.linalg.inv(prior.H)[LENS]
    H = np.linalg.inv(covariance[:, LENS])
    return H, H @ covariance @ prior.gradient


def without_gauge(prior: Prior, size: int) -> Prior:
    """Marginalises the world's pose, which no image shows.

    The guards against rounding tie each keyframe weakly to where it is. Over a long turn those ties
    add up, and would hold the focal length that measured the turn.
    """
    N = _gauge_directions(prior.frames, size)
    HN = prior.H[:, : len(N)] @ N
    # The identity leaves a trace of information, so that rounding cannot make it negative.
    gain = HN @ np.linalg.inv(N.T @ HN[: len(N)] + np.eye(POSE_SIZE))
    H, gradient = prior.H - gain @ HN.T, prior.gradient - gain @ (prior.gradient[: len(N)] @ N)
    return prior._replace(H=(H + H.T) / 2, gradient=gradient)


def _gauge_directions(frames: Frames, size: int) -> Floats:
    """(K size, 6): how the frames' unknowns change as the world turns and shifts."""
    N = np.zeros((len(frames), size, POSE_SIZE))
    N[:, :3, :3] = frames["R"].transpose(0, 2, 1)
    N[:, 3:POSE_SIZE, :3] = (frames["position"] @ _CROSS).reshape(-1, 3, 3)
    N[:, 3:POSE_SIZE, 3:] = EYE
    return N.reshape(-1, POSE_SIZE)


def with_gyro(prior: Prior, gyro: GyroCalibration | None) -> Prior:
    """With this gyro's calibration, as it stands, in place of what the prior knew of a gyro."""
    kept = len(prior.H) - len(prior.calibration) + GYRO
    gain = np.linalg.solve(prior.H[kept:, kept:], prior.H[kept:, :kept]).T
    H = prior.H[:kept, :kept] - gain @ prior.H[kept:, :kept]
    gradient = prior.gradient[:kept] - gain @ prior.gradient[kept:]
    if not gyro:
        return Prior(prior.frames, prior.calibration[:GYRO], H, gradient)
    calibration = np.append(prior.calibration[:GYRO], gyro.corrections)
    H = np.ascontiguousarray(block_diag(H, np.linalg.inv(gyro.P)))
    return Prior(prior.frames, calibration, H, np.append(gradient, 0 * gyro.corrections))


def after_random_walk(prior: Prior, variances: Floats) -> Prior:
    """Once its last unknowns have wandered by these variances. This is Woodbury's identity."""
    last = slice(-len(variances), None)
    gain = np.linalg.solve(prior.H[last, last] + np.diag(1 / variances), prior.H[last]).T
    H, gradient = prior.H - gain @ prior.H[last], prior.gradient - gain @ prior.gradient[last]
    return prior._replace(H=(H + H.T) / 2, gradient=gradient)


@kernel
def eliminate(system: Floats, count: int) -> tuple[Floats, Floats]:
    """H and the gradient of the Schur complement of the first `count` unknowns."""
    factorise(system, count)
    H = np.empty((len(system) - 1 - count, len(system) - 1 - count))
    for i in range(len(H)):
        for j in range(i + 1):
            H[i, j] = H[j, i] = system[count + i, count + j]
    return H, system[-1, count:-1].copy()
