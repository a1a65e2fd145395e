"""A camera that freezes, and a lens that is covered."""

from dataclasses import replace

import numpy as np
import pytest

from pnec_ros import Status
from pnec_ros.odometry import Estimator
from pnec_ros.smoother.blocked_view import BlockedView
from pnec_ros.tracking.tracker import Tracker

from support.tracks import Flight, recorded_gyro

FLIGHT = Flight()
FIRST = 70


def frozen(frames):
    """The image of frame `FIRST` comes again for so many frames."""
    tracks = list(FLIGHT.tracks(FIRST + frames + 20))
    for k in range(FIRST + 1, FIRST + frames + 1):
        tracks[k] = replace(tracks[FIRST], stamp_ns=tracks[k].stamp_ns)
    return tracks


def covered(frames):
    """Other tracks take the view for so many frames, and only jitter."""
    tracks, rng = frozen(frames), np.random.default_rng(0)
    for k in range(FIRST + 1, FIRST + frames + 1):
        f = tracks[k].bearings + rng.normal(0, 3e-4, tracks[k].bearings.shape)
        f /= np.linalg.norm(f, axis=1, keepdims=True)
        tracks[k] = replace(tracks[k], ids=tracks[k].ids + 10_000, bearings=f)
    return tracks


@pytest.mark.parametrize(
    ("spoil", "frames", "said"),
    [(frozen, 3, "frozen"), (frozen, 150, "frozen"), (covered, 40, "blocked")],
)
def test_a_gyro_carries_the_orientation_and_is_not_blamed(spoil, frames, said):
    estimator = Estimator(gyro=recorded_gyro(FLIGHT, 9.0))
    estimates = list(map(estimator.process, spoil(frames)))
    assert np.degrees(np.linalg.norm(FLIGHT.misses(estimates)[FIRST:], axis=1).max()) < 0.1
    assert estimates[FIRST + 3].status is Status.GYRO_ONLY
    assert said in estimates[FIRST + 3].reason
    assert estimates[-1].status.good
    assert not estimator.gyro.faults


def test_a_camera_at_rest_may_repeat_its_image():
    class Landing(Flight):
        def pose(self, seconds):
            return super().pose(np.minimum(seconds, FIRST * self.frame_s))

    estimates = list(map(Estimator(gyro=recorded_gyro(Landing(), 5.0)).process, frozen(30)[:100]))
    assert estimates[-1].gyro
    assert all(each.status.good for each in estimates[FIRST + 2 :])


@pytest.mark.parametrize("lost_at_the_thaw", [False, True])
def test_without_a_gyro_the_covariance_covers_what_a_freeze_misses(lost_at_the_thaw):
    tracks = frozen(8)
    if lost_at_the_thaw:
        tracks[FIRST + 9 :] = [replace(each, ids=each.ids + 10_000) for each in tracks[FIRST + 9 :]]
    estimates = list(map(Estimator().process, tracks))
    truth = FLIGHT.pose(np.arange(len(tracks)) * FLIGHT.frame_s)[0]
    off = np.linalg.norm([e.R_world_camera for e in estimates] - truth, axis=(1, 2)) / 2**0.5
    sigmas = np.sqrt([each.pose_covariance.diagonal().max() for each in estimates])
    assert np.degrees(off[FIRST + 8]) > 5
    assert (off < 3 * sigmas)[FIRST:].all()
    assert (np.degrees(sigmas[-1]) > 1) == lost_at_the_thaw


def test_a_view_that_is_replaced_but_moves_is_not_covered():
    view = BlockedView()
    for k, tracks in enumerate(FLIGHT.tracks(30)):
        view.add((tracks.ids + 10_000 * (k > 20)).astype(np.uint64), tracks.bearings.T)
        assert not view.covered
        assert not view.frozen


def test_the_tracks_of_a_repeated_image_stay_exactly_in_place(clip):
    tracker, view, seen = Tracker(clip.camera), BlockedView(), []
    for k, number in enumerate((0, 1, 2, 2, 2, 3, 4)):
        tracks = tracker.process(clip.images[number], k * 10**8)
        view.add(tracks.ids, tracks.bearings.T)
        seen.append(view.frozen)
    assert seen == [False, False, False, True, True, True, False]
