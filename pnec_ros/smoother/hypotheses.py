"""Other motions that may explain the window: a pure rotation, the planar ambiguity's other motion,
and the depth reversal.

Levenberg-Marquardt cannot cross from one of them to another. So the window is solved from a start
near each, and its cost ranks them.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, length
from pnec_ros.geometry import rotations
from pnec_ros.smoother.locate import update_rates
from pnec_ros.smoother.pair import Frame, match, solve
from pnec_ros.smoother.solver import Solution, evaluate, optimise
from pnec_ros.smoother.state import (
    INVERSE_DEPTH,
    NO_MOTION_PRIOR,
    TRACK_WEIGHT,
    WEIGHT,
    Model,
    Prior,
    Window,
)
from pnec_ros.smoother.step import Lost
from pnec_ros.two_view.ambiguities import Motion, other_planar_motion
from pnec_ros.two_view.inliers import whitened_errors
from pnec_ros.two_view.planes import PLANAR_SCATTER, plane_scatter
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose, motion_of, solve_robustly

PURE_ROTATION_COST = 1.3
"""Even where the camera only turns, free depths take up so much of the tracks' errors."""
HOPELESS = 1.5
"""A motion that still costs this many times the present one is not solved to the end."""
WIDE_OVERLAP = 0.4
"""The widest baseline is to the oldest frame that sees this share of the newest one's landmarks."""
CLOSE_SAMPLES, COLD_SAMPLES = (0, 8), (16, 40)
"""The fewest and the most samples that RANSAC draws, with a close start and with none."""
TWIN_STEPS = 3
"""Over fewer steps, noise gives any scene a plane whose twin fits as well."""
SAME_TURN, SAME_COURSE = 0.15, 0.9
"""A proposal is the window's own motion if its rotation differs by less than this share of the
parallax, and its direction of travel has this cosine with the window's."""


class Proposal(NamedTuple):
    start: Window
    planar: bool


def widest_baseline(window: Window) -> int:
    shared = window.observations[:, WEIGHT] @ window.observations[-1, WEIGHT]
    return int(np.argmax(shared > WIDE_OVERLAP * shared[-1]))


def has_moved(window: Window) -> bool:
    return length(window.frames["position"][0]) > 1e-6


def only_rotates(
    window: Window,
    views: Sequence[Frame],
    target: Frame,
    pair: RelativePose,
    settings: EstimatorSettings,
) -> bool:
    """Whether even the oldest frame shows no parallax to the target, not yet in the window.

    A few worn tracks can feign some, so a later frame has a say in whether that has ended.
    """
    R = window.frames["R"]
    later = min(max(widest_baseline(window), 1), len(views) - 1)
    for k in (0,) if has_moved(window) else (0, later):
        with suppress(Lost):
            if solve(
                match(views[k], target), R[k].T @ R[-1] @ pair.R, None, settings, CLOSE_SAMPLES
            ).rotation_only:
                return True
    return False


def propose(
    window: Window,
    views: Sequence[Frame],
    settings: EstimatorSettings,
    steps: int,
    with_reversal: bool,
) -> list[Proposal]:
    """What RANSAC finds without a start and its planar twin, if they are new motions, and the
    depth reversal."""
    k = min(widest_baseline(window), len(views) - 2)
    if (matches := match(views[k], views[-1])).shape[1] < settings.min_inliers:
        return []
    cold = replace(settings, rotation_only_model=False, seed=(settings.seed + steps) % 2**31)
    wide = solve_robustly(matches, None, None, cold, COLD_SAMPLES)
    if not wide.inliers.any():
        return []
    motion, inliers = motion_of(wide), wide.inliers.astype(float)
    twin = None
    if steps >= TWIN_STEPS:
        twin = other_planar_motion(matches, inliers, motion, settings.regularisation)
    starts = []
    for other in filter(None, (motion, twin)):
        if _differs(window, k, other):
            distance = np.median(whitened_errors(matches, *other, 1e-13)[2][wide.inliers])
            starts.append(_moved_to(window, k, np.array(other[0]), distance * np.array(other[1])))
    if with_reversal:
        starts.append(with_sideways_moves_scaled(window, -1.0))
    planar = plane_scatter(matches, inliers, *motion) < PLANAR_SCATTER
    return [Proposal(start, planar) for start in starts]


def _differs(window: Window, k: int, motion: Motion) -> bool:
    """Whether this motion from frame k to the newest is another than the window's own."""
    R, t = map(np.array, motion)
    host, target = window.frames[k], window.frames[-1]
    baseline = (target["position"] - host["position"]) @ host["R"]
    parallax = length(baseline)
    turn = rotations.angle_between(host["R"].T @ target["R"], R)
    return bool(turn > SAME_TURN * parallax + 1e-4 or t @ baseline < SAME_COURSE * parallax)


def solve_from(
    start: Window, window: Window, model: Model, prior: Prior, tolerance: float
) -> tuple[Solution, float]:
    """The window's solution near this start, and its cost over the present one's.

    The tracks' weights and the motion prior were learned under the present motion, and would favour
    it, so both costs do without them.
    """
    model = model._replace(first_free=0, acceleration_variance=NO_MOTION_PRIOR)
    present = window._replace(landmarks=window.landmarks.copy())
    start.landmarks[TRACK_WEIGHT] = present.landmarks[TRACK_WEIGHT] = 1.0
    # Graduated non-convexity: the landmarks alone, then all under a wide loss, then the usual one.
    other = optimise(
        start, model._replace(loss_scale2=1e4, first_free=len(start.frames)), prior, 1, tolerance
    ).window
    other = optimise(
        other, model._replace(loss_scale2=20 * model.loss_scale2), prior, 2, tolerance
    ).window
    update_rates(other, bool(model.readout_axis), False)
    found = optimise(other, model, prior, 1, tolerance)
    cost = evaluate(present, model, prior)[0]
    if found.cost < HOPELESS * cost:
        found = optimise(found.window, model, prior, 2, tolerance)
        cost = optimise(present, model, prior, 1, tolerance).cost
    return found, found.cost / (cost + 1e-9)


def with_sideways_moves_scaled(window: Window, factor: float) -> Window:
    """The bas-relief ambiguity: each frame turns to make up for the change of its move across the
    view. A factor of -1 gives the depth reversal, and 0 a pure rotation."""
    frames, landmarks = window.frames.copy(), window.landmarks.copy()
    ahead = landmarks[:INVERSE_DEPTH] @ window.observations[-1, WEIGHT]
    ahead /= length(ahead)
    positions, rhos = frames["position"], landmarks[INVERSE_DEPTH]
    forward = np.outer(positions @ ahead, ahead)
    turns = (factor - 1) * np.cross(positions, ahead)
    frames["position"] = abs(factor) * forward + factor * (positions - forward)
    landmarks[INVERSE_DEPTH] = np.maximum(1 + factor * (rhos - 1), 0.0)
    moved = _turned(window._replace(frames=frames, landmarks=landmarks), turns)
    frames["position"] = frames["position"] @ rotations.exp(turns[0])
    return moved


def _moved_to(window: Window, k: int, R_k_newest: Floats, translation: Floats) -> Window:
    """Each frame takes its share of the change, by how far along the baseline from frame k it lies.
    The newest stays at the origin, and all depths start at their mean."""
    frames, landmarks = window.frames.copy(), window.landmarks.copy()
    R = window.frames["R"]
    offsets = frames["position"] - frames["position"][k]
    shares = np.clip(offsets @ offsets[-1] / (offsets[-1] @ offsets[-1] + 1e-18), -3, 3)
    turns = np.outer(shares - 1, rotations.log(R[k] @ R_k_newest @ R[-1].T))
    landmarks[INVERSE_DEPTH] = 1.0
    moved = _turned(window._replace(frames=frames, landmarks=landmarks), turns)
    frames["position"] = np.outer(shares - 1, frames["R"][k] @ translation)
    return moved


def _turned(window: Window, turns: Floats) -> Window:
    """Turn each frame in place, and then the whole world back so that the oldest is as it was."""
    back = rotations.exp(-turns[0])
    window.frames["R"] = back @ np.array([*map(rotations.exp, turns)]) @ window.frames["R"]
    window.frames["sweep"] = window.frames["steered"] = 0.0
    window.landmarks[:INVERSE_DEPTH] = back @ window.landmarks[:INVERSE_DEPTH]
    return window
