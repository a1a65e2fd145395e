"""A frame with its tracks, their covariance ellipses and the world's axes."""

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray, Integers
from pnec_ros.base.tracks import Tracks
from pnec_ros.geometry.rotations import R_BODY_OPTICAL

MAGNIFICATION = 40
"""A standard deviation is a tenth of a pixel or so, too small to see."""
LONGEST_AXIS_PX = 25
VIEWED_WIDTH_PX, VIEWED_HEIGHT_PX = 1000, 560
"""Lines and letters grow with a larger image, so that they can be read once it is shrunk."""
_SUBPIXEL_BITS = 4
_CIRCLE = np.array([f(np.linspace(0, 2 * np.pi, 16, endpoint=False)) for f in (np.cos, np.sin)])
_GREEN, _AMBER, _WHITE = (110, 240, 60), (40, 190, 255), (255, 255, 255)
_RED, _GRAY = (70, 70, 255), (190, 190, 190)


def draw_tracks(
    gray: Gray,
    tracks: Tracks,
    previous: Tracks | None,
    label: str = "",
    inlier_ids: Integers | None = None,
) -> Gray:
    """A BGR image. With `inlier_ids`, outliers are red, and new tracks gray."""
    image = np.asarray(cv2.cvtColor(gray, cv2.COLOR_GRAY2BGR), np.uint8)
    scale = max(gray.shape[1] / VIEWED_WIDTH_PX, gray.shape[0] / VIEWED_HEIGHT_PX, 0.7)
    thickness = max(round(scale), 1)
    continued = np.zeros(len(tracks.ids), bool)
    if previous and previous.epoch == tracks.epoch:
        _, now, before = np.intersect1d(tracks.ids, previous.ids, return_indices=True)
        flows = np.stack((previous.pixels[before], tracks.pixels[now]), axis=1)
        _outline(image, flows, _AMBER, thickness)
        continued[now] = True
    variances, axes = np.linalg.eigh(tracks.pixel_covariances)
    radii = np.clip(MAGNIFICATION * np.sqrt(np.abs(variances)), 1, LONGEST_AXIS_PX * scale)
    ellipses = tracks.pixels[:, None] + ((axes * radii[:, None]) @ _CIRCLE).transpose(0, 2, 1)
    groups = {"tracks": (np.ones_like(continued), _GREEN)}
    if inlier_ids is not None:
        inliers = np.isin(tracks.ids, inlier_ids)
        groups = {
            "inliers": (inliers, _GREEN),
            "outliers": (continued & ~inliers, _RED),
            "new": (~continued & ~inliers, _GRAY),
        }
    caption = [(f"{label} |", _WHITE)] if label else []
    for name, (members, colour) in groups.items():
        _outline(image, ellipses[members], colour, thickness + (colour == _RED))
        caption.append((f"{np.count_nonzero(members)} {name}", colour))
    _write(image, [*caption, (f"| 1 sigma x {MAGNIFICATION}", _WHITE)], scale)
    return image


def draw_axes(image: Gray, R_world_camera: Floats) -> None:
    """Where the first frame's forward (red), left (green) and up (blue) point now."""
    size = min(image.shape[:2]) // 8
    centre = np.array([image.shape[1] - 1.3 * size, 1.3 * size])
    cv2.circle(
        image, (int(centre[0]), int(centre[1])), int(1.15 * size), (30, 30, 30), -1, cv2.LINE_AA
    )
    for axis, colour in zip(
        R_BODY_OPTICAL @ R_world_camera, (_RED, _GREEN, (255, 150, 60)), strict=True
    ):
        _outline(image, np.array([[centre, centre + size * axis[:2]]]), colour, thickness=2)


def _outline(image: Gray, shapes: Floats, colour: tuple[int, int, int], thickness: int = 1) -> None:
    fixed = np.rint(shapes * 2**_SUBPIXEL_BITS).astype(np.int32, order="C")
    cv2.polylines(
        image, list(fixed), shapes.shape[1] > 2, colour, thickness, cv2.LINE_AA, _SUBPIXEL_BITS
    )


def _write(image: Gray, words: list[tuple[str, tuple[int, int, int]]], scale: float) -> None:
    font = cv2.FONT_HERSHEY_SIMPLEX
    size = 0.55 * scale
    thickness = max(round(scale), 1)
    widths = [cv2.getTextSize(f"{text} ", font, size, thickness)[0][0] for text, _ in words]
    left = margin = round(8 * scale)
    image[: round(3.5 * margin), : sum(widths) + margin] //= 4
    for (text, colour), width in zip(words, widths, strict=True):
        cv2.putText(
            image, text, (left, round(2.4 * margin)), font, size, colour, thickness, cv2.LINE_AA
        )
        left += width
