"""Cuts tracked footage into the segments that tell most about the lens."""

import math
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.tracks import Tracks
from pnec_ros.calibration.fit import Segments
from pnec_ros.geometry import rotations

ENOUGH_SEGMENTS, MOST_SEGMENTS = 4, 20
FRAMES, POINTS, FEWEST_POINTS = 5, 120, 25
LONGEST_HALVES, SHORTEST_HALF = (30, 20, 12), 4
"""In frames."""
LEAST_TURN_RAD, NEEDED_TURN_RAD, AMPLE_TURN_RAD = map(math.radians, (1.5, 5, 20))
"""Across the optical axis, for a roll tells nothing of the focal length. One segment at least
has the needed turn."""


def choose_segments(tracks: list[Tracks], orientations: Floats, good: list[bool]) -> list[Integers]:
    """Each segment's frames. Long segments tell more, but the jackknife needs several."""
    for longest_half in LONGEST_HALVES:
        if len(chosen := _choose(tracks, orientations, good, longest_half)) >= ENOUGH_SEGMENTS:
            break
    return chosen


def _choose(
    tracks: list[Tracks], orientations: Floats, good: list[bool], longest_half: int
) -> list[Integers]:
    """Segments overlap by half at most."""
    candidates = []
    for middle in range(0, len(tracks), 2):
        best = None
        for half in range(SHORTEST_HALF, longest_half + 1, 2):
            frames = np.linspace(middle - half, middle + half, FRAMES).astype(int)
            if frames[0] < 1 or frames[-1] + 1 >= len(tracks):
                break
            lasting = np.intersect1d(tracks[frames[1]].ids, tracks[frames[-2]].ids, True)
            if not all(good[frames[0] : frames[-1] + 2]) or len(lasting) < FEWEST_POINTS:
                break
            axes = orientations[frames, :, 2]
            best = math.acos(min((axes @ axes.T).min(), 1.0)), frames
            if best[0] > AMPLE_TURN_RAD:
                break
        if best and best[0] > LEAST_TURN_RAD:
            candidates.append(best)
    chosen: list[Integers] = []
    if not any(turn > NEEDED_TURN_RAD for turn, _ in candidates):
        return chosen
    for _, frames in sorted(candidates, key=lambda each: -each[0]):
        if not any(other[0] < frames[FRAMES // 2] < other[-1] for other in chosen):
            chosen.append(frames)
    return chosen[:MOST_SEGMENTS]


def make_segments(
    chosen: list[Integers], tracks: list[Tracks], orientations: Floats, count: int = POINTS
) -> Segments:
    shape = len(chosen), FRAMES, count
    pixels, seen = np.zeros((*shape, 2)), np.zeros(shape, bool)
    poses = np.zeros((len(chosen), FRAMES, 9))
    for segment, frames in enumerate(chosen):
        middle = tracks[frames[FRAMES // 2]]
        observations = np.array([np.isin(middle.ids, tracks[k].ids) for k in frames]).sum(axis=0)
        order = np.random.default_rng(0).permutation(np.flatnonzero(observations >= 3))
        ids = middle.ids[order[np.argsort(-observations[order], kind="stable")[:count]]]
        pixels[segment] = middle.pixels[0]
        for row, k in enumerate(frames):
            _, ours, theirs = np.intersect1d(ids, tracks[k].ids, return_indices=True)
            pixels[segment, row, ours], seen[segment, row, ours] = tracks[k].pixels[theirs], True
        turns = orientations[frames[FRAMES // 2]].T @ orientations[frames]
        poses[segment, :, :3] = Rotation.from_matrix(turns).as_rotvec()
    points = np.concatenate((pixels[:, FRAMES // 2], np.ones((len(chosen), count, 1))), axis=2)
    return Segments(pixels, seen, *_rates(chosen, tracks, orientations), poses, points)


def _rates(
    chosen: list[Integers], tracks: list[Tracks], orientations: Floats
) -> tuple[Floats, Floats]:
    """And the skews' sigmas: a camera that shakes has another rate at each moment."""
    steps = np.array([rotations.log(a.T @ b) for a, b in pairwise(orientations)])
    stamps_s = np.array([each.stamp_ns - tracks[0].stamp_ns for each in tracks]) / 1e9
    k = np.array(chosen)
    spans_s = np.maximum(stamps_s[k + 1] - stamps_s[k - 1], 1e-3)
    shake = np.sqrt(np.mean((steps[k] - steps[k - 1]) ** 2, axis=1, keepdims=True))
    return (steps[k - 1] + steps[k]) / spans_s[..., None], shake / 2 + 1e-5
