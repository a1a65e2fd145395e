"""A robot drives up to a wall, while a person crosses its view."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros.base.tracks import Tracks
from pnec_ros.geometry import rotations
from pnec_ros.odometry import Estimator
from pnec_ros.smoother.moving_tracks import UNKNOWN, neighbours_doubts
from pnec_ros.two_view.matches import EXACT, make_matches
from pnec_ros.two_view.settings import EstimatorSettings

from support.tracks import CENTRE, FOCAL, HEIGHT, WIDTH, Flight

ON_WORLD, ON_PERSON = 400, 260
NOISE_PX, FRAME_S, HALF_WIDTH_M = 0.1, 1 / 30, 0.3


def crossing(seed, frames=130, stops_at=None):
    """The camera never turns. The person's tracks have the highest ids."""
    rng = np.random.default_rng(seed)
    wall = rng.uniform((-4, -3, 6), (4, 1, 6.5), (ON_WORLD - 80, 3))
    floor = rng.uniform((-2, 1, 3), (2, 1, 6), (80, 3))
    body = rng.uniform((-HALF_WIDTH_M, -0.7, 0), (HALF_WIDTH_M, 1, 0.1), (ON_PERSON, 3))
    for frame in range(frames):
        position = np.array([0, 0, 0.25 * frame * FRAME_S])
        place = np.array([-2.4 + 0.9 * min(frame, stops_at or frames) * FRAME_S, 0, 2.0]) - position
        seen = np.vstack((wall - position, floor - position, body + place))
        pixels = FOCAL * seen[:, :2] / seen[:, 2:] + CENTRE
        visible = ((pixels > 0) & (pixels < (WIDTH, HEIGHT))).all(axis=1)
        past_person = abs(seen[:, 0] / seen[:, 2] * place[2] - place[0]) > HALF_WIDTH_M
        visible[:ON_WORLD] &= past_person[:ON_WORLD]
        pixels = pixels[visible] + rng.normal(0, NOISE_PX, (visible.sum(), 2))
        f = np.column_stack((pixels - CENTRE, np.full(len(pixels), FOCAL)))
        f /= np.linalg.norm(f, axis=1, keepdims=True)
        across = (np.eye(3) - f[:, :, None] * f[:, None]) * (NOISE_PX / FOCAL) ** 2
        spread = np.tile(NOISE_PX**2 * np.eye(2), (len(f), 1, 1))
        stamp_ns = round(frame * FRAME_S * 1e9)
        yield Tracks(stamp_ns, 0, np.flatnonzero(visible), pixels, spread, f, across)


def used(estimator):
    """How many tracks on the world, and how many on the person."""
    on_person = np.count_nonzero(estimator.front_end.target.ids >= ON_WORLD)
    return len(estimator.front_end.target.ids) - on_person, on_person


@pytest.mark.parametrize("seed", range(4))
def test_a_person_who_holds_half_the_tracks_does_not_turn_the_camera(seed):
    estimator, largest_share = Estimator(), 0.0
    for tracks in crossing(seed):
        estimate = estimator.process(tracks)
        largest_share = max(largest_share, np.mean(tracks.ids >= ON_WORLD))
        assert np.degrees(rotations.angle_between(estimate.R_world_camera, np.eye(3))) < 0.15
    assert largest_share > 0.45


def test_the_person_is_left_out_and_the_world_is_not():
    estimator = Estimator()
    for tracks in crossing(0, frames=65):
        estimator.process(tracks)
    on_world, on_person = used(estimator)
    assert on_world > 0.95 * np.count_nonzero(tracks.ids < ON_WORLD)
    assert on_person < 0.1 * np.count_nonzero(tracks.ids >= ON_WORLD)


def test_a_person_who_stands_still_becomes_part_of_the_world():
    estimator = Estimator()
    for tracks in crossing(0, frames=75, stops_at=65):
        estimator.process(tracks)
    assert used(estimator)[1] == np.count_nonzero(tracks.ids >= ON_WORLD)


def test_a_lost_frame_does_not_keep_them_out_for_good():
    estimator = Estimator()
    *before, lost, after = crossing(0, frames=67)
    for tracks in before:
        estimator.process(tracks)
    estimator.front_end.settings = EstimatorSettings(min_inliers=sum(used(estimator)) + 20)
    assert not estimator.process(lost).status.good
    estimator.process(after)
    assert used(estimator)[1] == np.count_nonzero(after.ids >= ON_WORLD)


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
