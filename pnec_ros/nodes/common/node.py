"""What our nodes share: parameters made from settings, and surviving a bad message."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.clock import Clock, ClockType
from rclpy.node import Node, PublisherEventCallbacks  # Its own module differs by distribution.

from pnec_ros.base.errors import InputError, one_line, printable
from pnec_ros.base.setting import Settings, Spec

Group = TypeVar("Group", bound=Settings)
REPEAT_AFTER_S = 5.0


class BaseNode(Node):
    batch_s = 0.0
    """A node that nobody waits for may let its messages gather for so long."""

    def __init__(self, name: str, **arguments: Any) -> None:
        super().__init__(name, **arguments)
        self.exit_code: int | None = None
        """Set to end the process."""
        self._wall_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._warned_at: dict[str, float] = {}

    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        """Without rclpy's watch for incompatible subscribers, which warn of it themselves. Each
        watch slows every turn of the executor."""
        options.setdefault("event_callbacks", PublisherEventCallbacks(use_default_callbacks=False))
        return super().create_publisher(*arguments, **options)

    def close(self) -> None:
        """End threads and finish files."""

    def every(self, seconds: float, callback: Callable[[], object]) -> Any:
        """A timer on the wall clock, which still runs when /clock has stopped."""
        return self.create_timer(seconds, callback, clock=self._wall_clock)

    def now_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def warn(self, kind: str, text: str) -> None:
        """One line for a fault, and not one for each of its frames."""
        now = time.monotonic()
        if now > self._warned_at.get(kind, -REPEAT_AFTER_S) + REPEAT_AFTER_S:
            self._warned_at[kind] = now
            self.get_logger().warning(printable(text))

    @contextmanager
    def surviving(self, what: str) -> Iterator[None]:
        """A live node never dies of one message."""
        try:
            yield
        except Exception as error:
            cause = one_line(error) if isinstance(error, ValueError) else repr(error)
            self.warn(what + "".join(filter(str.isalpha, cause))[:24], f"Skipped {what}: {cause}")

    def declare(self, defaults: Group, on_change: Callable[[Group], None] | None = None) -> Group:
        """Each setting becomes a parameter, which is read-only unless `on_change` is given."""
        values = {}
        for name, spec in defaults.specs().items():
            # rclpy's own range check would not say what is allowed, so ours comes first.
            default = getattr(defaults, name)
            descriptor = _descriptor(spec, not on_change)
            given = self.declare_parameter(name, default, ParameterDescriptor(dynamic_typing=True))
            try:
                values[name] = spec.parse(name, given.value)
            except ValueError as error:
                raise InputError(f"the parameter {error}") from None
            self.undeclare_parameter(name)
            self.declare_parameter(name, values[name], descriptor, ignore_override=True)
        current = replace(defaults, **values)

        def change(parameters: list[Any]) -> SetParametersResult:
            nonlocal current
            specs = defaults.specs()
            try:
                changes = {
                    each.name: specs[each.name].parse(each.name, each.value)
                    for each in parameters
                    if each.name in specs
                }
            except ValueError as error:
                return SetParametersResult(successful=False, reason=str(error))
            if changes and on_change:
                current = replace(current, **changes)
                on_change(current)
            return SetParametersResult(successful=True)

        self.add_on_set_parameters_callback(change)
        return current


def _descriptor(spec: Spec, read_only: bool) -> ParameterDescriptor:
    """Typed dynamically, so that `rate:=0` is as good as `rate:=0.0`. The spec checks the type."""
    description = f"{spec.description} [{spec.unit}]" if spec.unit else spec.description
    descriptor = ParameterDescriptor(
        description=description, read_only=read_only, dynamic_typing=True
    )
    if spec.choices:
        descriptor.additional_constraints = f"One of {', '.join(spec.choices)}"
    elif spec.limits and isinstance(spec.default, int):
        descriptor.integer_range = [
            IntegerRange(from_value=spec.limits[0], to_value=spec.limits[1])
        ]
    elif spec.limits and not spec.automatic:
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=spec.limits[0], to_value=spec.limits[1])
        ]
    return descriptor
