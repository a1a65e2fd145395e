"""A recorded IMU, and what an Imu message holds of a gyro and an accelerometer."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.geometry.vectors import Vector

NOT_GIVEN = np.array([-1.0, *[0.0] * 8])
"""REP 145's covariance for a field of an Imu message that holds no measurement."""
NO_RATES = "marks its angular velocity as not given, with a covariance of -1; name the gyro's topic"
NO_ACCELERATION = (np.nan, np.nan, np.nan)


class Sample(NamedTuple):
    """The arguments of `RotationOdometry.add_gyro`."""

    stamp_ns: int
    rate: Floats
    acceleration: Floats | None = None


@dataclass(frozen=True)
class RecordedGyro:
    stamps_ns: Integers
    rates: Floats
    R_camera_gyro: Floats | None = None
    offset_s: float | None = None
    """An image's stamp plus this is its time on the gyro's clock."""
    accelerations: Floats | None = None
    """As the accelerometer reads them, in the same axes. NaN where a sample has none."""

    def samples(self, rows: slice) -> list[Sample]:
        stamps_ns = self.stamps_ns[rows].tolist()
        rates = self.rates[rows]
        if self.accelerations is None:
            return list(map(Sample, stamps_ns, rates))
        forces = self.accelerations[rows]
        given = np.asarray(np.isfinite(forces).all(axis=1) & forces.any(axis=1))
        return list(
            map(
                Sample,
                stamps_ns,
                rates,
                (f if g else None for f, g in zip(forces, given, strict=True)),
            )
        )


def rate_of(imu: Any) -> Vector | None:
    """An Imu message's angular velocity, unless it is marked as not given."""
    rate = imu.angular_velocity
    return None if imu.angular_velocity_covariance[0] < 0 else (rate.x, rate.y, rate.z)


def acceleration_of(imu: Any) -> Vector | None:
    """Many drivers without an accelerometer leave it at zero, and do not mark it."""
    force = imu.linear_acceleration
    given = imu.linear_acceleration_covariance[0] >= 0 and (force.x or force.y or force.z)
    return (force.x, force.y, force.z) if given else None
