"""Whether the shutter is global or rolls, along which axis, and how the camera shakes in it."""

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.smoother.factors.frames import HELD
from pnec_ros.smoother.marginalisation import calibration_prior
from pnec_ros.smoother.solver import Solution, optimise
from pnec_ros.smoother.state import (
    CALIBRATION_SIZE,
    COLUMN_TIME,
    FOCAL,
    READOUT,
    ROW_TIME,
    Model,
    Prior,
    Window,
)

USUAL_READOUT_S, READOUT_SIGMA_S = 0.025, 0.03
SHORTEST_READOUT_S = 0.006
"""A learned readout that stays below this is taken for a global shutter."""
PROBATION_KEYFRAMES = 12
EVIDENCE, EVIDENCE_MEMORY = 0.12, 0.7
"""A shutter is modelled once the fading sum of the cost shares that it explains reaches this."""
SIDEWAYS_ODDS = 0.6
"""Evidence for a sideways readout counts for less, as only footage that was turned has one."""
AXIS_TRIALS, AXIS_LEAD = (1, 3, 5, 10), 0.05
"""After these keyframes, the other axis is taken if it saves this share of the cost."""
LONGEST_WAIT = 16
"""Whole solves between two trials."""
SHAKE_FRAMES = 10
LARGEST_SHAKE_RAD = 0.025
"""Steps differ by more at a low frame rate, but that is the path, and no shaking in a readout."""
LINEAR_SHAKE, QUADRATIC_SHAKE = 1.2, 1.5
"""The deviations of the shutter's two terms, in units of the shaking during a readout."""
VIOLENT_SHAKE_RAD, VIBRATION_GAIN = 0.006, 1.8
"""Such shaking is mostly vibration, with this much more variance within frames than between."""
PROVEN_KEYFRAMES, PROVEN_READOUT_S = 6, 0.015
NOMINAL_FOCAL_SIGMA = 0.005
"""A rolling shutter marks a consumer camera, whose focus moves and whose calibration is often
nominal, so its focal length is refined. Other cameras keep the calibration as given."""


class Shutter:
    """`given_s` is the calibration's readout: None if unknown, and 0 for a global shutter."""

    def __init__(self, given_s: float | None, focal_sigma: float) -> None:
        self.given_s, self.focal_sigma = given_s, focal_sigma
        self.time_row = ROW_TIME if given_s else 0
        """As `Model.shutter_time`."""
        self.shake2 = 1e-6
        """rad^2 per axis: how much the step changes from one frame to the next."""
        self._shakes = 0
        self._rate: Floats = np.zeros(3)
        self._evidence, self._needed = {ROW_TIME: 0.0, COLUMN_TIME: 0.0}, EVIDENCE
        self._trials = self._keyframes = self._wait = 0
        self._lens_is_free = False

    def first_prior(self) -> Prior:
        """On the calibration, under the present hypothesis."""
        values, information = np.zeros(CALIBRATION_SIZE), np.full(CALIBRATION_SIZE, HELD)
        values[READOUT] = self.given_s or 0.0
        if self.given_s is None:
            information[READOUT] = READOUT_SIGMA_S**-2
        if self._lens_is_free:
            information[FOCAL] = max(self.focal_sigma, NOMINAL_FOCAL_SIGMA) ** -2
        return calibration_prior(values, information)

    def variances(self, readout_s: float, step_s: float) -> tuple[float, float]:
        """The shaking between frames goes on within them, for the share of a step that the readout
        takes. So a smooth ride, or a short readout, leaves the shutter's terms little freedom."""
        share = (max(abs(readout_s), 0.01) if self.time_row else USUAL_READOUT_S) / step_s
        shake2 = self.shake2 * min(1 + self.shake2 / VIOLENT_SHAKE_RAD**2, VIBRATION_GAIN)
        return (
            (LINEAR_SHAKE * share) ** 2 * shake2 + 1e-12,
            (QUADRATIC_SHAKE * share**2) ** 2 * shake2 + 1e-12,
        )

    def add_step(self, turn: Floats, step_s: float) -> None:
        change, self._rate = turn - step_s * self._rate, turn / step_s
        if self._shakes:
            self.shake2 += (float(change @ change) / 3 - self.shake2) / (
                min(self._shakes, SHAKE_FRAMES) + 0.5
            )
        self._shakes, self.shake2 = self._shakes + 1, min(self.shake2, LARGEST_SHAKE_RAD**2)

    def wants_trial(self, young: bool, solved_whole: bool) -> bool:
        """A trial costs several frames' work, so it gets rarer while it finds nothing."""
        if self.given_s is not None or self.time_row:
            return False
        self._wait -= solved_whole
        return young or (
            solved_whole and (self._wait <= 0 or max(self._evidence.values()) > self._needed / 2)
        )

    def try_rolling(
        self, window: Window, model: Model, prior: Prior, tolerance: float
    ) -> Solution | None:
        """The solution with a rolling shutter, if the evidence for one now suffices."""
        self._trials += 1
        self._wait, model = min(self._trials, LONGEST_WAIT), model._replace(first_free=0)
        rigid = optimise(window, model, prior, 1, tolerance)
        found = {}
        for row, odds in ((ROW_TIME, 1.0), (COLUMN_TIME, SIDEWAYS_ODDS)):
            found[row] = optimise(
                rigid.window, model._replace(shutter_time=row), prior, 2, tolerance
            )
            explained = 1 - found[row].cost / (rigid.cost + 1e-9)
            self._evidence[row] = EVIDENCE_MEMORY * self._evidence[row] + odds * explained
        best = max(found, key=self._evidence.__getitem__)
        if not self._evidence[best] > self._needed:
            return None
        self.time_row, self._keyframes = best, 0
        return found[best]

    def try_other_axis(self, window: Window, model: Model, tolerance: float) -> Solution | None:
        """Call it for each keyframe. The wrong axis explains part of a shutter, and over a short
        baseline may explain more, so the two are compared again as the window grows."""
        if self.given_s is not None or not self.time_row or self._keyframes not in AXIS_TRIALS:
            return None
        other = ROW_TIME + COLUMN_TIME - self.time_row
        prior, model = self.first_prior(), model._replace(first_free=0)
        start = window._replace(frames=window.frames.copy(), calibration=prior.calibration.copy())
        start.frames["shutter"] = start.frames["sweep"] = 0.0
        found = optimise(start, model._replace(shutter_time=other), prior, 4, tolerance)
        if found.cost > (1 - AXIS_LEAD) * optimise(window, model, prior, 1, tolerance).cost:
            return None
        self.time_row = other
        return found

    def frees_lens(self, readout_s: float) -> bool:
        """True once, when the shutter is beyond doubt. A false one would spoil the focal length."""
        proven = (
            self.time_row
            and self._keyframes >= PROVEN_KEYFRAMES
            and abs(readout_s) > PROVEN_READOUT_S
        )
        if self._lens_is_free or not proven:
            return False
        self._lens_is_free = True
        return True

    def proves_global(self, readout_s: float) -> bool:
        """Call it for each keyframe. Moving objects feign a shutter, but not its readout time."""
        self._keyframes += 1
        on_trial = self.time_row and self.given_s is None and self._keyframes > PROBATION_KEYFRAMES
        if not on_trial or abs(readout_s) >= SHORTEST_READOUT_S:
            return False
        self.time_row, self._needed, self._lens_is_free = 0, 1.5 * self._needed, False
        self._evidence = dict.fromkeys(self._evidence, 0.0)
        return True
