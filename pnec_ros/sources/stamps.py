"""The times of a stream of ROS messages, whose driver may leave the stamps at zero."""

from collections.abc import Sequence
from typing import Any

YEAR_NS = 365 * 86400 * 10**9
"""A stamp below this is from a clock that counts from zero, as KITTI's or a simulator's."""


def header_stamp_ns(message: Any) -> int:
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)


def counts_from_zero(stamp_ns: int) -> bool:
    return 0 < stamp_ns < YEAR_NS


class Stamps:
    """A stamp of zero is a time where a clock starts or loops there. Otherwise it means that the
    message was not stamped, and the time of recording or receipt takes its place."""

    def __init__(self, first_zero_is_a_time: bool = True) -> None:
        self._zero_is_a_time = first_zero_is_a_time

    @classmethod
    def for_recording(cls, first_stamps_ns: Sequence[int]) -> "Stamps":
        """In a recording, the second stamp tells what a first one of zero means."""
        return cls(len(first_stamps_ns) > 1 and counts_from_zero(first_stamps_ns[1]))

    def of(self, stamp_ns: int, fallback_ns: int) -> int:
        stamped = stamp_ns or self._zero_is_a_time
        self._zero_is_a_time = counts_from_zero(stamp_ns)
        return stamp_ns if stamped else fallback_ns


def recorded_stamps(stamps_and_fallbacks_ns: Sequence[tuple[int, int]]) -> list[int]:
    stamps = Stamps.for_recording([stamp_ns for stamp_ns, _ in stamps_and_fallbacks_ns[:2]])
    return [stamps.of(*pair) for pair in stamps_and_fallbacks_ns]
