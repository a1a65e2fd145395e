"""Which of two motions the window keeps."""

import numpy as np
import pytest

from pnec_ros.smoother.ranking import Ranking
from pnec_ros.smoother.state import FRAME, Window

WINDOW = Window(np.zeros(2, FRAME), None, None, None)


def first_win(ratios):
    """At which keyframe of a settled window a motion with these costs wins, if it does."""
    ranking = Ranking()
    for _ in range(29):
        ranking.add_frame(WINDOW, True, 1.0)
    for number, ratio in enumerate(ratios):
        if ranking.add_frame(WINDOW, True, 1.0):
            ranking.begin_trial(crowded=False)
            if ranking.judge(ratio, False, np.zeros(3))[1]:
                return number
    return None


@pytest.mark.parametrize(
    ("ratios", "expected"),
    [
        ([0.7], 0),
        ([0.86] * 20, 1),
        ([0.92] * 20, 4),
        ([0.86, 1.1] + [1.1] * 4 + [0.86, 1.1], None),
        ([0.98] * 40, None),
    ],
)
def test_a_motion_wins_by_costing_far_less_once_or_a_little_less_again_and_again(ratios, expected):
    assert first_win(ratios) == expected


def test_other_motions_are_tried_as_a_robot_drives_off_from_a_turn_on_the_spot():
    ranking, window, tried = Ranking(), Window(np.zeros(2, FRAME), None, None, None), []
    for baseline in [0.15] * 20 + [0.001] * 20 + [0.02, 0.05, 0.08, 0.12, 0.17, 0.18, 0.18]:
        window.frames["position"][0, 2] = -baseline
        if ranking.add_frame(window, False, 1.0):
            ranking.begin_trial(crowded=False)
            tried.append(baseline)
    assert tried[-3:] == [0.15, 0.08, 0.17]


@pytest.mark.parametrize(("crowded", "trials"), [(False, 1), (True, 6)])
def test_a_tie_outlasts_the_trials_that_miss_it_only_in_a_crowd(crowded, trials):
    ranking = Ranking()
    for _ in range(29):
        ranking.add_frame(WINDOW, False, 1.0)
    assert ranking.judge(1.0, False, np.array([0.0, 0.04, 0.0])) == (True, False)
    for _ in range(trials):
        assert ranking.undecided
        ranking.begin_trial(crowded)
    assert not ranking.undecided


@pytest.mark.parametrize(("ratio", "share"), [(0.9, 1.0), (1.0, 1.0), (1.125, 0.5), (1.3, 0.0)])
def test_a_planes_other_motion_counts_the_less_the_more_it_costs(ratio, share):
    ranking, apart = Ranking(), np.array([0.0, 0.02, 0.0])
    assert not ranking.judge(ratio, True, apart)[1]
    assert ranking.ambiguity == pytest.approx(share * apart)


@pytest.mark.parametrize("crowded", [False, True])
def test_a_motion_that_costs_a_tenth_more_ties_only_in_a_crowd(crowded):
    ranking = Ranking()
    ranking.begin_trial(crowded)
    assert ranking.judge(1.1, False, np.ones(3)) == (crowded, False)


def test_a_young_window_tries_other_motions_on_every_keyframe():
    ranking = Ranking()
    due = [ranking.add_frame(WINDOW, True, 1.0) for _ in range(16)]
    assert due == 12 * [True] + 4 * [False]


@pytest.mark.parametrize(
    ("ratios", "wins"), [([0.94] * 4, [2]), ([0.94, 1.06] * 6, []), ([1.2, 1.2, 0.9, 0.9], [3])]
)
def test_a_planes_other_motion_wins_by_costing_less_in_tie_after_tie(ratios, wins):
    ranking, apart = Ranking(), np.array([0.0, 0.02, 0.0])
    assert [k for k, ratio in enumerate(ratios) if ranking.judge(ratio, True, apart)[1]] == wins


def test_a_motion_that_has_lost_counts_the_less_the_more_it_costs():
    shares = []
    for ratio in (0.95, 0.8):
        (ranking := Ranking()).add_frame(WINDOW, False, 1.0)
        assert ranking.judge(ratio, False, np.array([0.0, 1.0, 0.0])) == (True, True)
        shares.append(ranking.ambiguity[1])
    assert 1 > shares[0] > shares[1] > 0.5
