"""Picks the stretches of a long recording that turn most, to bound a calibration's cost."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import cv2
import numpy as np

from pnec_ros.base.arrays import Gray
from pnec_ros.sources.recording import LazyImage, Recording

MOST_FRAMES, MOST_PIXELS = 500, 1.0e9
STRETCHES, PROBES, PROBE_STEP = 5, 20, 2
MOST_STREAMED = 2000
"""A bag cannot be skipped through, so only so many of its frames are looked at."""


def calibration_frames(
    recording: Recording, frames: range, pixels: int
) -> tuple[Iterator[tuple[int, Gray]], int]:
    """Stamps and images, and how many."""
    frames = frames[:MOST_STREAMED] if recording.has_topics else frames
    budget = int(min(MOST_FRAMES, max(MOST_PIXELS / pixels, 100)))
    if len(frames) <= budget:
        return _read(recording, [frames]), len(frames)
    length = max(budget // STRETCHES, 50)
    starts = np.unique(
        np.linspace(0, len(frames) - length, min(PROBES, len(frames) // length)).astype(int)
    )
    probes = [frames[k + length // 2 :: PROBE_STEP][:2] for k in starts]
    images = [
        cv2.resize(gray, (160, 120), interpolation=cv2.INTER_AREA)
        for _, gray in _read(recording, probes)
    ]
    shifts = [_shift(*pair) for pair in zip(images[::2], images[1::2], strict=False)]
    best = sorted(starts[np.argsort(shifts, kind="stable")[::-1][: budget // length]])
    return _read(recording, [frames[k : k + length] for k in best]), length * len(best)


def _shift(before: Any, after: Any) -> float:
    """How far the view has moved as a whole, which takes a turn."""
    shift, response = cv2.phaseCorrelate(before.astype(np.float32), after.astype(np.float32))
    return float(np.nan_to_num(min(np.hypot(shift[0], shift[1]), 8.0) * (response > 0.1)))


def _read(recording: Recording, stretches: list[range]) -> Iterator[tuple[int, Gray]]:
    images: Iterator[LazyImage] = recording.images()
    position, last_ns = 0, None
    for stretch in stretches:
        if recording.images_from and stretch.start > position:
            images = recording.images_from(stretch.start)
            position = stretch.start
        end = stretch[-1] + 1
        for stamp_ns, decode in islice(
            images, stretch.start - position, end - position, stretch.step
        ):
            if stamp_ns != last_ns:
                yield stamp_ns, decode()
            last_ns = stamp_ns
        position = end
