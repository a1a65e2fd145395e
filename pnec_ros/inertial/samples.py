"""Stores a gyro's samples in order, and integrates them: R = product of exp(A (w - b) dt)."""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.geometry.rotations import exp, log_between, rodrigues
from pnec_ros.geometry.vectors import (
    IDENTITY,
    ZERO,
    Matrix,
    Vector,
    add_scaled,
    as_matrix,
    product,
    scaled,
    times,
)
from pnec_ros.inertial.conditions import GyroFault

CAPACITY = 1 << 17
REWOUND_S = 2.0
"""A sample so much older than the last begins a new recording, as when a bag loops."""
WILDEST = 1e5
EDGE_S = 0.008
"""The rate at a stretch's end is taken over so long to either side, to calm its noise."""


class Integral(NamedTuple):
    turn: Vector
    """In the camera's axes."""
    raw: Vector
    """The sum of the rates less their bias, in the gyro's."""


@inlined
def _rate(table: Floats, i: int, seconds: float, bias: Vector) -> Vector:
    """The rate less its bias: linear between the samples i - 1 and i, and constant beyond them."""
    share = min(max((seconds - table[i - 1, 0]) / (table[i, 0] - table[i - 1, 0]), 0.0), 1.0)
    before = (table[i - 1, 1], table[i - 1, 2], table[i - 1, 3])
    after = (table[i, 1], table[i, 2], table[i, 3])
    return add_scaled(add_scaled(scaled(1.0 - share, before), share, after), -1.0, bias)


@inlined
def first_after(table: Floats, seconds: float) -> int:
    low, high = 1, len(table) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if table[middle, 0] <= seconds else (low, middle)
    return low


@kernel
def integrate(table: Floats, start_s: float, end_s: float, A: Matrix, bias: Vector) -> Integral:
    """Of the camera's rate A (rate - bias). A row of `table` is a time and three rates."""
    if len(table) < 2:
        raise ValueError("the gyro's rate can only be integrated over two samples or more")
    R, raw, i = IDENTITY, ZERO, first_after(table, start_s)
    while start_s < end_s:
        until_s = end_s if i == len(table) - 1 else min(table[i, 0], end_s)
        piece = scaled(until_s - start_s, _rate(table, i, 0.5 * (start_s + until_s), bias))
        R = product(R, rodrigues(times(A, piece)))
        raw = add_scaled(raw, 1.0, piece)
        start_s, i = until_s, i + 1
    return Integral(log_between(IDENTITY, R), raw)


def rotation_between(
    table: Floats, start_s: float, end_s: float, A: Floats, bias: Floats
) -> Floats | None:
    """The integral as a matrix, with no check for faults, or None without samples."""
    if len(table) < 2:
        return None
    return exp(np.array(integrate(table, start_s, end_s, as_matrix(A), tuple(bias.tolist())).turn))


class Samples:
    """In order of time, in seconds since the first one."""

    def __init__(self) -> None:
        self._rows: Floats = np.empty((256, 4))
        self._count = 0
        self.origin_ns: int | None = None
        self.added = 0
        self.peak = 0.0
        self.defects: list[GyroFault] = []
        """Each kind of bad sample that has come."""

    def seconds(self, stamp_ns: int) -> float:
        return (stamp_ns - (self.origin_ns or 0)) * 1e-9

    @property
    def table(self) -> Floats:
        return self._rows[: self._count]

    def until(self, seconds: float) -> Floats:
        return self._rows[: self._rows[: self._count, 0].searchsorted(seconds, "right")]

    def add(self, stamp_ns: int, x: float, y: float, z: float) -> bool:
        """Store a sample, unless it is defective. Returns whether it is the newest one."""
        if not abs(x) + abs(y) + abs(z) < WILDEST:
            self._note(GyroFault.ABSURD)
            return False
        if self.origin_ns is None:
            self.origin_ns = stamp_ns
        seconds, row = self.seconds(stamp_ns), self._count
        if row and seconds < self._rows[row - 1, 0] - REWOUND_S:
            row = self._count = 0
        elif row and seconds <= self._rows[row - 1, 0]:
            row = int(self.table[:, 0].searchsorted(seconds))
            doubled = self._rows[row, 0] == seconds
            self._note(GyroFault.REPEATED_STAMP if doubled else GyroFault.OUT_OF_ORDER)
            if doubled:
                return False
        if self._count == len(self._rows):
            dropped = self._count // 2 if self._count >= CAPACITY else 0
            self._rows = np.concatenate(
                (self._rows[dropped:], np.empty((dropped or self._count, 4)))
            )
            self._count -= dropped
            row = max(row - dropped, 0)
        if row < self._count:
            self._rows[row + 1 : self._count + 1] = self._rows[row : self._count]
        self._rows[row] = (seconds, x, y, z)
        self._count += 1
        self.added += 1
        self.peak = max(self.peak, abs(x), abs(y), abs(z))
        return row == self._count - 1

    def _note(self, defect: GyroFault) -> None:
        if defect not in self.defects:
            self.defects.append(defect)


def period_s(table: Floats) -> float:
    count = min(len(table) - 1, 200)
    steps = np.diff(table[-1 - count :, 0])
    usual = steps[steps < 0.15]  # A pause is no period, but the wait between bursts is part of one.
    return float(usual.mean()) if len(usual) else 0.05


def noise_bound(table: Floats, period: float) -> float:
    """The most that the noise's density can be, in rad/s/sqrt(Hz), from third differences of the
    latest means. Vibration and quick motion raise it, each at another length of the mean."""
    bound = math.inf
    for length in {max(round(seconds / period), 1) for seconds in (0.005, 0.015, 0.04)}:
        if (blocks := min(len(table) // length, 60)) > 8:
            means = table[-blocks * length :, 1:].reshape(blocks, length, 3).mean(axis=1)
            bound = min(
                bound, math.sqrt((np.diff(means, 3, axis=0) ** 2).mean() / 20 * length * period)
            )
    return bound
