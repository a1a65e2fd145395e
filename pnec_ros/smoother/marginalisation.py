"""Keeps what the oldest keyframe knew when it leaves the window.

The prior gains the information of the keyframes with it, less that of the keyframes without it,
and its own unknowns are then eliminated. So nothing is counted twice, and the landmarks stay in
the window with their other observations.
"""

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.base.lanes import BATCH
from pnec_ros.smoother.cholesky import factorise
from pnec_ros.smoother.schur import observed_batches
from pnec_ros.smoother.solver import linearise
from pnec_ros.smoother.state import (
    CALIBRATION_SIZE,
    FRAME,
    NO_MOTION_PRIOR,
    Model,
    Prior,
    Window,
    frame_size,
)


def calibration_prior(calibration: Floats, information: Floats) -> Prior:
    return Prior(
        np.zeros(0, FRAME), calibration.copy(), np.diag(information), np.zeros(CALIBRATION_SIZE)
    )


def marginalise_oldest(window: Window, model: Model, prior: Prior) -> Prior:
    keys, size = window.frames["is_keyframe"], frame_size(model)
    # Landmarks that the oldest keyframe never saw would cancel in the difference.
    width = BATCH * max(_observed_batches(window.observations[0]), 1)
    frames, observations = (
        window.frames.compress(keys),
        np.ascontiguousarray(window.observations[:, :, :width].compress(keys, axis=0)),
    )
    with_it = Window(frames, window.landmarks[:, :width].copy(), window.calibration, observations)
    without = with_it._replace(frames=frames[1:], observations=observations[1:])
    # The motion prior is weak over the gaps between keyframes, and is left out.
    model = model._replace(acceleration_variance=NO_MOTION_PRIOR)
    system = linearise(with_it, model, prior)[0]
    remaining = linearise(
        without, model, calibration_prior(window.calibration, np.zeros(CALIBRATION_SIZE))
    )[0]
    system[size:, size:] -= remaining
    H, gradient = _eliminate(system, size)
    H += np.diag(1e-6 * remaining.diagonal()[:-1])  # More than float32 has rounded away.
    return Prior(without.frames, window.calibration.copy(), H, gradient)


def without_frames(prior: Prior) -> Prior:
    """Its marginal on the calibration, for when the frames' values no longer hold."""
    if not len(prior.frames):
        return prior
    system = np.zeros((len(prior.H) + 1, len(prior.H) + 1))
    system[:-1, :-1], system[-1, :-1] = prior.H + 1e-2 * np.eye(len(prior.H)), prior.gradient
    return Prior(
        prior.frames[:0], prior.calibration, *_eliminate(system, len(prior.H) - CALIBRATION_SIZE)
    )


@kernel
def _observed_batches(observations: Floats) -> int:
    return observed_batches(observations)


@kernel
def _eliminate(system: Floats, count: int) -> tuple[Floats, Floats]:
    """H and the gradient of the Schur complement of the first `count` unknowns."""
    factorise(system, count)
    H = np.empty((len(system) - 1 - count, len(system) - 1 - count))
    for i in range(len(H)):
        for j in range(i + 1):
            H[i, j] = H[j, i] = system[count + i, count + j]
    return H, system[-1, count:-1].copy()
