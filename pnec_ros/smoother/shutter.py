"""Whether the shutter is global or rolls, along which axis, and how the camera shakes in it."""

from dataclasses import dataclass

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.geometry import rotations
from pnec_ros.geometry.vectors import ZERO, Vector, add_scaled, dot, scaled
from pnec_ros.smoother.cholesky import covariance_of
from pnec_ros.smoother.factors.frames import HELD
from pnec_ros.smoother.solver import Solution, optimise
from pnec_ros.smoother.state import (
    COLUMN_TIME,
    GLOBAL_SHUTTER,
    READOUT,
    ROW_TIME,
    Model,
    Prior,
    Window,
    last_step,
)

USUAL_STEP_S = 0.03
"""A camera with shorter steps must read out faster, so the readouts below shrink with them."""
USUAL_READOUT_S, LEAST_SHAKEN_S, READOUT_SIGMA_S = 0.025, 0.01, 0.04
SHORTEST_READOUT_S, PROBATION_KEYFRAMES = 0.006, 12
"""A learned readout that is shorter after so many keyframes is taken for a global shutter."""
EVIDENCE, EVIDENCE_MEMORY = 0.12, 0.7
"""A rolling shutter must explain this share of the cost, as a fading sum over the trials."""
SIGNIFICANCE, SIGNIFICANCE_MEMORY = 5.5, 0.85
"""Its readout must also be this many sigmas from zero, summed likewise. Moving objects and image
stabilisers distort frames too, but not in step with the camera's turning."""
OBVIOUS_EVIDENCE = 0.55
"""No such distortion explains this share of the cost in one trial."""
USUAL_LEAD, ALIKE = 0.1, 0.6
"""Those distortions also suit rows and columns alike. So the usual axis wins at once if it explains
this much more, and the other no more than this share of it."""
EARLY_TRIALS, EARLY_ITERATIONS = 4, 4
"""A young window has taken the shutter for a translation, and one step does not undo that."""
HINT_SIGMAS, HINTED_ITERATIONS = 2.0, 3
"""One iteration finds only a part of a faint readout, so after a hint of one the trials go on."""
CLEAR_READOUT_S, TRIAL_SIGMA_S = 0.009, 0.003
"""In smooth turns a shutter hides in the noise, and still biases every step. So it need explain no
share if the trials' mean readout is this long. No trial is surer than the second figure."""
PORTRAIT = 1.2
"""A sensor is wider than tall. So an image that is this much taller has usually been turned."""
UNUSUAL_ODDS = 0.55
"""The unusual axis counts for less. The true axis explains about twice as much as the other."""
AXIS_TRIALS = (2, 6)
"""The wrong axis explains part of a shutter, so the two are compared again at these keyframes."""
LONGEST_WAIT, PROMISING_SPEEDUP = 16, 3
"""Whole solves between two trials, and how much sooner they come while there is some evidence."""
LEAST_EXCITATION, EXCITATION_GROWTH = 0.03, 2.0
"""A shutter shows where the angular velocity changes, so trials on a straight course prove nothing.
One is due at once when that change, in rad/s, is so many times the largest that was tried."""
SHAKE_FRAMES, FIRST_SHAKE_RAD = 14, 0.002
LARGEST_SHAKE_RAD = 0.025
"""Steps differ by more at a low frame rate, but that is the path, and no shaking in a readout."""
LINEAR_SHAKE, QUADRATIC_SHAKE = 0.8, 1.8
"""The deviations of the shutter's two terms, in units of the shaking during a readout."""


@dataclass
class _Trials:
    """Fading sums of what the trials along one axis have found."""

    explained: float = 0.0
    """The share of the cost that the shutter explains."""
    sigmas: float = 0.0
    """The readout's distance from zero, with its sign."""
    _information: float = 0.0
    _readouts_s: float = 0.0

    def add(self, explained: float, readout_s: float, sigma_s: float, odds: float) -> None:
        self.explained = EVIDENCE_MEMORY * self.explained + odds * explained
        self.sigmas = SIGNIFICANCE_MEMORY * self.sigmas + odds * readout_s / sigma_s
        information = 1 / (sigma_s**2 + TRIAL_SIGMA_S**2)
        self._information = SIGNIFICANCE_MEMORY * self._information + information
        self._readouts_s = SIGNIFICANCE_MEMORY * self._readouts_s + odds * information * readout_s

    def agree_on_a_readout(self, sigmas: float) -> bool:
        long = abs(self._readouts_s) > CLEAR_READOUT_S * self._information
        return long and abs(self.sigmas) > sigmas


class Shutter:
    """`given_s` is the calibration's readout: None if unknown, and 0 for a global shutter."""

    def __init__(self, given_s: float | None) -> None:
        self.given_s = given_s
        self.readout_axis = ROW_TIME if given_s else GLOBAL_SHUTTER
        self.readout_information = READOUT_SIGMA_S**-2 if given_s is None else HELD
        self.shake2 = FIRST_SHAKE_RAD**2
        """rad^2 per axis: how much the step changes from one frame to the next."""
        self.ambiguity: Floats | None = None
        """By how much the step differs under a rolling shutter that is likely, but not proven."""
        self._shakes = 0
        self._time_scale = 1.0
        self._rate = ZERO
        self._found = {axis: _Trials() for axis in (ROW_TIME, COLUMN_TIME)}
        self._odds = {ROW_TIME: 1.0, COLUMN_TIME: UNUSUAL_ODDS}
        """The usual axis comes first."""
        self._needed = EVIDENCE
        self._trials = self._keyframes = self._waited = 0
        self._tried_excitation = LEAST_EXCITATION

    @property
    def is_tentative(self) -> bool:
        """It rolls by the first steps' evidence, which cannot yet tell in which direction."""
        return bool(self.readout_axis and self.given_s is None and self._shakes <= EARLY_TRIALS)

    def use_image_size(self, width: int, height: int) -> None:
        turned = height > PORTRAIT * width > 0
        usual, unusual = (COLUMN_TIME, ROW_TIME) if turned else (ROW_TIME, COLUMN_TIME)
        self._odds = {usual: 1.0, unusual: UNUSUAL_ODDS}

    def variances(self, readout_s: float, step_s: float) -> tuple[float, float]:
        """The shaking between frames goes on within them, for the share of a step that the readout
        takes. So a smooth ride, or a short readout, leaves the shutter's terms little freedom."""
        least_s = LEAST_SHAKEN_S if self.readout_axis else USUAL_READOUT_S
        share = max(abs(readout_s), least_s * _time_scale(step_s)) / step_s
        return (
            (LINEAR_SHAKE * share) ** 2 * self.shake2 + 1e-12,
            (QUADRATIC_SHAKE * share**2) ** 2 * self.shake2 + 1e-12,
        )

    def add_step(self, turn: Vector, step_s: float) -> None:
        change = add_scaled(turn, -step_s, self._rate)
        self._rate = scaled(1 / step_s, turn)
        self._time_scale = _time_scale(step_s)
        if self._shakes:
            gain = 1 / (min(self._shakes, SHAKE_FRAMES) + 0.5)
            self.shake2 += gain * (dot(change, change) / 3 - self.shake2)
        self._shakes += 1
        self.shake2 = min(self.shake2, LARGEST_SHAKE_RAD**2)

    def wants_trial(
        self, window: Window, young: bool, solved_whole: bool, lens_known: bool
    ) -> bool:
        """A trial costs several frames' work, so it gets rarer while it finds nothing."""
        if self.given_s is not None:
            return False
        if self.readout_axis:
            return self._keyframes in AXIS_TRIALS and bool(window.frames[-1]["is_keyframe"])
        # A guessed lens also bends a turn's first frames, and could pass for a shutter.
        if lens_known and _excitation(window) > EXCITATION_GROWTH * self._tried_excitation:
            return True
        self._waited += solved_whole
        promising = any(
            each.explained > self._needed / 2 or each.agree_on_a_readout(SIGNIFICANCE / 2)
            for each in self._found.values()
        )
        wait = min(self._trials // (PROMISING_SPEEDUP if promising else 1), LONGEST_WAIT)
        return young or self._trials < EARLY_TRIALS - 1 or (solved_whole and self._waited >= wait)

    def try_rolling(
        self, window: Window, model: Model, prior: Prior, tolerance: float
    ) -> Solution | None:
        """The solution under another shutter, if the evidence now asks for that."""
        self._trials, self._waited = self._trials + 1, 0
        self._tried_excitation = max(self._tried_excitation, _excitation(window))
        model = model._replace(first_free=0, readout_axis=GLOBAL_SHUTTER)
        window = window._replace(frames=window.frames.copy(), calibration=window.calibration.copy())
        window.frames["shutter"] = window.frames["sweep"] = window.calibration[READOUT] = 0.0
        rigid = optimise(window, model, prior, 3, tolerance)
        found = {}
        explained = {}
        iterations = EARLY_ITERATIONS if self._trials <= EARLY_TRIALS else 1
        for axis, odds in self._odds.items():
            rolling = model._replace(readout_axis=axis)
            hinted = abs(self._found[axis].sigmas) > HINT_SIGMAS
            effort = (HINTED_ITERATIONS, 0.0) if hinted else (iterations, tolerance)
            found[axis] = optimise(rigid.window, rolling, prior, *effort)
            explained[axis] = 1 - found[axis].cost / (rigid.cost + 1e-9)
            readout_s, sigma_s = (each / self._time_scale for each in _readout(found[axis]))
            self._found[axis].add(explained[axis], readout_s, sigma_s, odds)
        best = self._likelier_axis()
        trials, self.ambiguity = self._found[best], None
        sigmas = SIGNIFICANCE * self._needed / EVIDENCE
        leads = self._usual_axis_leads()
        likely = leads or trials.explained > self._needed or trials.agree_on_a_readout(sigmas)
        if best == self.readout_axis or not likely:
            return None
        if leads or explained[best] > OBVIOUS_EVIDENCE or abs(trials.sigmas) > SIGNIFICANCE:
            self.readout_axis, self._keyframes = best, 0
            _set_sweeps(found[best].window)
            return found[best]
        if not self.readout_axis:
            self.ambiguity = rotations.log(
                last_step(rigid.window).T @ last_step(found[best].window)
            )
        return None

    def _likelier_axis(self) -> int:
        """A frame's free terms explain much along either axis. Where the shares are alike, the true
        axis is the one whose readout is clearer."""
        worse, better = sorted(self._odds, key=lambda axis: self._found[axis].explained)
        rival, leader = self._found[worse], self._found[better]
        alike = rival.explained / self._odds[worse] > ALIKE * leader.explained / self._odds[better]
        clearer = abs(rival.sigmas) > max(abs(leader.sigmas), SIGNIFICANCE)
        return worse if alike and clearer else better

    def _usual_axis_leads(self) -> bool:
        usual, other = (self._found[axis].explained / odds for axis, odds in self._odds.items())
        return other < min(usual - USUAL_LEAD * self._needed / EVIDENCE, ALIKE * usual)

    def matters(self, readout_s: float) -> bool:
        """Whether this readout is too long to pass for a global shutter."""
        return abs(readout_s) >= self._time_scale * SHORTEST_READOUT_S

    def proves_global(self, readout_s: float) -> bool:
        """Call it for each keyframe. After a false start, the next one needs more evidence."""
        self._keyframes += 1
        learned = self.readout_axis and self.given_s is None
        if not learned or self._keyframes <= PROBATION_KEYFRAMES or self.matters(readout_s):
            return False
        self.readout_axis = GLOBAL_SHUTTER
        self._needed = 1.5 * self._needed
        self._found = {axis: _Trials() for axis in self._odds}
        return True


def _excitation(window: Window) -> float:
    """By how much the angular velocity has changed within the window, in rad/s."""
    rates = window.frames["angular_velocity"]
    return float(abs(rates - rates[-1]).max())


def _time_scale(step_s: float) -> float:
    return min(step_s / USUAL_STEP_S, 1.0)


def _set_sweeps(window: Window) -> None:
    """A trial does without the move during each readout, since it begins with no readout."""
    velocities = np.gradient(window.frames["position"], window.frames["time_s"], axis=0)
    window.frames["sweep"] = window.calibration[READOUT] * velocities


def _readout(found: Solution) -> tuple[float, float]:
    """In seconds, and its sigma."""
    J = np.zeros((1, len(found.factor) - 1))
    J[0, READOUT - len(found.window.calibration)] = 1.0
    return found.window.calibration.item(READOUT), covariance_of(found.factor, J)[0, 0] ** 0.5
