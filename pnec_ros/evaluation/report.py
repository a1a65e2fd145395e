"""One self-contained HTML page per run."""

from base64 import b64encode
from pathlib import Path
from typing import Any

import cv2
import jinja2
import numpy as np

from pnec_ros.base.arrays import Gray
from pnec_ros.evaluation.hindsight import Angles
from pnec_ros.evaluation.history import History
from pnec_ros.evaluation.panorama import Views, panorama
from pnec_ros.evaluation.plots import orientation_plot, plots
from pnec_ros.mapping.map_state import MapState
from pnec_ros.tracking.drawing import MAGNIFICATION

MOST_LOSSES = 30


def write_report(
    path: Path,
    metrics: dict[str, Any],
    history: History,
    picture: Gray | None,
    keyframes: Views,
    state: MapState,
    orientation: Angles | None,
) -> None:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda data: b64encode(data).decode()
    template = environment.from_string(
        Path(__file__).with_name("report.html.j2").read_text("utf-8")
    )
    page = template.render(
        {"notes": [], "self_calibrated": False, **metrics},
        plots=plots(history),
        orientation=orientation and orientation_plot(orientation),
        picture=_jpeg(picture),
        panorama=_jpeg(panorama(keyframes, state)),
        map_state=state,
        losses=_losses(history),
        magnification=MAGNIFICATION,
    )
    path.write_text(page, "utf-8", errors="replace")


def _jpeg(image: Gray | None) -> bytes | None:
    quality = (cv2.IMWRITE_JPEG_QUALITY, 88)
    return None if image is None else cv2.imencode(".jpg", image, quality)[1].tobytes()


def _losses(history: History) -> list[tuple[int, float, int, str]]:
    """The first stretches without vision: frame, second, length and reason."""
    frames = history.frames
    ends = np.append(np.flatnonzero(~frames["lost"]), len(frames))
    seconds = (frames["stamp_ns"] - frames["stamp_ns"][:1]) * 1e-9
    return [
        (row, seconds[row], int(ends[ends.searchsorted(row)]) - row, reason)
        for row, reason in list(history.reasons.items())[:MOST_LOSSES]
    ]
