"""The orientation's covariance across a loss."""

from dataclasses import replace

import pytest

from pnec_ros import EstimatorSettings, Status
from pnec_ros.base.arrays import chi_squared
from pnec_ros.geometry.rotations import log
from pnec_ros.odometry import Estimator

from support.tracks import Flight

FRAMES, SPEEDUP = 6, 5
"""The stamps are so much closer than the flight's, which then turns at 6 rad/s."""


def last_nees(estimator, change=lambda frame, tracks: tracks):
    flight, estimates = Flight(), []
    for frame, tracks in enumerate(flight.tracks(FRAMES)):
        fast = replace(tracks, stamp_ns=tracks.stamp_ns // SPEEDUP)
        estimates.append(estimator.process(change(frame, fast)))
    assert [each.status for each in estimates[-3:]] == [Status.LOST] * 3
    R_true = flight.pose((FRAMES - 1) * flight.frame_s)[0]
    return chi_squared(log(estimates[-1].R_world_camera.T @ R_true), estimates[-1].pose_covariance)


def test_it_covers_a_fast_turn_that_goes_on_unseen():
    def with_new_ids(frame, tracks):
        return replace(tracks, ids=tracks.ids + 10_000 * max(frame - 2, 0))

    assert last_nees(Estimator(), with_new_ids) == pytest.approx(1, abs=0.3)


def test_it_covers_the_turns_that_were_withheld_as_too_uncertain():
    assert last_nees(Estimator(EstimatorSettings(max_sigma_deg=0.001))) == pytest.approx(1, abs=0.3)
