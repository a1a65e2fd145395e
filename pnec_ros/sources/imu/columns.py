"""Tells from a log's header which columns hold the time, the rates and the accelerations."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from pnec_ros.base.errors import InputError, suggestion
from pnec_ros.inertial.accelerometer import GRAVITY

NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}
_TIME_UNITS = {
    "ns": r"ns|nsecs?|nanos?|nanosec\w*",
    "us": r"us|µs|μs|usecs?|micros|microsec\w*",
    "ms": r"ms|msecs?|millis|millisec\w*",
    "s": r"s|secs?|seconds?",
}
_AXES = {"x": 0, "y": 1, "z": 2, "0": 0, "1": 1, "2": 2, "roll": 0, "pitch": 1, "yaw": 2}
_RATE = re.compile(r"gyr|omega|\bang\w* ?(vel|rate|speed)|rot\w* ?rate|^(g|w|w rs s|as|rate)$")
_FORCE = re.compile(r"\bacc|^(a|a rs s|g f)$")
_OTHER = re.compile(
    r"bias|drift|offset|cov|\bvar|sigma|\bstd|mag|grav|user|temp|setpoint|command|orient|attitude"
    r"|euler|angle|quat|\bpos|accuracy|angular acc|^(b|m|p|q|v|axis)\b"
)
_CLOCK = re.compile(r"time|stamp|elapsed|zeit|^(t|ts|secs?|seconds|millis|micros)\b")
_DEGREES, _RADIANS = re.compile(r"deg|°|\ufffd|dps"), re.compile(r"\brad")
_UNIT_WORDS = re.compile(r"( (rad|rads|deg|degs|dps|rps|s|sec|per|m s2|m s 2|mps2|ms2|mss|g))+$")


class Triple(NamedTuple):
    columns: tuple[int, ...]
    factor: float = 1.0
    """To SI units."""


class Columns(NamedTuple):
    clock: int
    unit_ns: int | None
    """None if the header does not say."""
    rates: Triple
    forces: Triple | None = None
    fraction: int | None = None
    """Of nanoseconds to add, as in a ROS stamp."""


class _Name(NamedTuple):
    words: str
    stem: str
    """The words without the axis and the unit."""
    axis: int | None
    unit: str

    @classmethod
    def parse(cls, text: str) -> "_Name":
        text = re.sub(r"[\[(]([012xyz])[\])]", r" \1 ", text)
        unit = " ".join(re.findall(r"[\[(](.*?)[\])]", text)).lower()
        bare = re.sub(r"([a-z])([A-Z])", r"\1 \2", re.sub(r"[\[(].*?[\])]", " ", text))
        words = " ".join(re.findall(r"[^\W_]+", bare.lower()))
        stem = _UNIT_WORDS.sub("", words)
        unit = unit or words[len(stem) :]
        stem = re.sub(r" axis\b|^axis (?=[xyz]$)", "", stem)
        # The axis may be glued on, as in gx, xgyro and gFx.
        stem = re.sub(r"^([xyz])(?=gyr|acc|mag)", r"\1 ", stem)
        stem = re.sub(r"\b(gyro?|acc\w*?|omega|rate|mag|[gwamf])([xyz012])$", r"\1 \2", stem)
        parts = stem.split()
        if (
            place := next((k for k in reversed(range(len(parts))) if parts[k] in _AXES), None)
        ) is None:
            return cls(words, stem, None, unit)
        axis = _AXES[parts.pop(place)]
        return cls(words, " ".join(parts), axis, unit)

    @property
    def kind(self) -> str:
        """rate, force, clock, other, or nothing if the name does not tell."""
        per_second = re.search(r"/ ?s|s\^?-1|\b[dr]ps|^ \w+ s", self.unit)
        if self.axis is None and _CLOCK.search(self.words):
            return "clock"
        if _OTHER.search(self.stem):
            return "other"
        if _RATE.search(self.stem) or (
            per_second and re.search("rad|deg|°|\ufffd|[dr]ps", self.unit)
        ):
            return "rate"
        if _FORCE.search(self.stem) or re.search(r"m[/ ]s\^?-?[2²]|^ ?g$", self.unit):
            return "force"
        return "other" if self.unit else ""

    @property
    def factor(self) -> float:
        if self.kind == "force":
            return GRAVITY if self.stem == "g f" or re.fullmatch(r" ?gs?", self.unit) else 1.0
        # A flight controller's log is in degrees a second, unless it says otherwise.
        usual = re.match("gyro (adc|unfilt)", self.stem) and not _RADIANS.search(
            f"{self.unit} {self.stem}"
        )
        return math.radians(1) if usual or _DEGREES.search(f"{self.unit} {self.stem}") else 1.0

    @property
    def unit_ns(self) -> int | None:
        for text in (self.unit, self.words):
            for unit, pattern in _TIME_UNITS.items():
                if re.search(rf"\b({pattern})\b", text):
                    return NANOSECONDS[unit]
        return None


def by_name(header: Sequence[str], origin: object) -> Columns | None:
    """None if the names say nothing against the usual order: a time, rates, accelerations."""
    names = list(map(_Name.parse, header))
    clocks = [k for k, name in enumerate(names) if name.kind == "clock"]
    clock = next((k for k in clocks if "header stamp" in names[k].words), next(iter(clocks), 0))
    rates, forces = _triples(names, "rate"), _triples(names, "force")
    for preferred in ("gyr", "gyro adc"):
        rates = {stem: each for stem, each in rates.items() if preferred in stem} or rates
    if not rates and (unnamed := _triples(names, "")).keys() == {""}:
        rates = unnamed
    if len(rates) == 1 and clock not in (triple := next(iter(rates.values()))).columns:
        following = names[clock + 1].words if clock + 1 < len(names) else ""
        split = names[clock].unit_ns == NANOSECONDS["s"] and re.search(
            r"\b(nanosec|nsecs?)$", following
        )
        return Columns(
            clock,
            names[clock].unit_ns,
            triple,
            next(iter(forces.values()), None),
            clock + 1 if split else None,
        )
    if (
        not rates
        and not clock
        and len(names) in (4, 7)
        and all(name.kind in ("", "rate") for name in names[1:4])
    ):
        in_order = Triple((1, 2, 3), names[1].factor), next(iter(forces.values()), None)
        return Columns(0, names[0].unit_ns, *in_order) if len(names) == 4 or forces else None
    cause = "has several sets of rates" if len(rates) > 1 else "names no gyro's three rates"
    raise InputError(f"the header of {origin} {cause}; {how_to_choose(header)}")


def by_choice(choice: str, header: Sequence[str], origin: object) -> Columns:
    """`choice` lists names, or numbers from 1. Any of them may end in a unit in brackets."""
    columns, names = [], []
    for item in map(str.strip, choice.split(",")):
        bare = item if item in header else re.sub(r"\s*[\[(][^\[(]*[\])]$", "", item)
        if bare in header:
            columns.append(header.index(bare))
        elif bare.isdecimal() and 1 <= int(bare) <= len(header):
            columns.append(int(bare) - 1)
        else:
            raise InputError(f"{origin} has no column {item}; {suggestion(item, header)}")
        names.append(_Name.parse(item if bare != item else header[columns[-1]]))
    if len(columns) not in (4, 7) or len(set(columns)) < len(columns):
        raise InputError(
            f"--imu-columns needs four or seven different columns; {how_to_choose(header)}"
        )
    forces = Triple(tuple(columns[4:]), names[4].factor) if columns[4:] else None
    return Columns(
        columns[0], names[0].unit_ns, Triple(tuple(columns[1:4]), names[1].factor), forces
    )


def how_to_choose(header: Sequence[str]) -> str:
    listed = ", ".join(f"{k} {name[:40]}".strip() for k, name in enumerate(header[:60], start=1))
    return (
        f"its columns are {listed}. Choose the time, the three rates and any accelerations with "
        "--imu-columns (imu_columns:= in a launch), as in 1,5,6,7"
    )


def _triples(names: Sequence[_Name], kind: str) -> dict[str, Triple]:
    """By their common stem. A stem that names an axis twice stands for two sets."""
    groups: dict[str, dict[int, int]] = {}
    for k, name in enumerate(names):
        if name.kind == kind and name.axis is not None:
            stem = name.stem if name.axis not in groups.get(name.stem, ()) else f"{name.stem} again"
            groups.setdefault(stem, {})[name.axis] = k
    return {
        stem: Triple((axes[0], axes[1], axes[2]), names[axes[0]].factor)
        for stem, axes in groups.items()
        if len(axes) == 3
    }
