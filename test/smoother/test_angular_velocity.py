"""Which steps give a twist."""

import pytest

from pnec_ros.smoother.angular_velocity import RateGuard

STEP = (0.02, 0.05)


@pytest.mark.parametrize(
    ("steps", "withheld"),
    [
        ([STEP, (0.04, 0.1), STEP], []),
        ([(0.0, 0.05), (0.0, 0.05), STEP], []),
        ([(0.02, 1e-9), STEP], [0]),
        ([STEP, STEP, (0.02, 0.002), STEP], [2]),
        ([STEP, (0.0, 0.05), (0.0, 0.05), (0.06, 0.05), STEP], [1, 2, 3]),
        ([STEP, (0.02, -0.001), (0.02, 0.101), STEP], [1, 2]),
    ],
    ids=["a dropped frame", "a start", "broken stamps", "a burst", "a frozen image", "a step back"],
)
def test_a_rate_is_withheld_when_its_time_is_in_doubt(steps, withheld):
    guard = RateGuard()
    assert [k for k, step in enumerate(steps) if guard.objection(*step)] == withheld


def test_jitter_is_a_doubt_but_a_dropped_frame_is_none():
    guard, doubts = RateGuard(), []
    for step_s in (0.05, 0.05, 0.1, 0.04):
        guard.objection(0.02, step_s)
        doubts.append(guard.jitter())
    assert doubts == pytest.approx([0, 0, 0, 0.25])
