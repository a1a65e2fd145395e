"""Text files as people save them. Every text format that we read comes in through here."""

import codecs
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from decimal import Decimal, DecimalException
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import yaml

from pnec_ros.base.errors import InputError, one_line

MAX_SETTINGS_BYTES = 1 << 20
MAX_TABLE_BYTES = 1 << 28
LONGEST_LINE = 1 << 16
MOST_ALIASED = 20_000
"""Values and characters."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECIMAL_COMMAS = re.compile(r"[^.]*\d,\d[^.]*")
_NUMBER = re.compile(r"[-+]?\.?\d|[-+]?(nan|inf)$", re.IGNORECASE)


def read_text(path: Path, limit: int = MAX_SETTINGS_BYTES) -> str:
    with _opened(path, limit, newline="") as file:
        return re.sub(r"\r\r\n|\r\n?", "\n", _plain(file.read()))


def stream_lines(path: Path, limit: int) -> Iterator[tuple[int, str]]:
    """Each line with its number, without holding the file in memory."""
    with _opened(path, limit, newline=None) as file:
        for number, line in enumerate(iter(partial(file.readline, LONGEST_LINE), ""), start=1):
            if len(line) == LONGEST_LINE:
                raise InputError(f"{path}, line {number}, is endless; is it the right file?")
            yield number, _plain(line.rstrip("\n"))


@contextmanager
def _opened(path: Path, limit: int, newline: str | None) -> Iterator[TextIO]:
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file; check the path")
        if (size := path.stat().st_size) > limit:
            raise InputError(
                f"{path} has {size} bytes, over the limit of {limit >> 20} MiB; "
                "is it the right file?"
            )
        with path.open("rb") as file:
            start = file.read(4)
        encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
        if encoding == "utf-8-sig" and b"\0" in start[:2]:
            encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
        # Only comments and units hold more than ASCII, so their code page does not matter.
        with path.open(encoding=encoding, errors="replace", newline=newline) as text:
            yield text
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}); check its permissions"
        ) from None


def _plain(text: str) -> str:
    return text.replace("\u00a0", " ").replace("\u2212", "-").rstrip("\x1a")


def split_fields(line: str) -> list[str]:
    """On commas, semicolons or white space."""
    if _DECIMAL_COMMAS.fullmatch(line) and re.search(r"[^,\s][;\s]+[^,\s]", line):
        line = line.replace(",", ".")
    return re.sub(r"[,;\"']", " ", line).split()


@dataclass(frozen=True)
class Row:
    """A line of a table, which knows where it stands."""

    path: Path
    line: int
    fields: list[str]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}; correct or remove that line")

    def text(self, column: int) -> str:
        if column >= len(self.fields):
            raise self.error(f"it has {len(self.fields)} values, and needs {column + 1}")
        return self.fields[column]

    def numbers(self, start: int, stop: int) -> list[float]:
        self.text(stop - 1)
        try:
            return to_numbers(self.fields[start:stop])
        except ValueError as error:
            raise self.error(str(error)) from None

    def stamp_ns(self, column: int, unit_ns: int) -> int:
        """Exact: a float would lose the nanoseconds."""
        self.numbers(column, column + 1)
        try:
            stamp = Decimal(self.fields[column]) * unit_ns
        except DecimalException:
            raise self.error(f"{self.fields[column]} is not a time") from None
        if not abs(stamp) < 2**62:
            raise self.error(f"the time {self.fields[column]} is out of range")
        return round(stamp)


def to_numbers(values: Iterable[Any]) -> list[float]:
    numbers = []
    for value in values:
        try:
            numbers.append(float(value))
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"{str(value)[:40]!r} is not a number") from None
        if not math.isfinite(numbers[-1]):
            raise ValueError(f"{value} is not a finite number")
    return numbers


def read_table(path: Path, columns: int | None = None) -> tuple[str, list[Row]]:
    """The header, which is all before the first line of numbers, and rows of equal length."""
    header: list[str] = []
    rows: list[Row] = []
    title: list[str] = []
    for number, line in enumerate(read_text(path, MAX_TABLE_BYTES).split("\n"), start=1):
        fields = split_fields(line.partition("#")[0].strip())
        if fields and (rows or _NUMBER.match(fields[0])):
            rows.append(Row(path, number, fields))
        elif not rows:
            header.append(line)
            title = fields
    if not rows:
        raise InputError(f"{path} has no line of numbers; is it the right file?")
    # A line that is as long as a row, and ends in a number, is a broken row and no header.
    if len(title) >= max(len(rows[0].fields), 2) and _NUMBER.match(title[-1]):
        raise Row(path, rows[0].line - 1, title).error(f"{title[0]!r} is not a number")
    expected = columns or Counter(len(row.fields) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.fields) != expected:
            raise row.error(f"it has {len(row.fields)} values, not {expected}")
    return "\n".join(header), rows


class _Loader(yaml.SafeLoader):
    """Safe YAML that takes OpenCV's matrices and 1e-6, and refuses a key given twice."""

    aliased = 0

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if key.tag == "tag:yaml.org,2002:merge":
                raise ValueError("merge keys (<<) are not read")
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise ValueError(
                        f"{key.value} is given again on line {key.start_mark.line + 1}"
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def compose_node(self, parent: Any, index: Any) -> Any:
        # Aliases blow a small file up to gigabytes as soon as anything prints it.
        if self.check_event(yaml.AliasEvent):
            named = self.anchors.get(self.peek_event().anchor)
            if isinstance(named, yaml.CollectionNode) and not all(
                isinstance(item, yaml.ScalarNode) for item in named.value
            ):
                raise ValueError("an alias may stand only for a value or a flat list")
            self.aliased += len(named.value) + 10 if named else 0
            if self.aliased > MOST_ALIASED:
                raise ValueError("its aliases stand for too much; write the values out")
        return super().compose_node(parent, index)


def _opencv_matrix(loader: Any, node: Any) -> Any:
    return loader.construct_mapping(node, deep=True)


for _tag in ("opencv-matrix", "opencv-nd-matrix"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _opencv_matrix)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+.0123456789"),
)


def _parse_yaml(text: str) -> Any:
    """YAML forbids tabs, so take the width at which they line up."""
    for width in (2, 4) if "\t" in text else ():
        with suppress(yaml.YAMLError):
            return yaml.load(text.expandtabs(width), _Loader)
    return yaml.load(text.expandtabs(8), _Loader)


def read_yaml(path: Path) -> dict[Any, Any]:
    text = re.sub(r"(?m)^[ \t]*%YAML[: ]1\.\d", "", read_text(path), count=1)
    # OpenCV needs no space after a colon.
    text = re.sub(r"(?m)^([ \t]*[A-Za-z_][\w.]*):(?=[^\s:/])", r"\1: ", text)
    # `ros2 topic echo` ends each message so. The first one counts.
    text = re.sub(r"(?ms)^(header:.*?)^---$.*", r"\1", text) if text.startswith("header:") else text
    text = re.sub(r"\n---\s*$", "\n", text)
    try:
        content = _parse_yaml(text)
    except Exception as error:  # PyYAML's constructors let many types through.
        cause = one_line(error).replace('in "<unicode string>", ', "at ")[:200]
        raise InputError(f"{path} is not valid YAML ({cause}); correct it") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path} must hold `name: value` pairs; is it the right file?")
    return content or {}
