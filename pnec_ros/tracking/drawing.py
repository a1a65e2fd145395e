"""A frame with its tracks, their covariance ellipses and the world's axes."""

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.base.tracks import Tracks
from pnec_ros.geometry.rotations import R_BODY_OPTICAL

MAGNIFICATION = 40
"""A standard deviation is a tenth of a pixel or so, too small to see."""
LONGEST_AXIS_PX = 25
_SUBPIXEL_BITS = 4
_CIRCLE = np.array([f(np.linspace(0, 2 * np.pi, 16, endpoint=False)) for f in (np.cos, np.sin)])
_GREEN, _AMBER, _WHITE = (110, 240, 60), (40, 190, 255), (255, 255, 255)


def draw_tracks(gray: Gray, tracks: Tracks, previous: Tracks | None, label: str = "") -> Gray:
    """A BGR image."""
    image = np.asarray(cv2.cvtColor(gray, cv2.COLOR_GRAY2BGR), np.uint8)
    if previous and previous.epoch == tracks.epoch:
        _, now, before = np.intersect1d(tracks.ids, previous.ids, return_indices=True)
        _outline(image, np.stack((previous.pixels[before], tracks.pixels[now]), axis=1), _AMBER)
    variances, axes = np.linalg.eigh(tracks.pixel_covariances)
    radii = np.minimum(MAGNIFICATION * np.sqrt(np.abs(variances)), LONGEST_AXIS_PX)
    _outline(
        image,
        tracks.pixels[:, None] + ((axes * radii[:, None]) @ _CIRCLE).transpose(0, 2, 1),
        _GREEN,
    )
    caption = f"{len(tracks.ids)} tracks, 1 sigma x {MAGNIFICATION}"
    _write(image, f"{label} | {caption}" if label else caption)
    return image


def draw_axes(image: Gray, R_world_camera: Floats) -> None:
    """Where the first frame's forward (red), left (green) and up (blue) point now."""
    size = min(image.shape[:2]) // 8
    centre = np.array([image.shape[1] - 1.3 * size, 1.3 * size])
    cv2.circle(
        image, (int(centre[0]), int(centre[1])), int(1.15 * size), (30, 30, 30), -1, cv2.LINE_AA
    )
    for axis, colour in zip(
        R_BODY_OPTICAL @ R_world_camera, ((70, 70, 255), _GREEN, (255, 150, 60)), strict=True
    ):
        _outline(image, np.array([[centre, centre + size * axis[:2]]]), colour, thickness=2)


def _outline(image: Gray, shapes: Floats, colour: tuple[int, int, int], thickness: int = 1) -> None:
    fixed = np.rint(shapes * 2**_SUBPIXEL_BITS).astype(np.int32, order="C")
    cv2.polylines(
        image, list(fixed), shapes.shape[1] > 2, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS
    )


def _write(image: Gray, text: str) -> None:
    (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.55, 1)
    image[: height + 16, : width + 16] //= 4
    cv2.putText(
        image, text, (8, height + 7), cv2.FONT_HERSHEY_SIMPLEX, 0.55, _WHITE, 1, cv2.LINE_AA
    )
