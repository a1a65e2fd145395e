import numpy as np

from pnec_ros.smoother.crowding import Crowding


def test_a_crowd_takes_more_than_one_poor_pair_and_passes():
    crowding, (rigid, poor) = Crowding(), np.arange(100) < [[95], [70]]
    for inliers, pairs, crowded in (
        (rigid, 30, False),
        (poor, 1, False),
        (poor, 9, True),
        (rigid, 15, False),
    ):
        for _ in range(pairs):
            crowding.add(inliers)
        assert crowding.crowded == crowded
