"""The last words of a run, for the person who started it."""

import math
from typing import Any

from pnec_ros.evaluation.history import summary
from pnec_ros.mapping.map import UNKNOWN_RAD


def closing_words(metrics: dict[str, Any]) -> str:
    lines = [f"{metrics['source']}: {summary(metrics)}"]
    if (turned := metrics.get("turned_deg")) and metrics["frames"] > 1 + metrics["lost_frames"]:
        sigma = metrics["turned_sigma_deg"]
        sure = (
            f"to within {sigma:.2g} (1 sigma)"
            if sigma < math.degrees(UNKNOWN_RAD)
            else "as far as it was seen"
        )
        yaw = _way(turned["yaw"], "left", "right")
        pitch, roll = _way(turned["pitch"], "down", "up"), _way(turned["roll"], "right", "left")
        lines.append(f"In {metrics['seconds']:.1f} s the camera turned {yaw}, {sure}.")
        lines.append(f"It ended pitched {pitch} and rolled {roll} from its start.")
    if metrics.get("first_loss"):
        lines.append(metrics["first_loss"])
    lines += [
        f"Note: {note}"
        for note in metrics.get("notes", ())
        if note.partition(",")[0] not in metrics.get("gyro", "")
    ]
    if metrics.get("gyro"):
        lines.append(f"The gyro: {metrics['gyro']}")
    return "\n".join(lines)


def _way(degrees: float, positive: str, negative: str) -> str:
    return f"{abs(degrees):.1f} degrees {positive if degrees >= 0 else negative}"
