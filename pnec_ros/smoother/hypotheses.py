"""Other motions that may explain the window: a pure rotation, the planar ambiguity's other motion,
and the depth reversal.

Levenberg-Marquardt cannot cross from one of them to another. So the two-view solver proposes each
from the window's widest baseline, the window is solved from there, and its cost ranks them.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pnec_ros.base.arrays import Floats, length
from pnec_ros.geometry import rotations
from pnec_ros.geometry.vectors import as_matrix
from pnec_ros.smoother.front_end import Frame, match, solve
from pnec_ros.smoother.locate import update_rates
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
from pnec_ros.two_view.ambiguities import depth_reversal
from pnec_ros.two_view.inliers import whitened_errors
from pnec_ros.two_view.nec import minimise_eigenvalue
from pnec_ros.two_view.planes import PLANAR_SCATTER, plane_scatter
from pnec_ros.two_view.ransac import score
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose, motion_of, solve_robustly

YOUNG_FRAMES = 12
"""A young window cannot yet rule out other motions."""
YOUNG_TRIALS, KEYFRAMES_PER_TRIAL = (1, 2, 4, 7, YOUNG_FRAMES), 6
URGENT_RAD = 0.015
"""A tie between steps that differ by more would lose frames, so it is tried again at once."""
POOR_NOISE, TINY_STEP = 10.0, 0.01
"""A factor on the tracks' variance, and a parallax in radians."""
TIE, PLANAR_TIE = 0.03, 0.25
"""Costs that differ by less than this share tie. Before a plane, the tracks' small biases rank
the two motions, so it is large."""
LEAD_PER_KEYFRAME, LARGEST_LEAD = 0.02, 0.17
"""The present motion leads by this share of the cost, for the keyframes that have borne it out."""
HOPELESS = 1.5
"""A motion that still costs this many times the present one is not solved to the end."""
WIDE_OVERLAP = 0.4
"""The widest baseline is to the oldest frame that sees this share of the newest one's landmarks."""
CLOSE_SAMPLES, COLD_SAMPLES = (0, 8), (16, 40)
"""The fewest and the most samples that RANSAC draws, with a close start and with none."""
SAME_TURN, SAME_COURSE = 0.15, 0.9
"""A proposal is the window's own motion if its rotation differs by less than this share of the
parallax, and its direction of travel has this cosine with the window's."""


class Proposal(NamedTuple):
    frame: int
    R: Floats
    translation: Floats
    """The newest frame's pose in that frame, over the scene's distance."""
    planar: bool


def trial_is_due(
    window: Window, noise: float, frames: int, keyframes: int, ambiguity: Floats
) -> bool:
    """With large residuals and tiny steps, a wrong minimum is likely. With much parallax, such
    residuals come from moving objects, and another motion would be theirs."""
    if frames in YOUNG_TRIALS or length(ambiguity) > URGENT_RAD:
        return True
    if not window.frames[-1]["is_keyframe"]:
        return False
    host, target = window.frames["position"][-2:]
    weak = noise > POOR_NOISE and length(target - host) < TINY_STEP
    return weak or not keyframes % KEYFRAMES_PER_TRIAL


def rank(ratio: float, planar: bool, frames: int, keyframes: int) -> tuple[bool, bool]:
    """Whether a motion with this share of the present cost ties with it, and whether it wins."""
    tie = PLANAR_TIE if planar else TIE
    lead = 0.0 if planar else min(LEAD_PER_KEYFRAME * keyframes, LARGEST_LEAD)
    # Over the first step, noise ranks any two motions as it does a plane's.
    margin = PLANAR_TIE if frames == 1 else tie
    return 1 - margin < ratio < 1 + margin - lead, ratio < 1 - tie - lead


def widest_baseline(window: Window) -> int:
    shared = window.observations[:, WEIGHT] @ window.observations[-1, WEIGHT]
    return int(np.argmax(shared > WIDE_OVERLAP * shared[-1]))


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
    moving = abs(window.frames["position"][0]).max() > 1e-6
    fast = moving and length(window.frames["position"][-2]) > TINY_STEP
    if moving and pair.inliers.mean() < (0.8 if fast else 0.5):
        return False  # A distant background, while the rest flows past.
    R, later = window.frames["R"], min(max(widest_baseline(window), 1), len(views) - 1)
    for k in (0,) if moving else (0, later):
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
    seed: int,
    with_reversal: bool,
) -> list[Proposal]:
    """What RANSAC finds without a start, if it is a new motion, and the depth reversal."""
    k, frames = min(widest_baseline(window), len(views) - 2), window.frames
    if (matches := match(views[k], views[-1])).shape[1] < settings.min_inliers:
        return []
    cold = replace(settings, rotation_only_model=False, seed=(settings.seed + seed) % 2**31)
    wide = solve_robustly(matches, None, None, cold, COLD_SAMPLES)
    if not wide.inliers.any():
        return []
    R, inliers, motions = frames["R"][k].T @ frames["R"][-1], wide.inliers.astype(float), []
    baseline = (frames["position"][-1] - frames["position"][k]) @ frames["R"][k]
    parallax = length(baseline)
    if (
        rotations.angle_between(R, wide.R) > SAME_TURN * parallax + 1e-4
        or wide.t @ baseline < SAME_COURSE * parallax
    ):
        motions.append(motion_of(wide))
    if with_reversal:
        R_reversed, t = minimise_eigenvalue(
            matches, inliers, depth_reversal(matches, inliers, as_matrix(R)), 0, 1e-2
        )
        motions.append((R_reversed, score(matches, R_reversed, t, 1e-4)[1]))
    proposals = []
    for motion in motions:
        distance = np.median(whitened_errors(matches, *motion, 1e-13)[2][wide.inliers])
        planar = plane_scatter(matches, inliers, *motion) < PLANAR_SCATTER
        proposals.append(Proposal(k, np.array(motion[0]), distance * np.array(motion[1]), planar))
    return proposals


def solve_from(
    proposal: Proposal, window: Window, model: Model, prior: Prior, tolerance: float
) -> tuple[Solution, float]:
    """The window's solution near the proposal, and its cost over the present one's.

    The tracks' weights and the motion prior were learned under the present motion, and would favour
    it, so both costs do without them.
    """
    model, landmarks = (
        model._replace(first_free=0, acceleration_variance=NO_MOTION_PRIOR),
        window.landmarks.copy(),
    )
    landmarks[TRACK_WEIGHT] = 1.0
    present = window._replace(landmarks=landmarks)
    other = _moved_to(proposal, present)
    # Graduated non-convexity: the landmarks alone, then all under a wide loss, then the usual one.
    other = optimise(
        other, model._replace(loss_scale2=1e4, first_free=len(other.frames)), prior, 1, tolerance
    ).window
    other = optimise(
        other, model._replace(loss_scale2=20 * model.loss_scale2), prior, 2, tolerance
    ).window
    update_rates(other, bool(model.readout_axis), False)
    found, cost = optimise(other, model, prior, 1, tolerance), evaluate(present, model, prior)[0]
    if found.cost < HOPELESS * cost:
        found = optimise(found.window, model, prior, 2, tolerance)
        cost = optimise(present, model, prior, 1, tolerance).cost
    return found, found.cost / (cost + 1e-9)


def _moved_to(proposal: Proposal, window: Window) -> Window:
    """Each frame takes its share of the change, by how far along the baseline it lies. The oldest
    keeps its orientation, the newest stays at the origin, and all depths start at their mean."""
    frames, landmarks, k = window.frames.copy(), window.landmarks.copy(), proposal.frame
    R, offsets = window.frames["R"], frames["position"] - frames["position"][k]
    shares = np.clip(offsets @ offsets[-1] / (offsets[-1] @ offsets[-1] + 1e-18), -3, 3)
    change = rotations.log(R[k] @ proposal.R @ R[-1].T)
    turns = np.array([rotations.exp((share - shares[0]) * change) for share in shares])
    frames["R"], frames["sweep"] = turns @ R, 0.0
    frames["position"] = np.outer(shares - 1, frames["R"][k] @ proposal.translation)
    landmarks[:INVERSE_DEPTH], landmarks[INVERSE_DEPTH] = turns[-1] @ landmarks[:INVERSE_DEPTH], 1.0
    return window._replace(frames=frames, landmarks=landmarks)
