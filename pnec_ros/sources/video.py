"""Reads a video file as a recording, with OpenCV."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from pnec_ros.base.arrays import Gray
from pnec_ros.base.errors import InputError
from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.geometry.camera import check_image_size
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.recording import LazyImage, Recording, no_calibration

SUFFIXES = (
    ".mp4",
    ".avi",
    ".mkv",
    ".mov",
    ".webm",
    ".m4v",
    ".mpg",
    ".mpeg",
    ".mts",
    ".ogv",
    ".wmv",
)
"""These are taken for videos even if they don't open, so that the error says so."""


def matches(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() in SUFFIXES:
        return path.is_file()
    with path.open("rb") as file:
        if b"\0" not in file.read(4096):  # FFmpeg would draw a text, or follow a playlist.
            return False
    video = _open(path)
    moving = video.grab() and video.grab()
    video.release()
    return moving


def _open(path: Path) -> cv2.VideoCapture:
    video = cv2.VideoCapture(str(path))
    video.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # Its default differs between OpenCV's versions.
    return video


def load(path: Path, options: SourceOptions) -> Recording:
    video = _open(path)
    if not video.isOpened():
        raise InputError(f"{path} does not open as a video; repair it, or convert it with ffmpeg")
    count = max(int(video.get(cv2.CAP_PROP_FRAME_COUNT)), 0)
    fps = video.get(cv2.CAP_PROP_FPS)
    turn_deg = round(video.get(cv2.CAP_PROP_ORIENTATION_META) / 90) % 4 * 90
    across, down = video.get(cv2.CAP_PROP_SAR_NUM), video.get(cv2.CAP_PROP_SAR_DEN)
    try:
        check_image_size(
            int(video.get(cv2.CAP_PROP_FRAME_WIDTH)), int(video.get(cv2.CAP_PROP_FRAME_HEIGHT))
        )
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    finally:
        video.release()

    def calibration(width: int, height: int) -> Calibration:
        raise no_calibration(f"the video {path}")

    fps = fps if fps > 0 else options.fps
    slowed = 1.0 if options.fps == SourceOptions.fps else options.fps / fps
    images = partial(_lazy_images, path, count, fps, slowed)
    aspect = across / down if 0.2 * down < across < 5 * down else 1.0
    return Recording(
        path.name,
        count,
        images,
        calibration,
        images_from=images,
        turn_deg=turn_deg,
        has_clock=False,
        pixel_aspect=aspect,
    )


def _lazy_images(
    path: Path, count: int, fps: float, slowed: float, first: int = 0
) -> Iterator[LazyImage]:
    """The video plays `slowed` times slower than it was filmed."""
    video = _open(path)
    if first:
        video.set(cv2.CAP_PROP_POS_FRAMES, first)

    def decode() -> Gray:
        decoded, image = video.retrieve()
        if not decoded:
            raise InputError(f"{path} has a corrupt frame; repair it with ffmpeg")
        return np.asarray(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), np.uint8)

    step_ns = round(1e9 / fps)
    stamp_ns, read = (first - 1) * step_ns, first
    try:
        while video.grab():
            stated_ns = round(video.get(cv2.CAP_PROP_POS_MSEC) * 1e6)
            stamp_ns = stated_ns if stated_ns > stamp_ns else stamp_ns + step_ns
            read += 1
            yield round(stamp_ns / slowed), decode
    finally:
        video.release()
    # Containers only estimate their count, from the duration.
    if max(read, stamp_ns / step_ns + 1) < 0.98 * count - 1:
        raise InputError(
            f"{path} ends after {read} of its {count} frames; it is cut short, so copy it again"
        )
