"""Finds the tracks on a part of the robot that shakes or sways in the image, such as a mast.

They never rest, and in a turn they pass for far points, which makes the turn a sideways move. But
they stay near their place while the view sweeps on. So after each sweep of a few degrees, the
tracks that went with it are solved on their own. If those show a turn, the others are on the robot.
"""

import math

import numpy as np

from pnec_ros.base.arrays import EYE, Floats, Integers, Mask
from pnec_ros.base.ids import shared_rows
from pnec_ros.smoother.alternative import contradicting_pose
from pnec_ros.two_view.matches import HOST, TARGET, VIEW_ROWS, Matches, match_by_id
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import solve_robustly

SWEEP_RAD = math.radians(2.0)
CLEAR_SWEEPS = 6
"""A part of the robot is in view from the start. So the search ends after so many sweeps without
one, and a passer-by can then no longer pass for the world."""
STAYING_SHARE, GOING_SHARE = 0.15, 0.5
"""Of the upper quartile of the tracks' ways. Few tracks may lie between the two."""
FEWEST_STAYING = 10
FITTING_SHARE = 0.3
"""A motion fits a group if this share of it are inliers."""
PARALLAX_SHARE = 0.5
"""The most of the tracks' way that a turn may leave unexplained."""
RELEASE_RAD = math.radians(4.0)
"""A track that gets so far from where it was found is used again."""
MISLEADING_SHARE = 0.1
"""Of all tracks."""


class ShakingTracks:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.has_misled = False
        """So many were found in the last image that the motion until then may be theirs."""
        self._places: dict[int, Floats] = {}
        """By id, the bearing at which each was found."""
        self._clear_sweeps = 0
        self._host_ids: Integers = np.empty(0, np.uint64)
        self._host_view: Floats = np.empty((VIEW_ROWS, 0))
        """Where the present sweep began."""

    @property
    def count(self) -> int:
        return len(self._places)

    def classify(
        self,
        ids: Integers,
        view: Floats,
        candidates: Mask,
        stands_still: bool,
        settings: EstimatorSettings,
    ) -> Mask:
        """Which of the candidates to use. While the camera stands still, none is found."""
        self.has_misled = False
        if self._clear_sweeps >= CLEAR_SWEEPS:
            return candidates
        used = ~self._still_in_place(ids, view)
        ids, view, rows = ids[used], view.compress(used, axis=1), np.flatnonzero(used)
        matches = match_by_id(self._host_ids, self._host_view, ids, view)
        swept = _has_swept(matches)
        if swept and not stands_still:
            found = shared_rows(self._host_ids, ids)[1][_left_behind(matches, settings)]
            self._places |= zip(ids[found].tolist(), view[:3, found].T, strict=True)
            used[rows[found]] = False
            self.has_misled = bool(candidates[rows[found]].sum() > MISLEADING_SHARE * len(used))
            self._clear_sweeps = 0 if self.count >= FEWEST_STAYING else self._clear_sweeps + 1
        if swept or matches.shape[1] <= len(self._host_ids) / 2:
            self._host_ids, self._host_view = ids, view
        return used & candidates

    def _still_in_place(self, ids: Integers, view: Floats) -> Mask:
        """Which tracks are known ones. Those that have ended or left their place are forgotten."""
        known = np.zeros(len(ids), bool)
        places, self._places = self._places, {}
        for row, track in enumerate(ids.tolist() if places else ()):
            if track in places and places[track] @ view[:3, row] > math.cos(RELEASE_RAD):
                known[row], self._places[track] = True, places[track]
        return known


def _has_swept(matches: Matches) -> bool:
    """By the mean of f x f', in which the flow of a straight drive cancels."""
    M = matches[HOST : HOST + 3] @ matches[TARGET : TARGET + 3].T
    sweep = math.hypot(M[0, 1] - M[1, 0], M[0, 2] - M[2, 0], M[1, 2] - M[2, 1])
    return bool(sweep > SWEEP_RAD * matches.shape[1])


def _left_behind(matches: Matches, settings: EstimatorSettings) -> Mask:
    """The matches that have stayed, if the others show that the camera has turned."""
    ways = _ways(matches, EYE)
    swept = np.quantile(ways, 0.75)
    stays, goes = ways < STAYING_SHARE * swept, ways > GOING_SHARE * swept
    # Around a point that the camera circles or heads for, the ways grow without a gap.
    if np.count_nonzero(stays) < max(FEWEST_STAYING, np.count_nonzero(~stays & ~goes)):
        return np.zeros(len(ways), bool)
    # Far points stay too, as when a drone lifts off. But then one motion fits both groups.
    inliers = solve_robustly(matches, EYE, None, settings).inliers
    one_motion_fits = min(inliers[stays].mean(), inliers[goes].mean()) >= FITTING_SHARE
    if one_motion_fits or not _shows_a_turn(matches.compress(goes, axis=1), settings):
        return np.zeros(len(ways), bool)
    return stays


def _shows_a_turn(matches: Matches, settings: EstimatorSettings) -> bool:
    """A near floor that is tracked badly also gives a rotation, but not one that explains much."""
    if not (pose := contradicting_pose(matches, EYE, settings)):
        return False
    way, parallax = (np.median(_ways(matches, R)) for R in (EYE, pose.R))
    return bool(parallax < PARALLAX_SHARE * way)


def _ways(matches: Matches, R: Floats) -> Floats:
    """How far each track has gone, apart from the rotation R."""
    return np.linalg.norm(matches[HOST : HOST + 3] - R @ matches[TARGET : TARGET + 3], axis=0)
