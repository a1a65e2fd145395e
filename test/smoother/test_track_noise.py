import numpy as np
import pytest

from pnec_ros.smoother.state import LANDMARK_ROWS, TRACK_AGE, TRACK_WEIGHT
from pnec_ros.smoother.track_noise import weigh_by_age


def weights(ages, spare_columns=0):
    landmarks = np.ones((LANDMARK_ROWS, len(ages) + spare_columns), np.float32)
    landmarks[TRACK_AGE] = [*ages, *[0] * spare_columns]
    weigh_by_age(landmarks)
    return landmarks[TRACK_WEIGHT, : len(ages)]


def test_a_young_track_counts_for_less_among_old_ones():
    young, older, mature, *old = weights([1, 4, 11, 60, 90])
    assert young < older < mature == 1.0
    assert old == [1.0, 1.0]


def test_where_all_tracks_are_short_a_few_old_ones_do_not_outweigh_them():
    assert weights([3] * 20 + [30]) == pytest.approx(1.0)


def test_the_columns_that_pad_a_batch_have_no_say():
    np.testing.assert_array_equal(weights([1, 5, 20], spare_columns=13), weights([1, 5, 20]))
