"""Declares a setting once: YAML, ROS parameters and the docs are all made from it."""

from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, cast

Value = TypeVar("Value", bool, int, float, str)


@dataclass(frozen=True)
class Spec:
    """What a setting means and which values it takes."""

    default: Any
    description: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()

    @property
    def automatic(self) -> bool:
        """A number that is found by itself while it is "auto"."""
        return self.default == "auto" and self.limits is not None

    @property
    def kind(self) -> type:
        return float if self.automatic else type(self.default)

    def check(self, name: str, value: Any) -> None:
        kind = self.kind
        if self.automatic and value == "auto":
            return
        accepted = (int, float) if kind is float else kind
        if not isinstance(value, accepted) or isinstance(value, bool) != (kind is bool):
            wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
            raise ValueError(f"{name} must be {wanted[kind]}, not {value!r}")
        if self.limits and not self.limits[0] <= cast(float, value) <= self.limits[1]:
            low, high = self.limits
            raise ValueError(f"{name} must be between {low:g} and {high:g}, not {value}")
        if self.choices and value not in self.choices:
            raise ValueError(f"{name} must be one of {', '.join(self.choices)}, not {value!r}")

    def parse(self, name: str, value: Any) -> Any:
        """From a command line, which gives text, or from ROS, which guesses at a type."""
        kind = self.kind
        if kind is str and isinstance(value, bool | int | float):
            value = str(value).lower()
        elif kind is not str and isinstance(value, str):
            with suppress(ValueError, KeyError):
                value = (
                    {"true": True, "false": False}[value.lower()] if kind is bool else kind(value)
                )
        elif self.choices and isinstance(value, str):
            value = value.lower()
        self.check(name, value)
        return value

    def text(self) -> str:
        """The default, as `parse` takes it."""
        return str(self.default).lower() if isinstance(self.default, bool) else str(self.default)


def setting(
    default: Value,
    description: str,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
) -> Value:
    """A field of a `Settings` dataclass."""
    spec = Spec(default, description, unit, limits, choices)
    return field(default=default, metadata={"spec": spec})


@dataclass(frozen=True)
class Settings:
    """A group of settings that refuses a bad value when it is made."""

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            spec.check(name, getattr(self, name))
            # One type per setting, or each kernel would compile again for `2` after `2.0`.
            if isinstance(getattr(self, name), int):
                object.__setattr__(self, name, spec.kind(getattr(self, name)))

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        return {entry.name: entry.metadata["spec"] for entry in fields(cls)}
