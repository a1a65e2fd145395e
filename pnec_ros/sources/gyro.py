"""A recorded gyro, and the text files that hold one."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.errors import InputError
from pnec_ros.base.text import Row, read_table, split_fields

_UNITS_NS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
_RATE = re.compile(r"^(w|g|gyr|gyro|omega|rate)_?(rs_s_)?[xyz]\b|angular_velocity\W?[xyz]")
_CLOCK = re.compile(r"time|stamp|^t(_[a-z]+)?$")
NOT_GIVEN = np.array([-1.0, *[0.0] * 8])
"""REP 145's covariance for a field of an Imu message that holds no measurement."""
NO_RATES = "marks its angular velocity as not given, with a covariance of -1; name the gyro's topic"


@dataclass(frozen=True)
class RecordedGyro:
    stamps_ns: Integers
    rates: Floats
    R_camera_gyro: Floats | None = None
    offset_s: float | None = None
    """An image's stamp plus this is its time on the gyro's clock."""


def rate_of(imu: Any) -> tuple[float, float, float] | None:
    """An Imu message's angular velocity, unless it is marked as not given."""
    rate = imu.angular_velocity
    return None if imu.angular_velocity_covariance[0] < 0 else (rate.x, rate.y, rate.z)


def read_gyro(path: Path) -> RecordedGyro:
    """A stamp and three rates a line, which come first unless the header names them."""
    header, rows = read_table(path)
    title = next((line for line in reversed(header.lower().split("\n")) if line.strip()), "")
    names = split_fields(re.sub(r"\[.*?\]|\(.*?\)|#", "", title))
    named = [k for k, name in enumerate(names) if _RATE.search(name)]
    if len(named) != 3 or len(names) != len(rows[0].fields):
        named, clock = [1, 2, 3], 0
    else:
        clock = next((k for k, name in enumerate(names) if _CLOCK.search(name)), 0)
    unit_ns = _unit_ns(title, rows, clock)
    stamps_ns = np.array([row.stamp_ns(clock, unit_ns) for row in rows])
    if len(rows) > 1 and (np.diff(stamps_ns) > 0).mean() < 0.1:
        raise InputError(
            f"the stamps in {path} do not advance; put them first, without thousands separators"
        )
    return RecordedGyro(stamps_ns, np.array([[_rate(row, k) for k in named] for row in rows]))


def _rate(row: Row, column: int) -> float:
    """A NaN is left for the estimator to skip."""
    return np.nan if "nan" in row.text(column).lower() else row.numbers(column, column + 1)[0]


def _unit_ns(title: str, rows: list[Row], clock: int) -> int:
    """As the header says, or else that at which the gyro runs at 15 to 15,000 Hz."""
    if stated := re.search(r"(?:^[#\s\"]*[a-z]*|time|stamp|\bt)\s?[\[(_](ns|us|ms|s)\b", title):
        return _UNITS_NS[stated[1]]
    some = rows[:200]
    first, last = (row.numbers(clock, clock + 1)[0] for row in (some[0], some[-1]))
    step = (last - first) / max(len(some) - 1, 1)
    return next((unit for unit in _UNITS_NS.values() if step * unit > 6.6e4), 10**9)


def beside(path: Path) -> RecordedGyro:
    """The gyro file of a video or a folder."""
    stem, folder = (
        path.with_suffix("") if path.is_file() else path,
        path if path.is_dir() else path.parent,
    )
    places = [Path(f"{stem}{end}.csv") for end in (".gyro", ".imu", "_gyro", "_imu", "")]
    places += [
        each / f"{name}.csv"
        for each in dict.fromkeys((folder, path.parent))
        for name in ("gyro", "imu")
    ]
    for file in places:
        if file.is_file():
            return read_gyro(file)
    raise InputError(
        f"{path} has no gyro that we know of; "
        "name a file of stamps and rates with --imu (imu:= in a launch)"
    )
