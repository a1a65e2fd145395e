"""The change of speed that the window sees, on exact synthetic tracks."""

import numpy as np

from pnec_ros.odometry import Estimator

from support.tracks import Flight


def log_speed_ratios(flight, count):
    estimator, found = Estimator(), []
    for tracks in flight.tracks(count):
        estimator.process(tracks)
        found.append(estimator.smoother.log_speed_ratio())
    return np.array(found)


def test_the_changes_add_up_to_the_true_one_as_keyframes_come_and_go():
    flight, first = Flight(), 20
    positions = flight.pose(np.arange(120) * flight.frame_s)[1]
    true = np.log(np.linalg.norm(np.diff(positions, axis=0), axis=1))[first - 2 :]
    errors = np.cumsum(log_speed_ratios(flight, 120)[first:]) - (true[1:] - true[0])
    assert np.ptp(true) > 0.5
    assert np.sqrt(np.mean(errors**2)) < 0.03


def test_it_is_unknown_while_the_window_is_young():
    assert np.isnan(log_speed_ratios(Flight(), 10)).all()


def test_it_is_unknown_without_parallax():
    assert np.isnan(log_speed_ratios(Flight(distant_share=1.0), 40)).all()
