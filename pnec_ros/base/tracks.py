"""One image's tracks, as the tracker hands them to the estimator, and which frames are a pair."""

from collections import deque
from dataclasses import dataclass
from statistics import median

from pnec_ros.base.arrays import Floats, Integers

JITTER_S = 0.02
"""A stamp may step back so far, and its frame still follows the last."""
USUAL_GAP_S, USUAL_STEPS, LONGEST_FIRST_STEP_S = 1.5, 3.0, 60.0


@dataclass(frozen=True)
class Tracks:
    """One image's features, as parallel arrays. They are float32, exactly as in the message."""

    stamp_ns: int
    epoch: int
    """Ids mean the same feature only within one epoch."""
    ids: Integers
    pixels: Floats
    pixel_covariances: Floats
    bearings: Floats
    bearing_covariances: Floats
    tracker_ms: float = 0.0
    height: int = 0
    """Of the image, which is read row by row. 0 if unknown."""
    readout_s: float | None = None
    focal_sigma: float = 0.0
    """Both as the calibration gives them."""
    width: int = 0
    """Of the image. 0 if unknown."""


class Continuity:
    """Tells whether a frame follows the last one. Left at its default, the limit on a gap grows
    with the steps of a source that is slower, such as a survey's photos."""

    def __init__(self) -> None:
        self._steps_s: deque[float] = deque(maxlen=5)

    def interruption(self, last_stamp_ns: int, stamp_ns: int, max_gap_s: float) -> str:
        """Why it does not, if it doesn't. A repeated stamp is an error."""
        step_s = (stamp_ns - last_stamp_ns) * 1e-9
        if stamp_ns == last_stamp_ns:
            raise ValueError("stamp_ns repeats the last frame's; give every frame its own stamp")
        if step_s < -JITTER_S:
            return f"time went back by {-step_s:.3f} s"
        if max_gap_s == USUAL_GAP_S < step_s:
            max_gap_s = USUAL_STEPS * median(self._steps_s or [min(step_s, LONGEST_FIRST_STEP_S)])
        self._steps_s.append(step_s)
        return f"a gap of {step_s:.3f} s is longer than max_gap_s" if step_s > max_gap_s else ""
