"""The view's figures and legend, as an image, since RViz has no display for text on the screen."""

import math
from functools import cache
from typing import Any

import numpy as np
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from pnec_ros.base.arrays import Gray
from pnec_ros.base.estimate import Estimate, Status
from pnec_ros.evaluation.live_view.scene import (
    BACKGROUND,
    CORRECTION,
    DIRECTION,
    ESTIMATE,
    KEYFRAME,
    LOST,
    MUTED,
    TEXT,
    TRUTH,
    Colour,
    Scene,
)
from pnec_ros.geometry.rotations import R_BODY_OPTICAL, angle_between
from pnec_ros.mapping.map_state import MapState

WIDTH, HEIGHT, MARGIN = 680, 372, 20
UNKNOWN_SIGMA_DEG = 30.0
_HEADLINES = {
    Status.OK: ("Tracking", ESTIMATE),
    Status.ROTATION_ONLY: ("Tracking", ESTIMATE),
    Status.INITIALIZING: ("Starting", MUTED),
    Status.LOST: ("Lost", LOST),
    Status.GYRO_ONLY: ("Gyro only", KEYFRAME),
}


def draw_panel(scene: Scene, notice: str) -> Gray:
    """A BGR image. `notice` takes the place of the status while no frames arrive."""
    image = Image.new("RGB", (WIDTH, HEIGHT), BACKGROUND)
    pen, estimate = ImageDraw.Draw(image), scene.estimate
    headline, colour = (notice, MUTED) if notice or not estimate else _HEADLINES[estimate.status]
    pen.rectangle((0, 0, WIDTH, 52), colour)
    _write(pen, MARGIN, 9, 28, headline, BACKGROUND)
    if estimate:
        if not notice:
            detail = estimate.reason or f"{estimate.inliers} inliers of {estimate.tracks} tracks"
            _write(pen, 180, 17, 17, detail, BACKGROUND)
        _draw_angles(pen, scene, estimate)
        for row, (name, text, colour) in enumerate(_legend(scene, estimate)):
            top = 204 + 32 * row
            pen.rectangle((MARGIN, top + 5, MARGIN + 24, top + 17), colour)
            _write(pen, MARGIN + 36, top, 19, name, colour)
            _write(pen, 205, top, 19, text, TEXT)
    return np.ascontiguousarray(np.asarray(image)[..., ::-1])


def yaw_pitch_roll_deg(scene: Scene, estimate: Estimate) -> tuple[list[float], list[float]]:
    """The camera's angles by REP 103, and the standard deviation about the axis of each."""
    R_view_camera = scene.R_view_world @ estimate.R_map_camera
    R = R_view_camera @ R_BODY_OPTICAL.T
    yaw, roll = math.atan2(R[1, 0], R[0, 0]), math.atan2(R[2, 1], R[2, 2])
    pitch = math.atan2(-R[2, 0], math.hypot(R[0, 0], R[1, 0]))
    axes = np.array([(0, 0, 1), (-math.sin(yaw), math.cos(yaw), 0), R[:, 0]]) @ R_view_camera
    sigmas = np.sqrt(abs((axes @ estimate.map_covariance @ axes.T).diagonal()))
    if scene.map_state.R_level_map is not None:
        sigmas[1:] = scene.map_state.tilt_sigma
    return np.degrees((yaw, pitch, roll)).tolist(), np.degrees(sigmas).tolist()


def _draw_angles(pen: Any, scene: Scene, estimate: Estimate) -> None:
    columns = zip(("yaw", "pitch", "roll"), *yaw_pitch_roll_deg(scene, estimate), strict=True)
    for column, (name, angle, sigma) in enumerate(columns):
        left = MARGIN + 220 * column
        known = sigma < UNKNOWN_SIGMA_DEG
        _write(pen, left, 66, 19, name, MUTED)
        _write(pen, left, 90, 48, f"{angle:+.1f}°", TEXT if known else MUTED)
        _write(
            pen, left, 150, 21, f"± {sigma:.2f}°" if known else "unknown", TEXT if known else LOST
        )


def _legend(scene: Scene, estimate: Estimate) -> list[tuple[str, str, Colour]]:
    closures = "none yet"
    if scene.corrections:
        last = scene.corrections[-1]
        closures = (
            f"{scene.correction_count}; the last turned it {math.degrees(last.angle):.2f}°, "
            f"{abs(estimate.stamp_ns - last.stamp_ns) / 1e9:.0f} s ago"
        )
    rows = [
        ("estimate", "± is 1 sigma; the ellipse is 3 sigma", ESTIMATE),
        ("keyframes", str(len(scene.keyframes)), KEYFRAME),
        ("loop closures", closures, CORRECTION),
        ("held by", _references(scene.map_state), DIRECTION),
    ]
    if scene.R_truth is not None:
        error = f"error {math.degrees(angle_between(estimate.R_map_camera, scene.R_truth)):.2f}°"
        if math.isfinite(scene.rpe_1_deg):
            error += f"; per frame {scene.rpe_1_deg:.4f}° (RPE_1)"
        rows.insert(1, ("truth", error, TRUTH))
    return rows


def _references(state: MapState) -> str:
    if state.searching:
        return "nothing yet: searching the stored map"
    return f"{state.held_by}; {'not level' if state.R_level_map is None else 'level'}"


def _write(pen: Any, left: int, top: int, size: int, text: str, colour: Colour) -> None:
    pen.text((left, top), text, colour, _font(size))


@cache
def _font(size: int) -> Any:
    return ImageFont.truetype(str(findfont("DejaVu Sans")), size)
