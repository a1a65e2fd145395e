"""One self-contained HTML page per run."""

from base64 import b64encode
from pathlib import Path
from typing import Any

import cv2
import jinja2

from pnec_ros.evaluation.drawing import MAGNIFICATION
from pnec_ros.evaluation.history import History
from pnec_ros.evaluation.plots import plots
from pnec_ros.geometry.arrays import Gray


def write_report(
    path: Path, metrics: dict[str, Any], history: History, picture: Gray | None
) -> None:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda data: b64encode(data).decode()
    template = environment.from_string(
        Path(__file__).with_name("report.html.j2").read_text("utf-8")
    )
    jpeg = (
        None
        if picture is None
        else cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, 88))[1].tobytes()
    )
    page = template.render(metrics, plots=plots(history), picture=jpeg, magnification=MAGNIFICATION)
    path.write_text(page, "utf-8", errors="replace")
