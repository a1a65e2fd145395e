from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros.odometry import Estimator
from pnec_ros.smoother.moving_tracks import UNKNOWN, neighbours_doubts
from pnec_ros.two_view.matches import EXACT, make_matches
from pnec_ros.two_view.settings import EstimatorSettings

from support.passer_by import Crossing, degrees_off, groups
from support.tracks import CENTRE, Flight


def used(estimator):
    return groups(estimator.front_end.target.ids)


@pytest.mark.parametrize("seed", range(4))
def test_a_person_who_holds_half_the_tracks_does_not_turn_the_camera(seed):
    estimator, largest_share = Estimator(), 0.0
    for tracks in Crossing(seed).tracks(130):
        assert degrees_off(estimator.process(tracks)) < 0.15
        largest_share = max(largest_share, groups(tracks.ids)[1] / len(tracks.ids))
    assert largest_share > 0.45


def test_the_person_is_left_out_and_the_world_is_not():
    estimator = Estimator()
    for tracks in Crossing().tracks(65):
        estimator.process(tracks)
    world_share, person_share = np.divide(used(estimator), groups(tracks.ids))
    assert world_share > 0.95
    assert person_share < 0.1


def test_a_person_who_stands_still_becomes_part_of_the_world():
    estimator = Estimator()
    for tracks in Crossing(person_stops_s=2.15).tracks(75):
        estimator.process(tracks)
    assert used(estimator)[1] == groups(tracks.ids)[1]


def test_a_lost_frame_does_not_keep_them_out_for_good():
    estimator = Estimator()
    *before, lost, after = Crossing().tracks(67)
    for tracks in before:
        estimator.process(tracks)
    estimator.front_end.settings = EstimatorSettings(min_inliers=sum(used(estimator)) + 20)
    assert not estimator.process(lost).status.good
    estimator.process(after)
    assert used(estimator)[1] == groups(after.ids)[1]


def test_a_new_track_takes_after_those_that_flow_with_it():
    x, y = np.meshgrid(*[np.linspace(-0.4, 0.4, 16)] * 2)
    before = np.column_stack((x.ravel(), y.ravel(), np.ones(256)))
    moves = np.random.default_rng(0).random(256) < 0.5  # The two groups are mixed in the image.
    after = before + np.outer(moves, (0.02, 0, 0))
    doubts = np.where(np.arange(256) % 5 == 0, UNKNOWN, moves)
    around = neighbours_doubts(make_matches(before, EXACT, after, EXACT), doubts)
    assert around[~moves].max() == 0
    assert np.median(around[moves & (doubts == UNKNOWN)]) > 0.95


class ShakyFlight(Flight):
    def pose(self, seconds):
        R, position = super().pose(seconds)
        shake = 0.01 * np.sin(np.multiply.outer(seconds, (31, 43, 37)))
        return R @ Rotation.from_rotvec(shake).as_matrix(), position


def test_a_rolling_shutter_is_no_moving_object():
    """One rotation cannot fit the top and the bottom of such an image, but the window does."""
    estimator = Estimator()
    for tracks in ShakyFlight(readout_s=0.03, states_readout=True, noise_px=0.03).tracks(90):
        estimator.process(tracks)
        assert not estimator.front_end.moving_tracks.count


def test_a_person_who_was_taken_for_the_world_gives_way_to_the_world_around():
    """Something that spins fills the view, and then shrinks to the middle of it."""
    flight, estimator, estimates = Flight(), Estimator(), []
    for k, tracks in enumerate(flight.tracks(90)):
        covered = abs(tracks.pixels[:, 0] - CENTRE[0]) < max(400 - 12 * k, 190)
        turns = Rotation.from_rotvec(np.outer(covered * 0.02 * k, (0, 0, 1)))
        ids, bearings = tracks.ids + 10_000 * covered, turns.apply(tracks.bearings)
        estimates.append(estimator.process(replace(tracks, ids=ids, bearings=bearings)))
    errors_deg = np.degrees(np.linalg.norm(flight.misses(estimates), axis=1))
    assert errors_deg[5:25].min() > 1
    assert errors_deg[65:].max() < 0.1
