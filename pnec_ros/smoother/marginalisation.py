"""Keeps what the oldest keyframe knew when it leaves the window.

The prior gains the information of the keyframes with it, less that of the keyframes without it,
and its own unknowns are then eliminated. So nothing is counted twice, and the landmarks stay in
the window with their other observations.
"""

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.base.lanes import BATCH
from pnec_ros.smoother.factors.frames import HELD
from pnec_ros.smoother.prior import calibration_prior, eliminate, with_lens_of, without_gauge
from pnec_ros.smoother.schur import observed_batches
from pnec_ros.smoother.solver import linearise
from pnec_ros.smoother.state import NO_MOTION_PRIOR, Model, Prior, Window, frame_size


def marginalise_oldest(window: Window, model: Model, prior: Prior) -> Prior:
    keys = window.frames["is_keyframe"]
    size = frame_size(model)
    # Landmarks that the oldest keyframe never saw would cancel in the difference.
    width = BATCH * max(_observed_batches(window.observations[0]), 1)
    frames = window.frames.compress(keys)
    observations = np.ascontiguousarray(window.observations[:, :, :width].compress(keys, axis=0))
    with_it = Window(frames, window.landmarks[:, :width].copy(), window.calibration, observations)
    without = with_it._replace(frames=frames[1:], observations=observations[1:])
    # The motion prior is weak over the gaps between keyframes, and is left out. The lens is free
    # even in a crowd, or these frames would go on holding it afterwards.
    free = model._replace(acceleration_variance=NO_MOTION_PRIOR, lens_free=True)
    system = linearise(with_it, free, prior, 0.0)[0]
    no_prior = calibration_prior(window.calibration, np.zeros(2 * window.calibration.shape))
    remaining = linearise(without, free, no_prior, 0.0)[0]
    system[size:, size:] -= remaining
    if model.pure_rotation:
        positions = [size * k + axis for k in range(len(frames)) for axis in (3, 4, 5)]
        system[positions, positions] += HELD
    H, gradient = eliminate(system, size)
    H += np.diag(1e-6 * remaining.diagonal()[:-1])  # More than float32 has rounded away.
    after = without_gauge(Prior(without.frames, window.calibration.copy(), H, gradient), size)
    return after if model.lens_free else with_lens_of(prior, after)


@kernel
def _observed_batches(observations: Floats) -> int:
    return observed_batches(observations)
