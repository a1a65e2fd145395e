"""The sliding window: its keyframes and its three newest frames, solved as each frame comes.

A keyframe, and a frame that has much widened the baseline, is solved with the whole window. Any
other frame is solved with its predecessor and the landmarks alone, which costs much less.
"""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, Integers, length
from pnec_ros.base.lanes import BATCH
from pnec_ros.geometry import rotations
from pnec_ros.geometry.vectors import Vector
from pnec_ros.inertial.calibration import GyroCalibration
from pnec_ros.smoother.bookkeeping import extend, recentre
from pnec_ros.smoother.covariance import AccelerationVariance, marginals
from pnec_ros.smoother.factors.gyro import loss_scale2, preintegrate
from pnec_ros.smoother.front_end import Frame, Pair
from pnec_ros.smoother.gyro_fusion import GyroInput
from pnec_ros.smoother.hypotheses import only_rotates, propose, solve_from
from pnec_ros.smoother.keyframes import Keyframes
from pnec_ros.smoother.lens import LensPrior, first_prior
from pnec_ros.smoother.locate import locate, start_from_pair, update_rates
from pnec_ros.smoother.marginalisation import (
    after_random_walk,
    marginalise_oldest,
    with_gyro,
    without_frames,
)
from pnec_ros.smoother.shutter import Shutter
from pnec_ros.smoother.solver import Solution, optimise
from pnec_ros.smoother.state import (
    FRAME,
    GYRO,
    GYRO_SIZE,
    LANDMARK_ROWS,
    NO_MOTION_PRIOR,
    OBSERVATION_ROWS,
    READOUT,
    Model,
    Prior,
    Window,
    frame_size,
    last_step,
)
from pnec_ros.smoother.track_noise import measure_noise
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import motion_of

LOSS_SIGMAS = 3.0
FIRST_FRAMES, YOUNG_FRAMES = 4, 12
"""A young window cannot yet rule out other motions, and its first frames start badly."""
YOUNG_TRIALS = (1, 2, 4, 7, YOUNG_FRAMES)
KEYFRAMES_PER_TRIAL = 6
POOR_NOISE, TINY_STEP = 10.0, 0.01
"""A factor on the tracks' variance, and a parallax in radians."""
TOLERANCE = 0.25
"""Iterations end once the cost falls by less than this for each track."""
LEAD, LEAD_PER_KEYFRAME, LARGEST_LEAD, PLANAR_LEAD = 0.03, 0.02, 0.2, 0.25
"""The share of the cost that another motion must save. It grows with the keyframes that bear
out the present one. Before a plane, the tracks' small biases rank the two, so it is large."""


class Smoothed(NamedTuple):
    R_first_target: Floats
    """Since the window's first frame, which may have left it long ago."""
    R_host_target: Floats
    covariance: Floats
    """Of R_host_target, as the model gives it."""
    translation: Vector
    """In the host's axes, over the scene's distance."""
    pure_rotation: bool
    inliers: int
    noise: float
    """The factor on the tracks' covariances that the residuals show."""
    with_gyro: bool
    """The gyro has measured this step too."""


class SlidingWindow:
    def __init__(
        self,
        first: Frame,
        settings: EstimatorSettings,
        shutter: Shutter,
        lens: LensPrior,
        prior: Prior,
        calibration: Floats,
    ) -> None:
        self._settings, self._shutter, self._lens = settings, shutter, lens
        self.prior = without_frames(prior)
        lens.evidence.interrupt()
        frames = np.zeros(1, FRAME)
        frames["R"], frames["is_keyframe"] = np.eye(3), True
        no_observations = np.zeros((1, OBSERVATION_ROWS, BATCH), np.float32)
        self.state = Window(
            frames, np.ones((LANDMARK_ROWS, BATCH), np.float32), calibration, no_observations
        )
        self.ambiguity: Floats = np.zeros(3)
        """By how much the step differs under another motion that fits as well."""
        self._views = [first]
        self._columns: Integers = np.full(len(first.ids), -1)
        """The landmark of each of the newest frame's tracks, or -1."""
        self._keyframes = Keyframes(max(settings.window.bit_length() + 1, 4))
        self._noise, self._acceleration = 1.0, AccelerationVariance()
        self._frames = 0
        self.gyro: GyroCalibration | None = None
        self._factor: Floats = np.empty((0, 0))

    @property
    def undecided(self) -> bool:
        """Whether another motion may still be the right one."""
        return self._frames < YOUNG_FRAMES or length(self.ambiguity) > 1e-3

    def add(self, pair: Pair, gyro: GyroInput, model_error: float) -> Smoothed:
        """`model_error` is the variance, in rad^2, by which the scene has lately misled a step."""
        if gyro.calibration is not self.gyro or not (self._frames or self._lens.free):
            self._use_gyro(gyro.calibration)
        step_s = (pair.target.stamp_ns - pair.host.stamp_ns) * 1e-9
        model = self._model(pair, step_s, model_error)
        live = self._append(pair, model, step_s, gyro)
        tolerance, first = TOLERANCE * len(live), self._frames <= FIRST_FRAMES
        is_keyframe, whole = self._keyframes.choose(
            self.state, len(live), first or self._lens.free, bool(self.gyro)
        )
        model = model._replace(first_free=0 if whole else len(self._views) - 2)
        found = optimise(
            self.state, model, self.prior, 5 if first else 2 if whole else 1, tolerance
        )
        recentre(found.window, self.prior, frame_size(model))

        # The shutter comes first, since one that is not modelled misranks the motions.
        axis = model.readout_axis
        if self._shutter.wants_trial(self._frames < FIRST_FRAMES, whole, is_keyframe):
            found, model = self._try_rolling_shutter(found, model, tolerance)
        due = self._frames in YOUNG_TRIALS or axis != model.readout_axis
        due |= is_keyframe and (self._is_weak() or not self._keyframes.count % KEYFRAMES_PER_TRIAL)
        if due and self._settings.compare_twins and not model.pure_rotation:
            found, model = self._try_other_motions(found, model, tolerance)

        self.state, self._factor = found.window, found.factor
        update_rates(self.state, bool(model.readout_axis), False)
        self._noise, inliers = measure_noise(self.state, found.squared_residuals, live)
        R, translation, covariance, *acceleration = marginals(self.state, model, found.factor)
        frames, turn = self.state.frames, rotations.log(R)
        if math.isfinite(length(turn) + sum(acceleration)):
            self._shutter.add_step(turn, step_s)
            if acceleration[1] and not model.pure_rotation:
                self._acceleration.learn(*acceleration)
        if is_keyframe and self._shutter.proves_global(self.state.calibration[READOUT]):
            self.prior = self._first_prior()
            frames["shutter"] = frames["sweep"] = 0.0
            self.state.calibration[:] = self.prior.calibration
            self._lens.evidence.interrupt()
        elif self._lens.free:
            self._lens.evidence.add(
                found, np.append(self._shutter.readout_information, self._lens.information)
            )
        return Smoothed(
            frames["R"][-1].copy(),
            R,
            covariance,
            translation,
            model.pure_rotation,
            inliers,
            self._noise,
            gyro.prediction is not None,
        )

    def gyro_covariance(self) -> Floats:
        """The marginal of its calibration, which comes last among the unknowns."""
        L = np.tril(self._factor[-GYRO_SIZE - 1 : -1, -GYRO_SIZE - 1 : -1])
        return np.linalg.inv(L @ L.T)

    def _use_gyro(self, gyro: GyroCalibration | None) -> None:
        """What another calibration has measured no longer counts."""
        self.gyro, self.prior = gyro, with_gyro(self.prior, gyro)
        calibration = np.append(self.state.calibration[:GYRO], self.prior.calibration[GYRO:])
        self.state = self.state._replace(calibration=calibration)
        self.state.frames["gyro"]["chain"] = 0

    def _first_prior(self) -> Prior:
        prior = first_prior(self._lens, self._shutter)
        return with_gyro(prior, self.gyro) if self.gyro else prior

    def _is_weak(self) -> bool:
        """With large residuals and tiny steps, a wrong minimum is likely. With much parallax,
        such residuals come from moving objects, and another motion would be theirs."""
        host, target = self.state.frames["position"][-2:]
        return self._noise > POOR_NOISE and length(target - host) < TINY_STEP

    def _model(self, pair: Pair, step_s: float, model_error: float) -> Model:
        rotates = (
            self._lens.on_tripod
            if self._lens.free
            else pair.pose.rotation_only
            and only_rotates(self.state, self._views, pair.target, pair.pose, self._settings)
        )
        variances = self._shutter.variances(self.state.calibration[READOUT], step_s)
        return Model(
            self._shutter.readout_axis,
            bool(rotates),
            self._noise,
            LOSS_SIGMAS**2,
            variances,
            # A hand moves the camera as it turns it. Held back, that feigns a longer lens.
            NO_MOTION_PRIOR if self._lens.free else self._acceleration.variance,
            0,
            True,
            len(self._lens.information),
            self.gyro.noise if self.gyro else 0.0,
            loss_scale2(model_error),
        )

    def _append(self, pair: Pair, model: Model, step_s: float, gyro: GyroInput) -> Integers:
        """Add the target at its first estimate. Returns the landmarks that it sees."""
        (host, target, matches, pose), kept = pair, self._make_room(model)
        self._views = [*(self._views[k] for k in kept), target]
        frames, landmarks, observations, self._columns, live = extend(
            self.state,
            np.array(kept),
            model,
            self._columns,
            (host.ids, host.bearings),
            (target.ids, target.observations),
        )
        self.state = state = Window(frames, landmarks, self.state.calibration, observations)
        self._frames += 1
        inliers, moved = pose.inliers.astype(float), not pose.rotation_only
        start_from_pair(state, step_s, matches, live, inliers, *motion_of(pose), moved)
        if gyro.calibration and gyro.prediction and gyro.shutter_motion:
            preintegrate(frames, gyro.prediction, gyro.calibration.corrections, self._frames)
            frame = frames[-1]
            frame["angular_velocity"], frame["angular_acceleration"] = gyro.shutter_motion
            frame["from_gyro"] = frame["rate_is_centred"] = True
        update_rates(state, bool(model.readout_axis), True)
        if model.pure_rotation:
            frames["position"] = frames["sweep"] = 0.0
        else:
            locate(state, model, self.prior, live[pose.inliers])
            update_rates(state, bool(model.readout_axis), False)
        return live

    def _make_room(self, model: Model) -> list[int]:
        """Returns the frames that stay. One that is no keyframe leaves without a trace, since its
        errors are those of its neighbours."""
        marks = self.state.frames["is_keyframe"].tolist()
        kept = [k for k, is_keyframe in enumerate(marks) if is_keyframe or k >= len(marks) - 2]
        if model.pure_rotation:
            self.prior = without_frames(self.prior)
        if not self._keyframes.oldest_leaves(self.state):
            return kept
        self.prior = self._lens.review(marginalise_oldest(self.state, model, self.prior))
        if self.gyro:
            times = self.state.frames["time_s"]
            self.prior = after_random_walk(self.prior, self.gyro.walk(times[1] - times[0]))
        return kept[1:]

    def _try_other_motions(
        self, found: Solution, model: Model, tolerance: float
    ) -> tuple[Solution, Model]:
        self.ambiguity, young = np.zeros(3), self._frames <= YOUNG_FRAMES
        for proposal in propose(found.window, self._views, self._settings, self._frames, young):
            # The prior was linearised about the present motion, and says nothing of another.
            prior = without_frames(self.prior)
            other, ratio = solve_from(proposal, found.window, model, prior, tolerance)
            tie = PLANAR_LEAD if proposal.planar else LEAD
            # Over the first step, noise ranks any two motions as it does a plane's.
            if abs(ratio - 1) < (PLANAR_LEAD if self._frames == 1 else tie):
                apart = rotations.log(last_step(found.window).T @ last_step(other.window))
                self.ambiguity = max(self.ambiguity, apart, key=lambda turn: float(turn @ turn))
            lead = min(LEAD + LEAD_PER_KEYFRAME * self._keyframes.count, LARGEST_LEAD)
            if ratio < 1 - max(tie, lead):
                found, model, self.prior = other, model._replace(first_free=0), prior
                recentre(found.window, prior, frame_size(model))
        return found, model

    def _try_rolling_shutter(
        self, found: Solution, model: Model, tolerance: float
    ) -> tuple[Solution, Model]:
        """The prior was made under the present shutter, so all sides do without it."""
        prior = self._first_prior()
        if not (rolling := self._shutter.try_rolling(found.window, model, prior, tolerance)):
            return found, model
        model = model._replace(first_free=0, readout_axis=self._shutter.readout_axis)
        found, self.prior = optimise(rolling.window, model, prior, 2, tolerance), prior
        self._lens.evidence.forget()
        recentre(found.window, prior, frame_size(model))
        return found, model
