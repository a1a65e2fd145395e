import numpy as np
import pytest

from pnec_ros.odometry import Estimator
from pnec_ros.smoother.static_tracks import LONGEST_INTRUSION, StaticTracks

from support.passer_by import Crossing, degrees_off, groups
from support.tracks import SlowStart

CLOSE = {"distance_m": 0.9, "half_width_m": 0.4, "on_person": 500, "twist": 0.06}


@pytest.mark.parametrize(
    "scene",
    [
        Crossing(speed=0.0, **CLOSE),
        Crossing(speed=0.1, robot_stops_s=0.7, first_x_m=-3.0, **CLOSE),
    ],
    ids=["parked", "after a drive"],
)
def test_a_person_who_is_wider_than_the_world_does_not_turn_a_still_camera(scene):
    estimator, largest_share = Estimator(), 0.0
    for frame, tracks in enumerate(scene.tracks(150)):
        assert degrees_off(estimator.process(tracks)) < 0.1
        on_world, on_person = groups(tracks.ids)
        assert frame < 50 or groups(estimator.front_end.target.ids)[0] > 0.8 * on_world
        largest_share = max(largest_share, on_person / len(tracks.ids))
    assert largest_share > 0.7


class ViewWithABonnet:
    """It has stood still for ten frames. The bonnet has the first 100 of its 300 tracks."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.pixels = np.vstack(
            (rng.uniform((0, 380), (640, 480), (100, 2)), rng.uniform(0, (640, 380), (200, 2)))
        ).astype(np.float32)
        self.ids, self.static_tracks = np.arange(300, dtype=np.uint64), StaticTracks()
        for _ in range(10):
            self.uses_the_bonnet(shift_px=0)

    def uses_the_bonnet(self, shift_px=3, loses_the_world=False):
        self.pixels[100:] += shift_px
        self.ids[100:] += 300 if loses_the_world else 0
        covariances = np.tile(0.01 * np.eye(2, dtype=np.float32), (300, 1, 1))
        used, _ = self.static_tracks.classify(
            self.ids.copy(), self.pixels, covariances, 640 * 480, False
        )
        return used[:100].any()


def test_a_camera_that_sets_off_leaves_out_its_bonnet_at_once():
    assert not ViewWithABonnet().uses_the_bonnet()


def test_so_does_one_that_loses_the_world_in_a_jolt():
    view = ViewWithABonnet()
    view.uses_the_bonnet(loses_the_world=True)
    assert not view.uses_the_bonnet()


def test_one_step_does_not_prove_a_narrow_group_to_be_the_world_but_three_do():
    rng, static_tracks, uses_the_resting = np.random.default_rng(0), StaticTracks(), []
    pixels = rng.uniform(0, (640, 480), (300, 2)).astype(np.float32)
    covariances = np.tile(0.01 * np.eye(2, dtype=np.float32), (300, 1, 1))
    moves = pixels[:, 1] > 330
    for _ in range(5):
        pixels[moves] += 5
        used, group = static_tracks.classify(
            np.arange(300, dtype=np.uint64), pixels, covariances, 640 * 480, False
        )
        uses_the_resting.append(used[~moves].all())
        if group is not None:
            static_tracks.add_alternative_turn(np.radians([0.0, 6.0, 0.0]))
    assert uses_the_resting == [True, True, True, True, False]


def test_what_has_taken_a_still_view_for_long_is_the_world():
    estimator, uses_the_still = Estimator(), []
    scene = Crossing(speed=0.0, person_stops_s=2.45, **CLOSE)
    for tracks in scene.tracks(LONGEST_INTRUSION + 90):
        estimator.process(tracks)
        uses_the_still.append(groups(estimator.front_end.target.ids)[0] > 20)
    assert all(uses_the_still[:LONGEST_INTRUSION])
    assert not uses_the_still[-1]


@pytest.mark.parametrize("fixed_share", [0.5, 0.7])
def test_a_slow_start_behind_a_large_part_of_the_robot_is_soon_believed(fixed_share):
    flight = SlowStart(fixed_share=fixed_share)
    estimates = flight.run(Estimator(), 120)
    misses = flight.misses(estimates)
    assert np.degrees(np.linalg.norm(misses.sum(axis=0))) < 3.5
    sigmas = [
        (miss @ np.linalg.solve(estimate.covariance, miss)) ** 0.5
        for estimate, miss in zip(estimates[1:], misses, strict=True)
        if np.degrees(np.linalg.norm(miss)) > 0.2
    ]
    assert sum(each > 4 for each in sigmas) <= 4  # Before any track counts as moved.
