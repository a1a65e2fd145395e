"""Checks a given calibration against the tracks."""

import logging
import math
from collections import deque
from threading import Thread

import numpy as np

from pnec_ros.base.estimate import Estimate
from pnec_ros.base.tracks import Tracks
from pnec_ros.calibration.fit import Diverged, fit_from, fit_lens
from pnec_ros.calibration.lens_model import FOCAL, K1, K2, READOUT, Lens
from pnec_ros.calibration.segments import ENOUGH_SEGMENTS, choose_segments, make_segments
from pnec_ros.geometry import rotations

KEPT_FRAMES, MOST_SEGMENTS, POINTS, ITERATIONS = 150, 8, 50, 8
DUE = (60, 95, 200, 1000)
"""After so many frames of turning, until the answer is clear. Only a suspicion hurries it."""
STARTS = (0.92, 1.08)
TURNING_RAD = math.radians(0.15)
WRONG, SIGMAS = np.array([0.04, 0.12]), 3.0
"""Of the focal length, relative, and of k1: an error must pass this by so many sigmas."""
log = logging.getLogger(__name__)


class LensCheck:
    """The fit runs on a thread, so that no frame waits for it. It changes no estimate."""

    def __init__(self) -> None:
        self.note = ""
        self._frames: deque[tuple[Tracks, Estimate]] = deque(maxlen=KEPT_FRAMES)
        self._turning, self._due = 0, list(DUE)
        self._thread: Thread | None = None
        self._suspects = False

    def add(self, tracks: Tracks, estimate: Estimate) -> None:
        if not self._due or tracks.focal_sigma:
            self._frames.clear()
            return
        self._frames.append((tracks, estimate))
        self._turning += math.hypot(*rotations.log(estimate.R_host_target)[:2]) > TURNING_RAD
        if self._turning >= min(self._due, default=math.inf) and not self._busy():
            self._due = self._due[1:]
            self._thread = Thread(target=self._check, args=(list(self._frames),))
            self._thread.start()

    def finish(self) -> str:
        if self._thread:
            self._thread.join()
        if self._suspects and self._due:  # The run ended before the next check was due.
            self._check(list(self._frames))
            self._suspects = False
        return self.note

    def _busy(self) -> bool:
        return bool(self._thread and self._thread.is_alive())

    def _check(self, frames: list[tuple[Tracks, Estimate]]) -> None:
        try:
            with np.errstate(all="ignore"):
                self._judge([tracks for tracks, _ in frames], [estimate for _, estimate in frames])
        except Diverged as error:
            log.info(
                f"The calibration could not be checked on the last {len(frames)} frames: {error}"
            )

    def _judge(self, tracks: list[Tracks], estimates: list[Estimate]) -> None:
        turns = np.array([each.R_world_camera for each in estimates])
        chosen = choose_segments(tracks, turns, [each.status.good for each in estimates])[
            :MOST_SEGMENTS
        ]
        if len(chosen) < ENOUGH_SEGMENTS:
            return
        sample = tracks[chosen[0][2]]
        given = Lens.seeing(sample.pixels.astype(float), sample.bearings.astype(float))
        if given is None:
            return
        segments, free = make_segments(chosen, tracks, turns, POINTS), np.zeros(6, bool)
        free[[FOCAL, K1, READOUT]] = True
        first = fit_from(STARTS, given, segments, free, ITERATIONS)
        lens, sigmas, _, _ = fit_lens(
            first.lens, first.segments, free | (np.arange(6) == K2), ITERATIONS
        )
        errors, sigmas = (lens.values - given.values)[[FOCAL, K1]], sigmas[[FOCAL, K1]]
        # The second radial term can lead the focal length astray, whether it is held or free.
        errors[0] = min(errors[0], (first.lens.values - given.values)[FOCAL], key=abs)
        wrong = abs(errors) > WRONG + SIGMAS * sigmas
        self._suspects = bool((abs(errors) >= WRONG).any())
        if wrong.any() or (abs(errors) + 2 * sigmas < WRONG).all():
            self._due = []
        elif (abs(errors) < WRONG).all():
            self._due = self._due[-1:]
        if wrong.any():
            self.note = (
                f"the images contradict the calibration: {_cause(errors[0], *wrong)}; "
                "check it with `pnec calibrate`"
            )
            log.warning(self.note)


def _cause(focal_error: float, focal: bool, distortion: bool) -> str:
    causes = {
        f"the focal length seems to be {math.exp(focal_error):.2f} times the given one, as with "
        "the K of another resolution or zoom": focal,
        "the distortion seems wrong, as when raw and rectified images are mixed up, or a "
        "fisheye is read as a pinhole": distortion,
    }
    return ", and ".join(cause for cause, holds in causes.items() if holds)
