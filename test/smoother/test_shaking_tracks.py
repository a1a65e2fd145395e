"""A part of the robot that shakes in the image, and what only looks like one."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros import EstimatorSettings
from pnec_ros.odometry import Estimator
from pnec_ros.smoother.shaking_tracks import ShakingTracks
from pnec_ros.two_view.matches import make_view

from support.tracks import Flight, SlowStart, recorded_gyro

STAYING = 60


@pytest.mark.parametrize("shake_px", [1.0, 2.0])
def test_a_part_that_shakes_is_left_out_and_named_once(shake_px, caplog):
    flight, estimator = SlowStart(fixed_share=0.4, shake_px=shake_px), Estimator()
    misses = flight.misses(flight.run(estimator, 120))
    assert np.degrees(np.linalg.norm(misses[60:].sum(axis=0))) < 0.3
    assert len(estimator.smoother.host_observations(estimator.front_end.host).on_robot) == 120
    assert caplog.text.count("give a mask") == 1


def test_a_gyro_is_aligned_only_by_the_steps_after_that():
    flight = Flight(fixed_share=0.4, shake_px=2.0)
    estimator = Estimator(gyro=recorded_gyro(flight, 3.0))
    for tracks in flight.tracks(70):
        estimate = estimator.process(tracks)
        if estimator.front_end.was_misled:
            kept_steps = len(estimator.gyro._steps)
    assert kept_steps <= 1
    assert estimate.gyro
    assert not estimator.gyro.faults


class View:
    """Of 200 points, the first of which may stay in place while the others move."""

    def __init__(self):
        self.points = np.random.default_rng(0).uniform((-3, -2, 4), (3, 2, 7), (200, 3))
        self.shaking_tracks = ShakingTracks()
        self.left_out()

    def left_out(self, staying=0, turn_deg=0.0, slide=0.0, stands_still=False):
        turn = Rotation.from_euler("y", turn_deg, degrees=True)
        self.points[staying:] = turn.apply(self.points[staying:]) + np.array([slide, 0, 0])
        bearings = self.points / np.linalg.norm(self.points, axis=1, keepdims=True)
        view = make_view(bearings, 1e-7 * (np.eye(3) - bearings[:, :, None] * bearings[:, None]))
        ids, everything = np.arange(200, dtype=np.uint64), np.ones(200, bool)
        used = self.shaking_tracks.classify(
            ids, view, everything, stands_still, EstimatorSettings()
        )
        return np.flatnonzero(~used).tolist()


def test_what_stays_in_a_turn_is_left_out_until_it_leaves_its_place():
    view = View()
    assert view.left_out(STAYING, turn_deg=4.0) == list(range(STAYING))
    assert view.shaking_tracks.has_misled
    assert view.left_out(turn_deg=1.0) == list(range(STAYING))
    assert not view.shaking_tracks.has_misled
    assert not view.left_out(turn_deg=6.0)


def test_the_world_is_not_left_out_behind_something_that_slides_past():
    assert not View().left_out(STAYING, slide=0.5)


def test_nor_before_a_camera_that_stands_still():
    assert not View().left_out(STAYING, turn_deg=4.0, stands_still=True)


def test_nor_once_the_first_turns_have_shown_no_part_of_the_robot():
    view = View()
    for turn_deg in (4.0, -4.0) * 3:
        assert not view.left_out(turn_deg=turn_deg)
    assert not view.left_out(STAYING, turn_deg=4.0)


@pytest.mark.parametrize("seed", range(6))
def test_far_points_are_kept_when_a_drone_lifts_off_from_a_floor_that_is_tracked_badly(seed):
    view, rng = View(), np.random.default_rng(seed)
    far, floor = view.points[:120], view.points[120:]
    far *= 10
    floor[:] = rng.uniform((-0.3, 0.15, 0.7), (0.3, 0.16, 1.0), floor.shape)
    view.shaking_tracks.forget()
    view.left_out()
    floor += rng.normal((0, 0.1, 0), 0.003, floor.shape)
    floor[:, 0] += 0.2 * floor[:, 0] ** 2
    assert not view.left_out()
