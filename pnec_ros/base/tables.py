"""Tables, as Markdown for people and as CSV for programs."""

import csv
from collections.abc import Sequence
from pathlib import Path

Table = Sequence[Sequence[object]]
"""The first row is the header."""


def markdown(table: Table) -> str:
    rows = [[str(cell).replace("|", "\\|") for cell in row] for row in table]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)


def write_csv(path: Path, table: Table) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        csv.writer(file).writerows([_as_text(cell) for cell in row] for row in table)


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name such as `=cmd()` as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
