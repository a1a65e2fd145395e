"""Reads an IMU's log line by line: a table of any phone app or flight controller, or a .gcsv."""

import csv
import math
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path

import numpy as np

from pnec_ros.base.errors import InputError
from pnec_ros.base.text import Row, split_fields, stream_lines
from pnec_ros.inertial.accelerometer import GRAVITY
from pnec_ros.sources.imu.columns import (
    NANOSECONDS,
    Columns,
    Triple,
    by_choice,
    by_name,
    how_to_choose,
)
from pnec_ros.sources.imu.recorded import NO_ACCELERATION, RecordedGyro

MOST_BYTES, MOST_SAMPLES, MOST_HEADER_LINES = 4 << 30, 10_000_000, 1000
SAMPLED_ROWS = 200
SHORTEST_STEP_NS = 66_000
"""Unless the header says, the time's unit is that at which the gyro runs at 15 to 15,000 Hz."""
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d+)?$|[-+]?(nan|inf)$", re.IGNORECASE)
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d[.,]?\d*) ?(Z|[-+]\d\d:?\d\d)?$")
Line = tuple[int, list[str]]
Splitter = Callable[[str], list[str]]


def read_log(path: Path, choice: str = "") -> RecordedGyro:
    """`choice` is what --imu-columns says."""
    lines = stream_lines(path, MOST_BYTES)
    preamble, first = _find_first_row(path, lines)
    split = _splitter(first[1])
    rest = ((number, split(line.partition("#")[0])) for number, line in chain([first], lines))
    rows = (row for row in rest if any(row[1]))
    head = list(islice(rows, SAMPLED_ROWS))
    width = max(len(fields) for _, fields in head[:2])
    header = _header(preamble, width)
    if not header and not any(any(fields[width - 1 :]) for _, fields in head):
        header, width = _header(preamble, width - 1), width - 1  # Each row ends in a delimiter.
    if choice:
        columns = by_choice(choice, header or [""] * width, path)
    else:
        columns = (header and by_name(header, path)) or _by_position(
            path, head, header or [""] * width
        )
    scales = _gcsv_scales(path, preamble)
    unit_ns = Decimal(scales["tscale"]) * 10**9 if "tscale" in scales else columns.unit_ns
    stamps_ns, values = _read_rows(
        path, chain(head, rows), width, columns, unit_ns or _unit_ns(head, columns.clock)
    )
    if len(stamps_ns) > 1 and (np.diff(stamps_ns) > 0).mean() < 0.1:
        raise InputError(
            f"the stamps in {path} do not advance; write them without thousands separators, or "
            "choose their column with --imu-columns"
        )
    values[:, :3] *= float(scales.get("gscale", columns.rates.factor))
    if columns.forces:
        values[:, 3:] *= (
            GRAVITY * float(scales["ascale"]) if "ascale" in scales else columns.forces.factor
        )
    return RecordedGyro(
        stamps_ns, values[:, :3], accelerations=values[:, 3:] if columns.forces else None
    )


def _find_first_row(
    path: Path, lines: Iterator[tuple[int, str]]
) -> tuple[list[str], tuple[int, str]]:
    """A line of settings may hold numbers too, but it begins with a name, and is not as wide as
    the line before it."""
    preamble: list[str] = []
    for number, line in islice(lines, MOST_HEADER_LINES):
        fields = _splitter(line)(line.partition("#")[0])
        numeric = [bool(_NUMBER.match(each) or _DATE.match(each)) for each in fields]
        titles = _splitter(line)(preamble[-1]) if preamble else []
        titled = len(titles) == len(fields) and not any(map(_NUMBER.match, titles))
        if (numeric[:1] == [True] and len(fields) > 1) or (titled and sum(numeric) >= 4):
            return preamble, (number, line)
        if line.strip():
            preamble.append(line)
    raise InputError(f"{path} has no line of numbers; is it the right file?")


def _delimiter(line: str) -> str | None:
    """Commas between spaces are decimal ones."""
    by_commas = line.count(",") >= 3 and not re.search(r"\d,\d+ +-?\d", line)
    return (
        ";"
        if ";" in line
        else ","
        if by_commas and not re.search(r"\d\t", line)
        else "\t"
        if "\t" in line
        else None
    )


def _splitter(line: str) -> Splitter:
    def split(text: str) -> list[str]:
        text = text if delimiter == "," else text.replace(",", ".")
        return [each.strip(" \t\"'") for each in text.split(delimiter)]

    delimiter = _delimiter(line.partition("#")[0])
    return split


def _header(preamble: list[str], width: int) -> list[str]:
    """The last line above the numbers that has a name for each column. Units may follow it."""
    found: list[list[str]] = []
    for line in preamble[-3:]:
        line = line.strip().lstrip("#%/ ")
        glued = re.sub(r"\s+(?=[\[(])|\s+(?=[^\[(]*[\])])|\s+(?=[xyzXYZ]\b)", "_", line)
        ways = [
            next(csv.reader([line[:100_000]], delimiter=each, skipinitialspace=True))
            for each in ",;\t"
        ]
        for names in (*ways, line.split(), split_fields(glued)):
            if len(names := names[: -1 if names[-1:] == [""] else None]) == width:
                names = [name.strip() for name in names]
                # A row that is commented out, or begins with a spreadsheet's error, is no header.
                if sum(bool(_NUMBER.match(each)) for each in names) < width / 2:
                    found.append(names)
                break
    if len(found) > 1 and _are_units(found[-1], found[-2]):
        return [f"{name} ({unit.strip('[]()')})" for name, unit in zip(*found[-2:], strict=True)]
    return found[-1] if found else []


def _are_units(line: list[str], above: list[str]) -> bool:
    """Names differ from each other, while three axes share a unit."""
    repeats = len(set(line)) < len(line) and len(set(above)) == len(above)
    return repeats or ("/s" in "".join(line) and "/s" not in "".join(above))


def _by_position(path: Path, head: list[Line], header: list[str]) -> Columns:
    """A time and three rates. Of seven columns, the three that show gravity are the forces."""

    def shows_gravity(first: int) -> bool:
        triples = [fields[first : first + 3] for _, fields in head]
        sizes = [math.hypot(*map(float, each)) for each in triples if all(map(_NUMBER.match, each))]
        return bool(sizes and abs(np.median(sizes) / GRAVITY - 1) < 0.25)

    if len(header) < 4:
        raise InputError(f"{path} has {len(header)} columns, and needs a time and three rates")
    before = shows_gravity(1)
    after = len(header) >= 7 and shows_gravity(4)
    if len(header) == 7 and before and not after:
        return Columns(0, None, Triple((4, 5, 6)), Triple((1, 2, 3)))
    if any(header) and not after:
        raise InputError(
            f"the header of {path} names no gyro's three rates; {how_to_choose(header)}"
        )
    return Columns(0, None, Triple((1, 2, 3)), Triple((4, 5, 6)) if after else None)


def _gcsv_scales(path: Path, preamble: list[str]) -> dict[str, str]:
    """Gyroflow's: to seconds, to rad/s and to g."""
    pairs = (split_fields(line) for line in preamble)
    scales = {
        each[0].lower(): each[-1]
        for each in pairs
        if each and re.fullmatch("[tga]scale", each[0].lower())
    }
    for name, value in scales.items():
        if not (_NUMBER.match(value) and 0 < abs(float(value)) < 1e6):
            raise InputError(f"{path}: {name} is {value[:40]!r}, which is no scale; correct it")
    return scales


def _unit_ns(head: list[Line], clock: int) -> int:
    times = [
        float(fields[clock])
        for _, fields in head
        if any(map(_NUMBER.match, fields[clock : clock + 1]))
    ]
    step = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else 0.0
    # A Unix time tells its unit by its size, however slow the gyro.
    by_size = (
        unit
        for unit in NANOSECONDS.values()
        if times and 1e18 < times[0] * unit < 4e18 and step * unit > 1e3
    )
    by_step = (unit for unit in NANOSECONDS.values() if step * unit > SHORTEST_STEP_NS)
    return next(chain(by_size, by_step), 10**9)


def _read_rows(
    path: Path, rows: Iterable[Line], width: int, columns: Columns, unit_ns: int | Decimal
) -> tuple[np.ndarray, np.ndarray]:
    """A row without rates is another sensor's. A broken last one is where the logger stopped."""
    stamps, values, broken = array("q"), array("d"), None
    for number, fields in rows:
        if broken:
            raise broken
        try:
            if any(fields[width:]) or (
                len(fields) < width and len(fields) <= max(columns.rates.columns)
            ):
                raise ValueError(f"it has {len(fields)} values, not {width}")
            if all(rates := [fields[k] for k in columns.rates.columns]):
                forces = (
                    [fields[k] for k in columns.forces.columns if k < len(fields)]
                    if columns.forces
                    else []
                )
                numbers = [
                    *map(float, rates),
                    *(map(float, forces) if len(forces) == 3 and all(forces) else NO_ACCELERATION),
                ]
                stamp_ns = _stamp_ns(fields[columns.clock], unit_ns)
                stamps.append(stamp_ns + (int(fields[columns.fraction]) if columns.fraction else 0))
                values.extend(numbers)
        except (ValueError, ArithmeticError, IndexError) as error:
            broken = Row(path, number, fields).error(
                str(error)[:100]
                if isinstance(error, ValueError)
                else "its time is no number in range"
            )
        if len(stamps) > MOST_SAMPLES:
            raise InputError(f"{path} has over {MOST_SAMPLES} samples; cut it to the video's time")
    if not stamps:
        raise broken or InputError(f"{path} has no row with three rates; is it the right file?")
    return np.frombuffer(stamps, np.int64), np.frombuffer(values).reshape(-1, 6)


def _stamp_ns(text: str, unit_ns: int | Decimal) -> int:
    """Exact: a float would lose the nanoseconds."""
    if date := _DATE.match(text):
        zone = (date[3] or "Z").replace(":", "").replace("Z", "+0000")
        minutes = int(zone[:3]) * 60 + int(zone[0] + zone[3:])
        return (
            int(np.datetime64(f"{date[1]}T{date[2]}", "ns").astype(np.int64)) - minutes * 60 * 10**9
        )
    if not abs(stamp := Decimal(text) * unit_ns) < 2**61:
        raise OverflowError
    return round(stamp)
