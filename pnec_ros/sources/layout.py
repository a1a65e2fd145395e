"""Recognises a frame that is not one ordinary view: a panorama, two fisheyes or a stereo pair."""

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray

DUAL_FISHEYE = (
    "the frames are two fisheye circles that are not stitched; export the video as "
    "equirectangular, or crop it to one circle: ffmpeg -i IN -vf crop=iw/2:ih:0:0 OUT"
)
STEREO = (
    "each frame holds two views, as a stereo camera's does; "
    "crop the video to one: ffmpeg -i IN -vf crop={}:0:0 OUT"
)
DARK, FEWEST_PIXELS = 16, 32


def is_panorama(gray: Gray) -> bool:
    """It is twice as wide as high, and its two sides join up as neighbouring columns do."""
    if not _is_two_to_one(gray):
        return False
    near, seam = (_correlation(gray[:, a], gray[:, b]) for a, b in ((0, 2), (0, -1)))
    return seam > max(0.8, near - 0.1)


def other_layout(gray: Gray) -> str:
    """What it is and how to mend it, if the frame holds two views."""
    if min(gray.shape) < FEWEST_PIXELS:
        return ""
    if _is_two_to_one(gray) and _has_two_circles(gray):
        return DUAL_FISHEYE
    small = cv2.resize(gray, (320, 320), interpolation=cv2.INTER_AREA).astype(np.float32)
    for halves, crop in ((np.hsplit(small, 2), "iw/2:ih"), (np.vsplit(small, 2), "iw:ih/2")):
        first, second = (cv2.subtract(each, cv2.blur(each, (31, 31))) for each in halves)
        margin = first.shape[1] // 8
        # A stereo pair differs by a shift along the rows.
        if (
            first.std() > 2
            and cv2.matchTemplate(second, first[2:-2, margin:-margin], cv2.TM_CCOEFF_NORMED).max()
            > 0.6
        ):
            return STEREO.format(crop)
    return ""


def _is_two_to_one(gray: Gray) -> bool:
    return abs(gray.shape[1] / gray.shape[0] - 2) < 0.02


def _has_two_circles(gray: Gray) -> bool:
    rows, columns = np.mgrid[:32, :64] + 0.5
    radii = np.hypot(rows - 16, columns % 32 - 16) / 16
    small = cv2.resize(gray, (64, 32), interpolation=cv2.INTER_AREA)
    return bool(np.percentile(small[radii > 1.15], 90) < DARK < np.median(small[radii < 0.9]) / 2)


def _correlation(a: Gray | Floats, b: Gray | Floats) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + len(a)))
