"""The frames that are solved together, and the points that tie them."""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.lanes import COUNT
from pnec_ros.geometry import rotations
from pnec_ros.geometry.vectors import as_matrix
from pnec_ros.smoother.adjust import Fit, Priors, adjust
from pnec_ros.smoother.columns import carry_columns, cut_outliers, enter, regroup
from pnec_ros.smoother.front_end import Frame
from pnec_ros.smoother.locate import locate
from pnec_ros.smoother.rivals import rival_of
from pnec_ros.smoother.shutter import Shutter
from pnec_ros.smoother.sights import (
    BEND,
    FRAME_SIZE,
    FROM_GYRO,
    NUMBER,
    POINT_ROWS,
    POSITION,
    RATE,
    RHO,
    SIGHT_ROWS,
    SKEW,
    SWEEP,
    TIME,
    WEIGHT,
    Bundle,
    squared_residuals,
)
from pnec_ros.two_view.matches import Matches
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose

LOSS_SIGMAS = 2.5
MOST_STEPS = 3
JOLT = 4.0
"""A new frame may swerve by this many times the usual variance before the window has judged it."""
OVERLAP = 0.2
"""The oldest frame stays while it sees this share of the newest one's points."""
EARLY_RIVALS, RIVAL_EVERY = (1, 2, 4, 6, 12), 8


class Solution(NamedTuple):
    R_host_target: Floats
    move: Floats
    """In the host's axes, over the scene's distance."""
    R_first_target: Floats
    """Since the window's first frame, which may have left it long ago."""
    fit: Fit
    inliers: int
    ambiguity: Floats
    """By how much the step differs under a rival motion that fits as well."""


class Window:
    """The last three frames, and earlier ones ever further apart.

    The oldest stays for as long as it shares tracks, which keeps a still camera from drifting.
    """

    def __init__(self, first: Frame, settings: EstimatorSettings, shutter: Shutter) -> None:
        self._length = max(settings.window.bit_length() + 2, 4)
        self._compare_twins, self._shutter = settings.compare_twins, shutter
        self._first_ns, self._count = first.stamp_ns, 0
        self.noise = 1.0
        """The factor on the tracks' covariances."""
        self._ambiguity: Floats = np.zeros(3)
        self.views = [first]
        frames = np.zeros((1, FRAME_SIZE))
        frames[0, :9] = np.eye(3).ravel()
        sights = np.zeros((1, SIGHT_ROWS, COUNT), np.float32)
        self.bundle = Bundle(frames, sights, np.ones((POINT_ROWS, COUNT), np.float32))
        self._columns: Integers = np.full(len(first.ids), -1)
        """The point of each of the last view's tracks."""

    def add(
        self,
        view: Frame,
        matches: Matches,
        pair: RelativePose,
        in_place: bool,
        gyro: tuple[Floats, Floats] | None,
    ) -> Solution:
        """`pair` is the pose against the last view, and `gyro` the frame's rate and its change."""
        self._make_room()
        if gyro:
            self.bundle.frames[-1, RATE:TIME], self.bundle.frames[-1, FROM_GYRO] = (
                np.ravel(gyro),
                1.0,
            )
        self._enter(view, matches, pair, in_place)
        shutter = self._shutter
        fit = self._adjust(self.bundle, shutter.priors(in_place), MOST_STEPS)
        rival_due = self._count in EARLY_RIVALS or not self._count % RIVAL_EVERY
        if self._compare_twins and not in_place and (rival_due or shutter.suspected):
            fit = self._try_rival() or fit
        ambiguity = self._ambiguity * (not in_place)
        if shutter.wants_trial():
            trial = Bundle(self.bundle.frames.copy(), self.bundle.sights, self.bundle.points.copy())
            shutter.judge(self._adjust(trial, shutter.priors(in_place, rolling=True), 1))
            if shutter.rolling:
                self.bundle, fit = trial, self._adjust(trial, shutter.priors(in_place), MOST_STEPS)
            elif shutter.suspected:
                ambiguity = ambiguity + rotations.log(_last_turn(self.bundle).T @ _last_turn(trial))
        self.noise, inliers = cut_outliers(self.bundle.sights, squared_residuals(self.bundle))
        host, target = self.bundle.frames[-2:]
        R_host, R_target = host[:9].reshape(3, 3), target[:9].reshape(3, 3)
        move = (target - host)[POSITION:SKEW]
        if math.isfinite(fit.covariance.sum() + fit.misses.sum()):
            shutter.learn(fit, self.bundle.frames)
        target[SWEEP : SWEEP + 3] = move * (shutter.readout_s / (target[TIME] - host[TIME]))
        return Solution(
            _last_turn(self.bundle),
            move @ R_host,
            R_target.copy(),
            fit,
            inliers,
            ambiguity,
        )

    @property
    def undecided(self) -> bool:
        """Whether a twin motion may still be the right one."""
        return self._count < EARLY_RIVALS[-1] or math.hypot(*self._ambiguity) > 1e-3

    def _make_room(self) -> None:
        seen = self.bundle.sights[:, WEIGHT]
        shared, kept = (seen @ seen[-1]).tolist(), list(range(len(seen)))
        numbers = self.bundle.frames[:, NUMBER].tolist()

        def gap(k: int) -> float:
            """What dropping a frame would open, over its age."""
            before, own, after = (numbers[kept[k + side]] for side in (-1, 0, 1))
            return float((after - before) / (numbers[-1] + 1 - own))

        if len(kept) >= self._length:
            spare = range(1, len(kept) - 2)
            weak = shared[0] < OVERLAP * shared[-1]
            del kept[0 if weak or not spare else min(spare, key=gap)]
        last, self.views = self.views[-1], [self.views[k] for k in kept]
        self.bundle = regroup(
            self.bundle, np.array(kept), last.bearings, last.sights, self._columns
        )

    def _enter(self, view: Frame, matches: Matches, pair: RelativePose, in_place: bool) -> None:
        last, frames = self.views[-1], self.bundle.frames
        rows, columns, self._columns = carry_columns(last.ids, self._columns, view.ids)
        self._count += 1
        self.views.append(view)
        pose = as_matrix(pair.R), tuple(pair.t.tolist()), not pair.rotation_only
        inliers = enter(
            self.bundle, view.sights, rows, columns, matches, pair.inliers.astype(float), *pose
        )
        frame = frames[-1]
        frame[TIME], frame[NUMBER] = (view.stamp_ns - self._first_ns) * 1e-9, self._count
        if share := self._shutter.readout_s * 1e9 / (view.stamp_ns - last.stamp_ns):
            by_gyro = self._shutter.readout_s * frame[RATE : RATE + 3]
            frame[SKEW:BEND] = by_gyro if frame[FROM_GYRO] else share * rotations.log(pair.R)
            frame[SWEEP:RATE] = frames[-2, SWEEP:RATE]
        if not self._shutter.rolling:
            frames[:, SKEW:RATE] = 0.0
        if in_place:
            frames[:, POSITION:SKEW] = frames[:, SWEEP : SWEEP + 3] = 0.0
        else:
            self._locate(inliers)

    def _locate(self, inliers: Floats) -> None:
        """From the pair's pose, and from a steady course: a rolling shutter misleads the pair."""
        (frames, sights, points), (expected, variances) = self.bundle, self._expectation()
        starts = [frames[-1].copy() for _ in range(1 + (len(frames) > 2))]
        for steady in starts[1:]:
            steady[POSITION:SKEW] = expected[:3]
        found = [
            locate(start, sights[-1], points, inliers, self.noise, expected, variances)
            for start in starts
        ]
        best = min(range(len(starts)), key=lambda k: found[k][0])
        frames[-1], points[RHO] = starts[best], found[best][1]

    def _expectation(self) -> tuple[Floats, Floats]:
        """The newest frame's position on a steady course, its skew and bend; their variances."""
        frames, priors = self.bundle.frames, self._shutter.priors(in_place=False)
        expected, swerve = frames[-1, POSITION : POSITION + priors.size - 3].copy(), 1.0
        if len(frames) > 2:
            first_s, second_s, third_s = frames[-3:, TIME].tolist()
            expected[:3] = frames[-3, POSITION:SKEW] * (second_s - third_s) / (second_s - first_s)
            swerve = JOLT * priors.swerve_variance
        return expected, np.array((swerve, priors.skew_variance, priors.bend_variance))

    def _adjust(self, bundle: Bundle, priors: Priors, steps: int, width: float = 1.0) -> Fit:
        return adjust(bundle, priors, self.noise, 1 / (width * LOSS_SIGMAS**2 * self.noise), steps)

    def _try_rival(self) -> Fit | None:
        self._ambiguity = np.zeros(3)
        if (found := rival_of(self.bundle)) is None:
            return None
        rival, lead = found
        priors = self._shutter.priors(in_place=False)
        self._adjust(rival, priors, 1, width=20.0)
        fit = self._adjust(rival, priors, 2)
        ratio = self._cost(rival) / (self._cost(self.bundle) + 1e-9)
        if abs(ratio - 1) < max(lead, 1 / (2 + self._count)):  # A young window knows little.
            self._ambiguity = rotations.log(_last_turn(self.bundle).T @ _last_turn(rival))
        if not ratio < 1 - lead:
            return None
        self.bundle = rival
        return fit

    def _cost(self, bundle: Bundle) -> float:
        squared = squared_residuals(bundle) / self.noise
        return float((squared / (1 + squared / LOSS_SIGMAS**2)).sum())


def _last_turn(bundle: Bundle) -> Floats:
    R_host, R_target = bundle.frames[-2:, :9].reshape(2, 3, 3)
    return np.asarray(R_host.T @ R_target)
