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
            ranking.begin_trial()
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
