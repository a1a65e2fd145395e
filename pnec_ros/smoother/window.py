"""The sliding window: its keyframes and its three newest frames, solved as each frame comes.

A keyframe, and a frame that has much widened the baseline, is solved with the whole window. Any
other frame is solved with its predecessor and the landmarks alone, which costs much less.
"""

import math
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, Integers, Mask, length
from pnec_ros.base.lanes import BATCH
from pnec_ros.geometry import rotations
from pnec_ros.geometry.vectors import Vector
from pnec_ros.inertial.calibration import GyroCalibration
from pnec_ros.smoother.bookkeeping import extend, recentre
from pnec_ros.smoother.covariance import marginals
from pnec_ros.smoother.factors.gyro import loss_scale2, preintegrate
from pnec_ros.smoother.gyro_fusion import GyroInput
from pnec_ros.smoother.hypotheses import (
    PURE_ROTATION_COST,
    has_moved,
    only_rotates,
    propose,
    solve_from,
    with_sideways_moves_scaled,
)
from pnec_ros.smoother.keyframes import Keyframes
from pnec_ros.smoother.locate import locate, start_from_pair, update_rates
from pnec_ros.smoother.marginalisation import marginalise_oldest
from pnec_ros.smoother.motion_model import MotionModel
from pnec_ros.smoother.pair import Frame, Pair
from pnec_ros.smoother.prior import with_gyro, without_frames, without_readout
from pnec_ros.smoother.ranking import Ranking
from pnec_ros.smoother.sensors import Sensors
from pnec_ros.smoother.solver import Solution, optimise
from pnec_ros.smoother.state import (
    FRAME,
    GYRO,
    LANDMARK_ROWS,
    NO_MOTION_PRIOR,
    OBSERVATION_ROWS,
    READOUT,
    TRACK_WEIGHT,
    WEIGHT,
    Model,
    Window,
    empty_frames,
    frame_size,
    last_step,
)
from pnec_ros.smoother.track_noise import measure_noise
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import motion_of

LOSS_SIGMAS = 3.0
INLIER_WEIGHT = 0.3
FIRST_STEPS = 4
"""A motion's first steps start from poor estimates, so they get more iterations."""
FIRST_ITERATIONS, WHOLE_ITERATIONS, TRIPOD_ITERATIONS = 5, 2, 12
RESTING_RAD = 0.001
"""A camera that stays in place, and turns less in a step, shows nothing of its shutter."""
TOLERANCE = 0.25
"""Iterations end once the cost falls by less than this for each track."""


class Smoothed(NamedTuple):
    solution: Solution
    R_host_target: Floats
    covariance: Floats
    """Of R_host_target, as the model gives it."""
    translation: Vector
    """In the host's axes, over the scene's distance."""
    pure_rotation: bool
    inliers: int
    noise: float
    """The factor on the tracks' covariances that the residuals show."""


class SlidingWindow:
    def __init__(self, first: Frame, settings: EstimatorSettings, sensors: Sensors) -> None:
        self._settings, self._sensors = settings, sensors
        self.prior = without_frames(sensors.prior)
        sensors.lens.evidence.interrupt()
        frames = np.zeros(1, FRAME)
        frames["R"], frames["is_keyframe"] = np.eye(3), True
        no_observations = np.zeros((1, OBSERVATION_ROWS, BATCH), np.float32)
        landmarks = np.ones((LANDMARK_ROWS, BATCH), np.float32)
        self.state = Window(frames, landmarks, sensors.calibration.copy(), no_observations)
        self.ranking = Ranking()
        self._views = [first]
        self._columns: Integers = np.full(len(first.ids), -1)
        """The landmark of each of the newest frame's tracks, or -1."""
        self._keyframes = Keyframes(max(settings.window.bit_length() + 1, 4))
        self._noise = 1.0
        self.motion = MotionModel()
        self.steps = 0

    def add(self, pair: Pair, gyro: GyroInput, model_error: float) -> Smoothed:
        """`model_error` is the variance, in rad^2, by which the scene has lately misled a step."""
        sensors, shutter = self._sensors, self._sensors.shutter
        # A new window begins from all that the last has learned of the gyro.
        if gyro.calibration is not sensors.gyro or not self.steps:
            self._use_gyro(gyro.calibration)
        step_s = (pair.target.stamp_ns - pair.host.stamp_ns) * 1e-9
        model = self._model(pair, step_s, model_error)
        moving = has_moved(self.state)
        if may_have_stopped := model.pure_rotation and moving:
            model = model._replace(pure_rotation=False)
        elif not (model.pure_rotation or moving):  # A camera that sets off knows no depths yet.
            self.ranking = Ranking()
        live = self._append(pair, model, step_s, gyro)

        always_whole = self.ranking.steps < FIRST_STEPS or sensors.lens.free
        is_keyframe, whole = self._keyframes.choose(
            self.state, len(live), always_whole, bool(sensors.gyro)
        )
        tolerance = TOLERANCE * len(live)
        found, model = self._solve(model, is_keyframe, whole, tolerance)

        if may_have_stopped:
            found, model = self._try_pure_rotation(found, model, tolerance)
        # The shutter comes first, since one that is not modelled misranks the motions.
        axis_before = model.readout_axis
        rests = model.pure_rotation and length(rotations.log(pair.pose.R)) < RESTING_RAD
        young = self.steps < FIRST_STEPS
        if not rests and shutter.wants_trial(found.window, young, whole, not sensors.lens.free):
            found, model = self._try_rolling_shutter(found, model, tolerance)
        trial_is_due = self.ranking.add_frame(found.window, is_keyframe, self._noise)
        trial_is_due |= model.readout_axis != axis_before
        if trial_is_due and self._settings.compare_twins and not model.pure_rotation:
            self.ranking.begin_trial(sensors.crowding.crowded)
            found, model = self._try_other_motions(found, model, tolerance)

        smoothed = self._accept(found, model, live, step_s)
        if is_keyframe and shutter.proves_global(self.state.calibration[READOUT]):
            self._drop_rolling_shutter()
        return smoothed

    def inliers(self) -> Mask:
        """Which of the newest frame's tracks have a landmark that fits."""
        weights = self.state.landmarks[TRACK_WEIGHT] * self.state.observations[-1, WEIGHT]
        return (weights[self._columns] > INLIER_WEIGHT) & (self._columns >= 0)

    def _solve(
        self, model: Model, is_keyframe: bool, whole: bool, tolerance: float
    ) -> tuple[Solution, Model]:
        """Solve the window under its present hypotheses. Outside self-calibration, the lens is
        solved for only on keyframes."""
        lens = self._sensors.lens
        model = model._replace(
            first_free=0 if whole else len(self._views) - 2,
            lens_free=model.lens_free and (is_keyframe or lens.free),
        )
        if lens.on_tripod:  # Nothing takes up a wrong lens, so long steps need damping.
            iterations = TRIPOD_ITERATIONS
        elif self.ranking.steps < FIRST_STEPS:
            iterations = FIRST_ITERATIONS
        else:
            iterations = WHOLE_ITERATIONS if whole else 1
        found = optimise(self.state, model, self.prior, iterations, tolerance)
        recentre(found.window, self.prior, frame_size(model))
        if model.lens_free and not lens.free:
            self.prior = lens.review(self.prior, found, self._views[-1])
            model = model._replace(lens_free=False)
        return found, model

    def _accept(self, found: Solution, model: Model, live: Integers, step_s: float) -> Smoothed:
        """Make this solution the state, and learn the noise models from its residuals."""
        self.state = found.window
        update_rates(self.state, bool(model.readout_axis), False)
        self._noise, inliers = measure_noise(self.state, found.squared_residuals, live)
        R, turn, translation, covariance, acceleration, variance = marginals(
            self.state, model, found.factor
        )
        if math.isfinite(sum(turn) + sum(acceleration) + variance):
            self._sensors.shutter.add_step(turn, step_s)
            if not self._sensors.lens.free:  # A guessed lens has large residuals of its own.
                self._keyframes.add_noise(self._noise)
            if variance and not model.pure_rotation:
                self.motion.learn(acceleration, variance)
        return Smoothed(
            found, R, covariance, translation, model.pure_rotation, inliers, self._noise
        )

    def _use_gyro(self, gyro: GyroCalibration | None) -> None:
        """What another calibration has measured no longer counts."""
        self._sensors.gyro = gyro
        self.prior = with_gyro(self.prior, gyro)
        calibration = np.append(self.state.calibration[:GYRO], self.prior.calibration[GYRO:])
        self.state = self.state._replace(calibration=calibration)
        self.state.frames["gyro"]["chain"] = 0

    def _model(self, pair: Pair, step_s: float, model_error: float) -> Model:
        shutter, lens, gyro = self._sensors.shutter, self._sensors.lens, self._sensors.gyro
        if lens.free:  # A hand moves the camera as it turns it. Held back, that feigns a long lens.
            rotates, acceleration_variance = lens.on_tripod, NO_MOTION_PRIOR
        else:
            self.motion.begin_step(self.state.frames, pair.pose.R, step_s)
            acceleration_variance = self.motion.variance
            # A large passing object can outvote the world in one pair, so older frames decide.
            turned_so_far = self.steps > 1 and not has_moved(self.state)
            rotates = (pair.pose.rotation_only or turned_so_far) and only_rotates(
                self.state, self._views, pair.target, pair.pose, self._settings
            )
        return Model(
            shutter.readout_axis,
            bool(rotates),
            self._noise,
            LOSS_SIGMAS**2,
            shutter.variances(self.state.calibration[READOUT], step_s),
            acceleration_variance,
            # In a crowd, the lens would be bent to fit those who move least.
            lens_free=lens.free or not self._sensors.crowding.crowded,
            gyro_noise=gyro.noise if gyro else 0.0,
            gyro_loss_scale2=loss_scale2(model_error),
        )

    def _append(self, pair: Pair, model: Model, step_s: float, gyro: GyroInput) -> Integers:
        """Add the target at its first estimate. Returns the landmarks that it sees."""
        host, target, matches, pose, _ = pair
        kept = self._make_room(model)
        self._views = [*(self._views[k] for k in kept), target]
        if model.readout_axis and not self.steps:
            # The first frame has no rate of its own, so its shutter starts from this step's.
            share = self.state.calibration[READOUT] / step_s
            self.state.frames["shutter"][0, 0] = share * rotations.log(pose.R)
        frames = empty_frames(len(kept) + 1)
        landmarks, observations, self._columns, live = extend(
            self.state,
            np.array(kept),
            model,
            self._columns,
            (host.ids, host.bearings),
            (target.ids, target.observations),
            frames,
        )
        self.state = state = Window(frames, landmarks, self.state.calibration, observations)
        self.steps += 1
        inliers = pose.inliers.astype(float)
        moved = not pose.rotation_only
        start_from_pair(state, step_s, matches, live, inliers, *motion_of(pose), moved)
        if gyro.calibration and gyro.prediction and gyro.shutter_motion:
            preintegrate(frames, gyro.prediction, gyro.calibration.corrections, self.steps)
            frame = frames[-1]
            frame["angular_velocity"], frame["angular_acceleration"] = gyro.shutter_motion
            frame["from_gyro"] = frame["rate_is_centred"] = True
        update_rates(state, bool(model.readout_axis), True)
        if model.pure_rotation:
            frames["position"] = frames["sweep"] = frames["steered"] = 0.0
        else:
            self.motion.steer(frames)
            locate(state, model, self.prior, live[pose.inliers] if moved else live)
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
        prior = marginalise_oldest(self.state, model, self.prior)
        times = self.state.frames["time_s"]
        self.prior = self._sensors.aged(prior, times[1] - times[0])
        return kept[1:]

    def _try_pure_rotation(
        self, found: Solution, model: Model, tolerance: float
    ) -> tuple[Solution, Model]:
        """Two views also miss the parallax if they share only worn tracks, or a far background."""
        turning = model._replace(pure_rotation=True, first_free=0)
        prior = without_frames(self.prior)
        start = with_sideways_moves_scaled(found.window, 0.0)
        other, ratio = solve_from(start, found.window, turning, prior, tolerance)
        if not ratio < PURE_ROTATION_COST:
            return found, model
        self.prior = prior
        return other, turning

    def _try_other_motions(
        self, found: Solution, model: Model, tolerance: float
    ) -> tuple[Solution, Model]:
        steps, doubted = self.ranking.steps, self.ranking.in_doubt
        for proposal in propose(found.window, self._views, self._settings, steps, doubted):
            # The prior was linearised about the present motion, and says nothing of another.
            prior = without_frames(self.prior)
            other, ratio = solve_from(proposal.start, found.window, model, prior, tolerance)
            apart = rotations.log(last_step(found.window).T @ last_step(other.window))
            ties, wins = self.ranking.judge(ratio, proposal.planar, apart)
            if wins:
                found = other
                model = model._replace(first_free=0)
                self.prior = prior
                recentre(found.window, prior, frame_size(model))
                if not ties:  # The other proposal only mirrors the motion that has just lost.
                    break
        return found, model

    def _try_rolling_shutter(
        self, found: Solution, model: Model, tolerance: float
    ) -> tuple[Solution, Model]:
        """The prior was made under the present shutter, so all sides do without it."""
        prior = self._sensors.first_prior()
        shutter = self._sensors.shutter
        if not (rolling := shutter.try_rolling(found.window, model, prior, tolerance)):
            return found, model
        model = model._replace(first_free=0, readout_axis=shutter.readout_axis)
        found = optimise(rolling.window, model, prior, 2, tolerance)
        self.prior = prior
        self._sensors.lens.evidence.supersede()
        recentre(found.window, prior, frame_size(model))
        return found, model

    def _drop_rolling_shutter(self) -> None:
        """A global shutter is a rolling one with no readout, so the lens stays as it is known."""
        self.prior = without_readout(self.prior, self._sensors.shutter.readout_information)
        self.state.frames["shutter"] = self.state.frames["sweep"] = 0.0
        self.state.calibration[READOUT] = 0.0
        self._sensors.lens.evidence.interrupt()
