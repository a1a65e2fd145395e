"""Notices a visual step that jumps while the gyro goes on smoothly, as for a damaged image.

A spike of the gyro's own is the other way round, and a real jolt shows in both.
"""

import math

from pnec_ros.base.arrays import Floats, length

LEAST_JUMP_RAD, JUMP_RATIO = math.radians(0.3), 3.0
"""A step jumps if it differs from the last by this angle, and by this many times as much as the
gyro's does."""


class ImageJumps:
    def __init__(self) -> None:
        self._last_turns: tuple[Floats, Floats] | None = None
        self._has_jumped = False

    def add(self, seen: Floats, by_gyro: Floats) -> bool:
        """Whether this step has jumped, or the last one has, which shares an image with it."""
        last_seen, last_by_gyro = self._last_turns or (seen, by_gyro)
        self._last_turns, had_jumped = (seen, by_gyro), self._has_jumped
        allowed = max(LEAST_JUMP_RAD, JUMP_RATIO * length(by_gyro - last_by_gyro))
        self._has_jumped = length(seen - last_seen) > allowed
        return self._has_jumped or had_jumped
