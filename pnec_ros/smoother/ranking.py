"""When the window tries other motions, and whether one of them wins.

The tracks' biases can favour a wrong motion for a while, so the present one has a lead. Each
keyframe adds to it, and each motion that costs less takes from it, as in a CUSUM test.
"""

import math

import numpy as np

from pnec_ros.base.arrays import Floats, length
from pnec_ros.smoother.state import Window

YOUNG_STEPS, YOUNG_KEYFRAMES = 12, 3
"""A young window cannot yet rule out other motions. In tiny steps it stays young for longer."""
YOUNG_TRIALS, KEYFRAMES_PER_TRIAL = (1, 2, 4, 7, YOUNG_STEPS), 6
LEAST_BASELINE, BASELINE_GROWTH = 0.035, 2.0
"""A turn on the spot shrinks the baseline, and leaves the depths to chance. So a trial is due
whenever it has grown by this factor again."""
URGENT_RAD = 0.015
"""A tie between steps that differ by more would lose frames, so it is tried again at once."""
POOR_NOISE, TINY_STEP = 10.0, 0.01
"""A factor on the tracks' variance, and a parallax in radians."""
TIE, PLANAR_TIE = 0.03, 0.25
"""Costs that differ by less than this share tie. Before a plane, the tracks' small biases rank
the two motions, so it is large."""
LEAD_PER_KEYFRAME, LARGEST_LEAD = 0.02, 0.17
"""As shares of the cost."""
PLANAR_LEAD = 0.15
"""A plane's other motion wins once the shares that it has saved in its ties add up to this."""
DISTINCT_RAD = 1e-3
UNPROVEN = 0.5
"""No keyframe has borne a new winner out, so its advantage counts for only this share."""
TIE_MEMORY = 0.5
"""In a crowd, a trial often misses the other motion. An earlier tie then keeps this share of its
size, instead of ending."""


class Ranking:
    def __init__(self) -> None:
        self.ambiguity: Floats = np.zeros(3)
        """By how much the step differs under another motion that fits as well."""
        self.in_doubt = True
        """The present motion may well be a wrong minimum."""
        self.steps = 0
        """Since the camera set off."""
        self._keyframes = 0
        self._lead = self._challenge = self._planar_savings = 0.0
        self._crowded = False
        self._baseline = 0.0
        self._shortest_baseline = math.inf
        """Since the last trial."""

    @property
    def undecided(self) -> bool:
        """Whether another motion may still be the right one."""
        return self.steps < YOUNG_STEPS or self.tied

    @property
    def tied(self) -> bool:
        return length(self.ambiguity) > DISTINCT_RAD

    def add_frame(self, window: Window, is_keyframe: bool, noise: float) -> bool:
        """Returns whether a trial is due."""
        self.steps += 1
        self._baseline = length(window.frames["position"][0])
        self._shortest_baseline = min(self._shortest_baseline, self._baseline)
        if is_keyframe:
            self._keyframes += 1
            self._lead = min(self._lead + LEAD_PER_KEYFRAME, LARGEST_LEAD)
            # With much parallax, large residuals come from moving objects, not from a minimum.
            weak = noise > POOR_NOISE and length(window.frames["position"][-2]) < TINY_STEP
            young = self.steps <= YOUNG_STEPS or self._keyframes <= YOUNG_KEYFRAMES
            self.in_doubt = young or weak or self._challenge > 0
        widened = self._baseline > BASELINE_GROWTH * max(self._shortest_baseline, LEAST_BASELINE)
        if widened or self.steps in YOUNG_TRIALS or length(self.ambiguity) > URGENT_RAD:
            return True
        return is_keyframe and (self.in_doubt or not self._keyframes % KEYFRAMES_PER_TRIAL)

    def begin_trial(self, crowded: bool) -> None:
        self._lead = max(self._lead - self._challenge, 0.0)
        self._shortest_baseline = self._baseline
        memory = TIE_MEMORY if crowded else 0.0
        self.ambiguity = memory * self.ambiguity
        self._challenge = 0.0
        self._crowded = crowded

    def judge(self, ratio: float, planar: bool, apart: Floats) -> tuple[bool, bool]:
        """Whether a motion with this share of the present cost ties with it, and whether it wins.
        Its step is so far `apart`."""
        tie, lead = (PLANAR_TIE, 0.0) if planar else (TIE, self._lead)
        # Over the first step, and in a crowd, chance ranks any two motions as it does a plane's.
        margin = PLANAR_TIE if self.steps == 1 or self._crowded else tie
        ties, wins = 1 - margin < ratio < 1 + margin - lead, ratio < 1 - tie - lead
        if ties and planar and length(apart) > DISTINCT_RAD:
            self._planar_savings = max(self._planar_savings + 1 - ratio, 0.0)
            wins = self._planar_savings > PLANAR_LEAD
        if ties:  # The more the losing motion costs, the less likely it is.
            excess = UNPROVEN * (1 - ratio) if wins else ratio - 1
            share = min(1 - excess / margin, 1.0)
            self.ambiguity = max(self.ambiguity, share * apart, key=length)
        if wins:
            self._challenge = self._planar_savings = 0.0
        else:
            self._challenge = max(self._challenge, 1 - tie - ratio)
        return ties, wins
