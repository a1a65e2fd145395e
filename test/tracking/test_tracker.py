from dataclasses import replace

import cv2
import numpy as np
import pytest

from pnec_ros import Camera, load_config
from pnec_ros.tracking.tracker import Tracker


def shared(before, after):
    _, a, b = np.intersect1d(before.ids, after.ids, return_indices=True)
    return a, b


@pytest.mark.parametrize("config", ["default", "paper"])
def test_tracks_follow_a_known_warp_through_an_exposure_step(clip, config):
    warp = cv2.getRotationMatrix2D((300, 90), 1.0, 1.0) + np.array([[0, 0, 6.3], [0, 0, -2.6]])
    moved = cv2.warpAffine(clip.images[0], warp, (620, 188), flags=cv2.INTER_CUBIC)
    tracker = Tracker(clip.camera, load_config(config).tracker)
    before, after = (
        tracker.process(clip.images[0], 0),
        tracker.process((0.7 * moved).astype(np.uint8), 1),
    )
    a, b = shared(before, after)
    misses = np.linalg.norm(before.pixels[a] @ warp[:, :2].T + warp[:, 2] - after.pixels[b], axis=1)
    assert len(a) > (0.7 if config == "default" else 0.4) * len(before.ids)
    assert np.median(misses) < 0.15


def test_covariances_tell_good_tracks_from_poor_ones_in_pixels(clip):
    rng, tracker = np.random.default_rng(0), Tracker(clip.camera)
    before = tracker.process(clip.images[0], 0)
    squared = []
    for stamp in range(1, 30):
        after = tracker.process(
            np.clip(clip.images[0] + rng.normal(0, 4, (188, 620)), 0, 255).astype(np.uint8), stamp
        )
        a, b = shared(before, after)
        backward_error = after.pixels[b] - before.pixels[a]
        squared.extend(
            np.einsum(
                "ni,nij,nj->n",
                backward_error,
                np.linalg.inv(after.pixel_covariances[b]),
                backward_error,
            )
        )
    assert 0.5 < np.mean(squared) < 4


def test_the_covariance_turns_with_the_patch():
    y, x = np.mgrid[:96, :96]
    ridge = (60 + 150 * np.exp(-((x - 46) ** 2) / 8 - (y - 46) ** 2 / 30)).astype(np.uint8)
    tracker = Tracker(Camera(96, 96, 90, 90, 48, 48), load_config("paper").tracker)
    before = tracker.process(ridge, 0)
    after = tracker.process(
        cv2.warpAffine(ridge, cv2.getRotationMatrix2D((46, 46), -12, 1), (96, 96), borderValue=60),
        1,
    )
    (a,), (b,) = shared(before, after)
    long_axes = [
        np.linalg.eigh(C)[1][:, 1]
        for C in (before.pixel_covariances[a], after.pixel_covariances[b])
    ]
    assert [np.degrees(np.arctan(-x / y)) for x, y in long_axes] == pytest.approx([0, 12], abs=3)


def test_a_sudden_large_shift_is_found(clip):
    tracker = Tracker(clip.camera)
    before, after = (
        tracker.process(clip.images[0], 0),
        tracker.process(np.roll(clip.images[0], 130, 1), 1),
    )
    a, b = shared(before, after)
    assert (
        np.count_nonzero(abs(after.pixels[b, 0] - before.pixels[a, 0] - 130) < 0.5)
        > len(before.ids) / 2
    )


def test_a_mask_keeps_tracks_out(clip):
    mask = np.zeros((188, 620), np.uint8)
    mask[:, 300:] = 255
    tracker = Tracker(clip.camera, mask=mask)
    assert all(
        tracker.process(*frame).pixels[:, 0].min() > 299
        for frame in zip(clip.images, clip.stamps, strict=True)
    )


@pytest.mark.parametrize("step_ns", [-3 * 10**7, 2 * 10**9])
def test_a_break_in_time_begins_a_new_epoch(clip, step_ns):
    tracker, stamps_ns = Tracker(clip.camera), (0, 10**8, 10**8 + step_ns)
    first, second, third = map(tracker.process, clip.images[:3], stamps_ns)
    assert first.epoch == second.epoch != third.epoch


@pytest.mark.parametrize("size", [(1, 1), (2, 2), (9, 40), (17, 17), (33, 200)])
def test_tiny_and_odd_images_do_no_harm(size):
    tracker, rng = Tracker(Camera(*size, 50, 50, 1, 1)), np.random.default_rng(0)
    for stamp in range(4):
        tracks = tracker.process(rng.integers(0, 255, size[::-1], np.uint8), stamp)
        assert np.isfinite(tracks.bearing_covariances).all()


def test_a_wrong_image_is_refused_with_both_sizes(clip):
    with pytest.raises(ValueError, match=r"10 x 20.*620 x 188"):
        Tracker(clip.camera).process(np.zeros((20, 10), np.uint8), 0)
    with pytest.raises(ValueError, match="uint8"):
        Tracker(clip.camera).process(np.zeros((188, 620, 3), np.uint8), 0)


def test_a_template_outlasts_noise_so_a_still_track_does_not_wander(clip):
    rng, tracker = np.random.default_rng(0), Tracker(clip.camera)
    noisy = np.clip(clip.images[0] + rng.normal(0, 10, (60, 188, 620)), 0, 255).astype(np.uint8)
    tracks = list(map(tracker.process, noisy, range(60)))

    def wander(first, last):
        a, b = shared(first, last)
        return np.quantile(np.linalg.norm(first.pixels[a] - last.pixels[b], axis=1), 0.8)

    assert wander(tracks[9], tracks[59]) < 1.5 * wander(tracks[9], tracks[10])


def test_the_backward_check_drops_the_tracks_of_a_part_that_is_replaced(clip):
    changed, survivors = clip.images[0].copy(), []
    changed[:, 310:] = clip.images[0][::-1, :310]
    for limit in (0.0, 0.04):
        settings = replace(load_config("paper").tracker, max_recovered_distance_px2=limit)
        tracker = Tracker(clip.camera, settings)
        before, after = tracker.process(clip.images[0], 0), tracker.process(changed, 1)
        x = before.pixels[shared(before, after)[0], 0]
        survivors.append((np.count_nonzero(x < 200), np.count_nonzero(x > 320)))
    (kept, false), (kept_checked, false_checked) = survivors
    assert kept_checked > 0.9 * kept
    assert false_checked < false / 4
