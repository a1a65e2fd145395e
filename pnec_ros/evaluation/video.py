"""The annotated video of a run."""

from pathlib import Path

import cv2

from pnec_ros.base.errors import InputError


def open_video(path: Path, fps: float, width: int, height: int) -> cv2.VideoWriter:
    codec = "mp4v" if path.suffix.lower() == ".mp4" else "MJPG"
    video = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*codec), fps, (width, height))
    if not video.isOpened():
        raise InputError(f"{path} cannot be written; check its folder, or try an .avi file")
    return video
