"""The bearings' normal equations, with the landmarks eliminated by the Schur complement."""

from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import inlined, kernel, subroutine
from pnec_ros.base.lanes import BATCH, maximum, minimum, root, total, zero_batch
from pnec_ros.geometry.vectors import add_outer, add_scaled, dot, scaled
from pnec_ros.smoother.factors.bearing import linearise_bearings, tangent_axes
from pnec_ros.smoother.factors.depth import depth_prior
from pnec_ros.smoother.lens_terms import LENS_SIZE
from pnec_ros.smoother.state import (
    DEPTH_VARIANCE,
    DIRECTION,
    INVERSE_DEPTH,
    WEIGHT,
    Model,
    Window,
    frame_size,
    get,
    get3,
    put,
    put3,
)


class Elimination(NamedTuple):
    """What it takes to move the landmarks, once the step of the rest is known."""

    factors: Floats
    """(6, N): the Cholesky factor L of each landmark's own 3 x 3 block, its diagonal inverted."""
    coupling: Floats
    """L^-1 J_landmark^T [J r], with a row for each unknown of the frames and the lens."""


@kernel
def gram(rows: Floats, ends: Integers) -> Floats:
    """The lower triangle of rows @ rows.T, three by three. A row is zero from batch `ends` on."""
    out = np.empty((len(rows), len(rows)))
    for i in range(0, len(rows), 3):
        for j in range(0, i + 1, 3):
            zero = zero_batch()
            first = second = third = zero, zero, zero
            for batch in range(min(ends[i], ends[j])):
                own, others = get3(rows, i, batch), get3(rows, j, batch)
                first, second, third = add_outer((first, second, third), 1.0, own, others)
            for a, sums in enumerate((first, second, third)):
                for b, lanes in enumerate(sums):
                    out[i + a, j + b] = total(lanes)
    return out


@inlined
def observed_batches(observations: Floats) -> int:
    """The landmarks are in order of age, so an old frame's observations end early."""
    batches = observations.shape[1] // BATCH
    while batches and not total(get(observations, WEIGHT, batches - 1)):
        batches -= 1
    return batches


@inlined
def _add_to_landmarks(
    J_frame: Floats, J_landmark: Floats, batch: int, first: int, size: int, sums: Elimination
) -> None:
    """Add one frame's products. Its rows of `coupling` begin at `first`, unless it is held."""
    for k in range(3):
        e, f = get(J_landmark, k, 0), get(J_landmark, k, 1)
        for row in range(0 if first >= 0 else len(J_frame) - 1, len(J_frame)):
            product = get(J_frame, row, 2 * batch) * e + get(J_frame, row, 2 * batch + 1) * f
            to = first + row if row < size else len(sums.coupling) - len(J_frame) + row
            put(sums.coupling, to, 3 * batch + k, get(sums.coupling, to, 3 * batch + k) + product)
        for j in range(k + 1):
            to = k * (k + 1) // 2 + j
            product = e * get(J_landmark, j, 0) + f * get(J_landmark, j, 1)
            put(sums.factors, to, batch, get(sums.factors, to, batch) + product)


@inlined
def _factorise_landmarks(
    landmarks: Floats, batch: int, noise: float, damping: float, ends: Integers, sums: Elimination
) -> float:
    """Turn the sums into what `Elimination` says. Returns the cost of the depth priors."""
    factors, coupling = sums
    last = len(sums.coupling) - 1
    cost, gradient, information = depth_prior(get(landmarks, INVERSE_DEPTH, batch))
    put(coupling, last, 3 * batch + 2, get(coupling, last, 3 * batch + 2) + noise * gradient)
    (xx, yx, yy), (zx, zy, zz) = get3(factors, 0, batch), get3(factors, 3, batch)
    floor = 1e-6 * (xx + yy) + 1.0  # More than float32 has rounded away.
    a = 1.0 / root(xx + floor)
    yx, zx = yx * a, zx * a
    b = 1.0 / root(maximum(yy + floor - yx * yx, floor))
    zy = (zy - zx * yx) * b
    c = 1.0 / root(
        (1.0 + damping) * (maximum(1.00001 * zz - zx * zx - zy * zy, 0.0) + noise * information)
    )
    put3(factors, 0, batch, (a, yx, b))
    put3(factors, 3, batch, (zx, zy, c))
    for row in range(len(coupling)):
        if 3 * batch < ends[row]:
            x = a * get(coupling, row, 3 * batch)
            y = b * (get(coupling, row, 3 * batch + 1) - yx * x)
            z = c * (get(coupling, row, 3 * batch + 2) - zx * x - zy * y)
            for k, value in enumerate((x, y, z)):
                put(coupling, row, 3 * batch + k, value)
    return float(total(cost))


@subroutine
def reduced_system(
    window: Window, model: Model, damping: float
) -> tuple[Floats, Elimination, float]:
    """The lower triangle of [J r]^T [J r] over the free frames and the calibration, and the cost
    of the bearings and the depths."""
    size = frame_size(model)
    count = window.landmarks.shape[1]
    unknowns = (len(window.frames) - model.first_free) * size
    # Rows come in threes, so with the lens held, two empty ones go with the residual's.
    shared = LENS_SIZE + 1 if model.lens_free else 3
    reduced = np.zeros((unknowns + shared, unknowns + shared))
    cost = 0.0
    columns = count if model.landmarks_free else 0
    sums = Elimination(
        np.zeros((6, columns), np.float32), np.zeros((len(reduced), 3 * columns), np.float32)
    )
    J_frame = np.empty((size + shared, 2 * count), np.float32)
    J_landmark = np.empty((3, 2 * BATCH), np.float32)
    ends = np.full(len(reduced), 3 * count // BATCH)
    for k in range(0 if model.landmarks_free else model.first_free, len(window.frames)):
        first = (k - model.first_free) * size
        batches = observed_batches(window.observations[k])
        for batch in range(batches):
            cost += (
                total(linearise_bearings(window, model, k, batch, J_frame, J_landmark))
                / model.noise
            )
            if model.landmarks_free:
                _add_to_landmarks(J_frame, J_landmark, batch, first, size, sums)
        if first >= 0:
            ends[first : first + size] = 3 * batches
            own = gram(J_frame, np.full(len(J_frame), 2 * batches))
            for i in range(len(own)):
                row = first + i if i < size else unknowns + i - size
                for j in range(i + 1):
                    reduced[row, first + j if j < size else unknowns + j - size] += own[i, j]
    for batch in range(columns // BATCH):
        cost += _factorise_landmarks(window.landmarks, batch, model.noise, damping, ends, sums)
    explained = gram(sums.coupling, ends if columns else np.zeros_like(ends))
    last = unknowns + len(window.calibration)
    system = np.zeros((last + 1, last + 1))
    for i in range(len(reduced)):
        # More than float32 has rounded away. On the focal length it would add up in the prior and
        # hold it, so there the landmarks' floor has to do.
        reduced[i, i] *= 1.0 + 1e-6 * (i != unknowns)
        for j in range(min(i + 1, len(reduced) - 1)):
            row = i + (i >= unknowns) if i < len(reduced) - 1 else -1  # No bearing has the readout.
            system[row, j + (j >= unknowns)] = (reduced[i, j] - explained[i, j]) / model.noise
    return system, sums, cost


@inlined
def move_landmarks(
    landmarks: Floats, step: Floats, readout: int, sums: Elimination, noise: float
) -> None:
    """Back-substitution: each landmark's step, given that of the rest. `readout` is the one unknown
    among the frames and the lens that has no row in `sums`."""
    factors, coupling = sums
    last = len(sums.coupling) - 1
    for batch in range(factors.shape[1] // BATCH):
        x = get(coupling, last, 3 * batch)
        y = get(coupling, last, 3 * batch + 1)
        z = get(coupling, last, 3 * batch + 2)
        for row in range(last):
            own = step[row + (row >= readout)]
            x = x + own * get(coupling, row, 3 * batch)
            y = y + own * get(coupling, row, 3 * batch + 1)
            z = z + own * get(coupling, row, 3 * batch + 2)
        (a, yx, b), (zx, zy, c) = get3(factors, 0, batch), get3(factors, 3, batch)
        z = 0.0 - c * z
        y = 0.0 - b * (y + zy * z)
        x = 0.0 - a * (x + yx * y + zx * z)
        m = get3(landmarks, DIRECTION, batch)
        u, v = tangent_axes(m)
        m = add_scaled(add_scaled(m, x, u), y, v)
        per_length = 1.0 / root(dot(m, m))
        put3(landmarks, DIRECTION, batch, scaled(per_length, m))
        # The prior against a negative depth was not in the linear system, so the step stops at it.
        rho = get(landmarks, INVERSE_DEPTH, batch)
        put(
            landmarks, INVERSE_DEPTH, batch, per_length * maximum(rho + z, minimum(rho, 0.0) - 0.02)
        )
        put(landmarks, DEPTH_VARIANCE, batch, noise * c * c)
