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
from pnec_ros.calibration.segments import ENOUGH_SEGMENTS, Segments, choose_segments, make_segments
from pnec_ros.geometry import rotations
from pnec_ros.smoother.lens import LensMonitor

KEPT_FRAMES, MOST_SEGMENTS, POINTS, ITERATIONS = 150, 8, 50, 8
FIRST_WAIT, SUSPECT_WAIT, CUT_WAIT, CLEAR_WAIT, LONGEST_WAIT = 60, 15, 300, 600, 1200
"""In frames of turning: until the first check, and after a suspicion, a cut or a clear answer."""
MISFIT = (
    "no motion of such a camera explains them, as with two views in one frame, an unstitched "
    "fisheye, pixels that are not square, or another kind of lens"
)
BENT = "the focal length or the distortion is far off, as with the K of another resolution or zoom"
STARTS = (0.92, 1.08)
TURNING_RAD = math.radians(0.15)
WRONG, SIGMAS = np.array([0.04, 0.12]), 3.0
"""Of the focal length, relative, and of k1: an error must pass this by so many sigmas."""
BETTER = 1.05
"""The other lens must also leave residuals that are smaller by this factor, and by more if it is
unsure. In a crowd, or on tiny steps, the fit wanders far without explaining anything."""
RIGID_NOISE = 5.0
"""It must do better still if the smoother's residuals exceed this, as the scene then moves."""
log = logging.getLogger(__name__)


class LensCheck:
    """It runs for as long as the camera does, since a lens may zoom or be knocked. The fit is on a
    thread, so that no frame waits for it. While it finds an error, the covariance says so."""

    def __init__(self, monitor: LensMonitor) -> None:
        self.note = ""
        """What is wrong now."""
        self._monitor, self._worst_note = monitor, ""
        self._frames: deque[tuple[Tracks, Estimate]] = deque(maxlen=KEPT_FRAMES)
        self._turning, self._wait = 0, FIRST_WAIT
        self._thread: Thread | None = None
        self._suspects, self._gross = False, ""

    def add(self, tracks: Tracks, estimate: Estimate) -> None:
        if estimate.reason:  # After a cut, this may be another lens.
            self._wait = min(self._wait, max(self._turning + FIRST_WAIT, CUT_WAIT))
        gross = MISFIT if self._monitor.misfit else BENT * self._monitor.bent
        if gross != self._gross:
            self._gross = gross
            if not self._monitor.reported_error:
                self._report(gross)
        self._frames.append((tracks, estimate))
        self._turning += math.hypot(*rotations.log(estimate.R_host_target)[:2]) > TURNING_RAD
        wait = min(self._wait, KEPT_FRAMES) if self._monitor.suspects else self._wait
        if self._turning >= wait and not self._busy():
            self._turning, self._wait = 0, min(2 * self._wait, LONGEST_WAIT)
            self._thread = Thread(target=self._check, args=(list(self._frames),))
            self._thread.start()

    def finish(self) -> str:
        """What was wrong at any time."""
        if self._thread:
            self._thread.join()
        unexplained = not self._worst_note or BENT in self._worst_note
        if (self._suspects or self._monitor.suspects) and self._turning and unexplained:
            self._check(list(self._frames))  # The run ended before the next check was due.
            self._turning = 0
        return self._worst_note

    def _report(self, cause: str) -> None:
        """An empty cause says that all is well again."""
        note = (
            cause
            and f"the images contradict the calibration: {cause}; check it with `pnec calibrate`"
        )
        if note and not self.note and note != self._worst_note:
            log.warning(note)
        self.note, self._worst_note = note, note or self._worst_note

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
        latest = tracks[-1].focal_sigma  # It changes with the lens.
        chosen = [frames for frames in chosen if tracks[frames[0]].focal_sigma == latest]
        if len(chosen) < ENOUGH_SEGMENTS:
            self._wait, self._suspects = min(self._wait, FIRST_WAIT), True
            return
        sample = tracks[chosen[0][2]]
        given = Lens.seeing(sample.pixels.astype(float), sample.bearings.astype(float))
        if given is None:
            return
        segments, free = make_segments(chosen, tracks, turns, POINTS), np.zeros(6, bool)
        free[[FOCAL, K1, READOUT]] = True
        first = fit_from(STARTS, given, segments, free, ITERATIONS)
        lens, sigmas, _, noise_px = fit_lens(
            first.lens, first.segments, free | (np.arange(6) == K2), ITERATIONS
        )
        errors, sigmas = (lens.values - given.values)[[FOCAL, K1]], sigmas[[FOCAL, K1]]
        # The second radial term can lead the focal length astray, whether it is held or free.
        errors[0] = min(errors[0], (first.lens.values - given.values)[FOCAL], key=abs)
        wrong = abs(errors) > WRONG + SIGMAS * np.hypot(sigmas, (latest, 0.0))
        self._suspects = bool((abs(errors) >= WRONG).any())
        needed = (BETTER + SIGMAS * sigmas[0]) * max(self._monitor.noise / RIGID_NOISE, 1) ** 0.25
        if wrong.any() and _noise_px(given, segments) > needed * noise_px:
            self._monitor.reported_error, self._wait = max(abs(errors * (1, 0.3))), KEPT_FRAMES
            crowded = self._monitor.noise > RIGID_NOISE
            self._report(_cause(errors[0], *wrong) + ", unless much of the view moves" * crowded)
        elif self._suspects:
            self._wait = min(self._wait, SUSPECT_WAIT + len(tracks) // 3)
        else:
            self._monitor.reported_error, self._wait = 0.0, max(self._wait, CLEAR_WAIT)
            self._report(self._gross)


def _noise_px(lens: Lens, segments: Segments) -> float:
    """What the tracks leave unexplained with this lens."""
    return fit_from((1.0,), lens, segments, np.arange(6) == READOUT, ITERATIONS).noise_px


def _cause(focal_error: float, focal: bool, distortion: bool) -> str:
    causes = {
        f"the focal length seems to be {math.exp(focal_error):.2f} times the given one, as with "
        "the K of another resolution or zoom": focal,
        "the distortion seems wrong, as when raw and rectified images are mixed up, or a "
        "fisheye is read as a pinhole": distortion,
    }
    return ", and ".join(cause for cause, holds in causes.items() if holds)
