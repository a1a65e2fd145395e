"""The one error that bad input raises."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Its message is one line that names the cause and the remedy."""

    def __str__(self) -> str:
        return printable(": ".join(map(str, self.args)))


def printable(text: str) -> str:
    """With newlines and escape codes spelled out, so that a name in a file cannot forge a line of
    the log or take over the terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def one_line(error: BaseException) -> str:
    return printable(" ".join(str(error).split())) or type(error).__name__


def suggestion(wrong: object, known: Iterable[str]) -> str:
    names = list(known)
    nearest = difflib.get_close_matches(str(wrong), names, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]}?" if nearest else f"use one of {', '.join(names)}"
