"""Footage that its camera model does not explain, and slow sources."""

import re
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from pnec_ros import Camera, Config, EstimatorSettings, RotationOdometry, TrackerSettings
from pnec_ros.base.errors import InputError
from pnec_ros.calibration import check
from pnec_ros.calibration.self_calibration import calibrate
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.geometry.rotations import log
from pnec_ros.smoother.lens_monitor import LensMonitor
from pnec_ros.sources import layout
from pnec_ros.sources.source import Source
from pnec_ros.tracking.zoom import ZoomDetector, magnification

from support.clips import render, write_images

CAMERA, PANORAMA = Camera(480, 360, 300.0, 300.0, 239.5, 179.5), Camera.equirectangular(640, 320)
FISHEYE = Camera(320, 320, 95.0, 95.0, 159.5, 159.5, "equidistant")


def zoomed(factor):
    return replace(CAMERA, fx=300 * factor, fy=300 * factor)


def run(clip, camera):
    odometry = CheckedOdometry(camera)
    estimates = [odometry.process(*frame) for frame in zip(clip.images, clip.stamps, strict=True)]
    return estimates, odometry.notes()


@pytest.mark.parametrize("factor", [0.5, 0.8, 1.0, 1.3, 2.0, 3.0])
def test_a_jump_of_the_focal_length_is_measured(factor):
    before, after = (
        render("sweep", range(10, 11), CAMERA),
        render("sweep", range(11, 12), zoomed(factor)),
    )
    assert magnification(before.images[0], after.images[0]) == pytest.approx(factor, rel=0.02)


def test_a_cut_to_another_view_is_no_zoom():
    assert magnification(*render("sweep", range(0, 100, 50), CAMERA).images) == 1


def test_a_cut_to_what_looks_like_a_part_off_the_middle_is_no_zoom():
    image = render("sweep", range(10, 11), CAMERA).images[0]
    assert magnification(image, cv2.resize(image[30:120, 40:160], (480, 360))) == 1


@pytest.mark.parametrize("same_texture", [True, False])
def test_a_cut_to_like_shapes_with_another_texture_is_no_zoom(same_texture):
    noises = np.random.default_rng(0).normal(size=(3, 360, 480))
    shapes, *textures = map(cv2.GaussianBlur, noises, [(0, 0)] * 3, (30, 3, 3))
    before, after = (128 + 4000 * shapes + 120 * textures[k] for k in (0, not same_texture))
    after = cv2.warpAffine(after, cv2.getRotationMatrix2D((239.5, 179.5), 0, 2), (480, 360))
    found = magnification(*(np.uint8(each.clip(0, 255)) for each in (before, after)))
    assert found == pytest.approx(2 if same_texture else 1, rel=0.02)


@pytest.mark.parametrize("edge_px", [90, 110, 130])
def test_a_hand_that_covers_a_part_of_the_view_is_no_zoom(edge_px):
    before, after = (np.full((360, 480), 180.0) for _ in range(2))
    before[:, :225], after[:, :edge_px] = 90, 20
    noises = np.random.default_rng(0).normal(0, 2, (2, 360, 480))
    assert magnification(*np.uint8(np.array((before, after)) + noises)) == 1


@pytest.mark.parametrize(("sizes", "factor"), [((1, 1, 1, 1.33), 1.33), ((1, 1.17, 1.4, 1.87), 1)])
def test_something_that_comes_very_near_is_no_zoom(sizes, factor):
    detector = ZoomDetector()
    for size, tracked_share in zip(sizes, (1.0, 1.0, 1.0, 0.1), strict=True):
        image = render("sweep", range(10, 11), zoomed(size)).images[0]
        detector.follow(CAMERA, image, 0, tracked_share)
    assert detector.factor == pytest.approx(factor, rel=0.02)


def test_a_change_of_lens_is_named_and_allowed_for():
    clip, longer = render("sweep", range(40), CAMERA), render("sweep", range(20, 40), zoomed(1.8))
    clip = replace(clip, images=clip.images[:20] + longer.images)
    estimates, notes = run(clip, CAMERA)
    assert clip.errors_deg(estimates, lost=1).max() < 0.15
    assert ["the lens changes" in note for note in notes] == [True]


def test_a_calibration_of_our_own_is_checked_and_again_when_it_goes_wrong():
    """The lens zooms too slowly to break the tracking."""
    clip = render("sweep", range(0, 300, 2), CAMERA)
    factors = np.interp(np.arange(150), (70, 85), (1, 1.3))
    warps = (cv2.getRotationMatrix2D((239.5, 179.5), 0, each) for each in factors)
    images = [cv2.warpAffine(g, M, (480, 360)) for g, M in zip(clip.images, warps, strict=True)]
    images += images[:85:-1] + images[85:]
    camera = replace(CAMERA, focal_sigma=0.01)
    assert not run(clip.first(70), camera)[1]
    note = run(replace(clip, images=images), camera)[1][0]
    assert re.search(r"focal length (seems to be 1\.[23]|or the distortion is far off)", note)


def test_checks_that_settle_nothing_get_rarer(monkeypatch):
    """The fit is replaced by one that always finds 5%, with a sigma of as much."""
    clip = render("sweep", range(0, 300, 2), CAMERA).first(40)
    odometry, checked_at = RotationOdometry(CAMERA), set()
    frames = zip(clip.images, clip.stamps, strict=True)
    seen = [(odometry.process(*frame), odometry.tracks) for frame in frames][1:]
    fitted = SimpleNamespace(noise=1.0, start=check.Start(None), next_start=lambda: None)
    monkeypatch.setattr(check, "fit_lens", lambda *_: fitted)
    monkeypatch.setattr(check, "on_tripod_if_it_fits", lambda *_: checked_at.add(k) or fitted)
    monkeypatch.setattr(check, "_errors", lambda *_: (np.array([0.05, 0]), np.full(2, 0.05)))
    lens_check = check.LensCheck(LensMonitor())
    for k in range(3000):
        estimate, tracks = seen[k % len(seen)]
        lens_check.add(tracks, estimate)
        lens_check.wait()
    waits = np.diff(sorted(checked_at))
    assert waits[:3].max() < 100
    assert waits[-1] > 500


def test_a_focal_length_twice_too_long_is_named_before_the_first_check_is_due():
    notes = run(render("sweep", range(0, 80, 2), CAMERA), zoomed(2.0))[1]
    assert "focal length" in notes[0]


def test_while_no_motion_explains_the_tracks_the_covariance_and_a_note_say_so():
    clip = render("sweep", range(0, 80, 2), PANORAMA)
    estimates, notes = run(clip, Camera(640, 320, 250.0, 250.0, 319.5, 159.5))
    misses = [
        log(e.R_host_target.T @ clip.R[k].T @ clip.R[k + 1]) for k, e in enumerate(estimates[1:])
    ]
    sure = [
        e.status.good and d @ np.linalg.solve(e.covariance, d) > 30
        for e, d in zip(estimates[1:], misses, strict=True)
    ]
    assert np.degrees(np.median(np.linalg.norm(misses, axis=1))) > 1
    assert sum(sure) <= 1
    assert "another kind of lens" in notes[0]


def test_pixels_that_are_not_square_are_calibrated_as_such():
    camera = Camera(360, 360, 225.0, 300.0, 179.5, 179.5)
    clip = render("pan", range(60), camera)
    found = calibrate(zip(clip.stamps, clip.images, strict=True), 60, aspect=4 / 3).lens.camera()
    assert (found.fx, found.fy) == pytest.approx((225, 300), rel=0.01)


def test_a_panorama_needs_no_calibration_and_a_wide_video_is_none(tmp_path):
    images = render("sweep", range(0, 80, 2), PANORAMA).images[:3]
    assert Source(write_images(tmp_path, ["0.png", "1.png", "2.png"], images)).camera == PANORAMA
    assert not layout.is_panorama(render("sweep", range(40), CAMERA).images[0][:240])


@pytest.mark.parametrize("kind", ["side by side", "over and under", "fisheyes"])
def test_two_views_in_a_frame_are_named_with_the_crop_that_mends_it(tmp_path, kind):
    view = render("sweep", range(40), CAMERA).images[0]
    circle = render("sweep", range(1), FISHEYE).images[0] * (
        np.hypot(*np.mgrid[-160:160, -160:160]) < 158
    )
    image, said = {
        "side by side": (np.hstack((view, np.roll(view, -9, 1))), "stereo.*iw/2:ih:"),
        "over and under": (np.vstack((view, np.roll(view, -9, 1))), "stereo.*iw:ih/2"),
        "fisheyes": (np.hstack((circle, circle[::-1])), "not stitched"),
    }[kind]
    assert not layout.other_layout(view)
    with pytest.raises(InputError, match=said):
        Source(write_images(tmp_path, ["0.png", "1.png"], [image, image]))


def test_the_gap_limit_follows_a_slow_source_unless_it_is_set():
    clip = replace(render("sweep", range(40), CAMERA).first(8), step_ns=4 * 10**9)
    assert clip.errors_deg(clip.estimates()).max() < 0.1
    strict = Config(TrackerSettings(max_gap_s=2.0), EstimatorSettings(max_gap_s=2.0))
    assert not any(estimate.status.good for estimate in clip.estimates(strict))
    odometry = CheckedOdometry(CAMERA)
    for image, seconds in zip(clip.images, (0, 4, 8, 12, 40), strict=False):
        estimate = odometry.process(image, seconds * 10**9)
    assert "a gap of 28" in estimate.reason
