"""Checks a given calibration against the tracks."""

import logging
import math
from collections import deque
from functools import partial
from threading import Thread

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.estimate import Estimate
from pnec_ros.base.tracks import Tracks
from pnec_ros.calibration.fit import (
    LEAST_TURN_RAD,
    Round,
    Start,
    fit_lens,
    on_tripod_if_it_fits,
    widest_turn,
)
from pnec_ros.calibration.lens_model import FOCAL, K1, K2, Lens
from pnec_ros.geometry import rotations
from pnec_ros.smoother.lens import HELD_SIGMA
from pnec_ros.smoother.lens_monitor import LensMonitor

KEPT_FRAMES = 150
FIRST_WAIT, SUSPECT_WAIT, CUT_WAIT, CLEAR_WAIT, LONGEST_WAIT = 60, 15, 300, 600, 1200
"""In frames of turning: until the first check, and after a suspicion, a cut or a clear answer."""
PATIENCE = 4
"""After so many checks in a row that settle nothing, each further one doubles the wait."""
MISFIT = (
    "no motion of such a camera explains them, as with two views in one frame, an unstitched "
    "fisheye, pixels that are not square, or another kind of lens"
)
BENT = "the focal length or the distortion is far off, as with the K of another resolution or zoom"
FREEDOM, MOST_ROUNDS = 0.05, 5
TURNING_RAD = math.radians(0.15)
WRONG, SIGMAS = np.array([0.04, 0.12]), 3.0
"""The focal length's relative error, or the distortion's, must pass this by so many sigmas."""
LEAST_SIGMAS = (0.006, 0.04)
ENOUGH_FRAMES = 100
"""The parts of a shorter stretch of footage err alike, so their scatter understates a sigma."""
BETTER, FAR_BETTER, RIGID_NOISE = 1.05, 4.0, 2.8
"""The other lens must also lower the squared residuals by the first factor, or by the second if
they stay above such a noise. In a crowd, or on tiny steps, the fit wanders far."""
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
        self._undecided = 0
        self._thread: Thread | None = None
        self._suspects, self._gross = True, ""  # Until a check has cleared it.

    def add(self, tracks: Tracks, estimate: Estimate) -> None:
        if estimate.reason:  # After a cut, this may be another lens.
            self._wait = min(self._wait, max(self._turning + FIRST_WAIT, CUT_WAIT))
        gross = MISFIT if self._monitor.misfit else BENT if self._monitor.bent else ""
        if gross != self._gross:
            self._gross = gross
            if not self._monitor.reported_error:
                self._report(gross)
        self._frames.append((tracks, estimate))
        self._turning += math.hypot(*rotations.log(estimate.R_host_target)[:2]) > TURNING_RAD
        wait = min(self._wait, KEPT_FRAMES) if self._monitor.suspects else self._wait
        wait = min(wait << max(self._undecided - PATIENCE, 0), LONGEST_WAIT)
        if self._turning >= wait and not self._busy():
            self._turning = 0
            self._wait = min(2 * self._wait, LONGEST_WAIT)
            self._thread = Thread(target=self._check, args=(list(self._frames),))
            self._thread.start()

    def wait(self) -> None:
        if self._thread:
            self._thread.join()

    def finish(self) -> str:
        """What was wrong at any time."""
        self.wait()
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
        self.note = note
        self._worst_note = note or self._worst_note

    def _busy(self) -> bool:
        return bool(self._thread and self._thread.is_alive())

    def _check(self, frames: list[tuple[Tracks, Estimate]]) -> None:
        latest = frames[-1][0].focal_sigma  # It changes with the lens.
        frames = [frame for frame in frames if frame[0].focal_sigma == latest]
        tracks = [tracks for tracks, _ in frames]
        measured = [each.R_world_camera for _, each in frames if each.status.good]
        if not measured or widest_turn(np.array(measured)) < LEAST_TURN_RAD:
            self._wait = min(self._wait, FIRST_WAIT)
            self._suspects = True
            return
        sample = max(tracks, key=lambda each: len(each.ids))
        given = Lens.seeing(sample.pixels.astype(float), sample.bearings.astype(float))
        if given is None:
            return
        fit = partial(fit_lens, tracks, lambda _: None)
        last = on_tripod_if_it_fits(fit, fit(Start(given, FREEDOM), 1), given)
        if self._monitor.suspects or (abs(_errors(last, given)[0]) > WRONG / 2).any():
            last = fit(last.next_start(), MOST_ROUNDS)
        errors, sigmas = _errors(last, given)
        wrong = abs(errors) > WRONG + SIGMAS * np.hypot(sigmas, (latest, 0.0))
        self._suspects = bool((abs(errors) >= WRONG).any())
        crowded = last.noise > RIGID_NOISE
        held = last.start._replace(lens=given, freedom=HELD_SIGMA)
        undecided, self._undecided = self._undecided + 1, 0
        if wrong.any() and fit(held, 1).noise > (FAR_BETTER if crowded else BETTER) * last.noise:
            self._monitor.reported_error = max(abs(errors * (1, 0.3)))
            self._wait = KEPT_FRAMES
            caveat = ", unless much of the view moves" if crowded else ""
            self._report(_cause(errors[0], *wrong) + caveat)
        elif self._suspects:
            self._undecided = undecided
            self._wait = min(self._wait, SUSPECT_WAIT + len(tracks) // 3)
        else:
            self._monitor.reported_error = 0.0
            self._wait = max(self._wait, CLEAR_WAIT)
            self._report(self._gross)


def _errors(found: Round, given: Lens) -> tuple[Floats, Floats]:
    """Of the focal length and of the distortion, and their sigmas. The two radial terms can stand
    in for each other, so they count as one at the image's rim."""
    lens, sigmas = found.solve()
    sigmas = sigmas * math.sqrt(max(ENOUGH_FRAMES / len(found.orientations), 1.0))
    errors = lens.values - given.values
    rim = given.camera().unproject(found.pixels)[:, 2].min()
    least = max(found.least_focal_sigma, LEAST_SIGMAS[0]), LEAST_SIGMAS[1]
    distortion = errors[K1] + errors[K2] * math.acos(rim) ** 2
    return np.array([errors[FOCAL], distortion]), np.hypot(sigmas[[FOCAL, K1]], least)


def _cause(focal_error: float, focal: bool, distortion: bool) -> str:
    causes = {
        f"the focal length seems to be {math.exp(focal_error):.2f} times the given one, as with "
        "the K of another resolution or zoom": focal,
        "the distortion seems wrong, as when raw and rectified images are mixed up, or a "
        "fisheye is read as a pinhole": distortion,
    }
    return ", and ".join(cause for cause, holds in causes.items() if holds)
