"""Images that are tiny, dim, out of focus or unevenly lit, and those that show nothing."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from pnec_ros import Camera
from pnec_ros.tracking.scale import shrunk
from pnec_ros.tracking.tracker import Tracker


def with_noise(clip, spoil, sigma=1.5):
    rng = np.random.default_rng(0)
    images = (spoil(each.astype(float)) + rng.normal(0, sigma, each.shape) for each in clip.images)
    return replace(clip, images=[each.round().clip(0, 255).astype(np.uint8) for each in images])


def vignette(shape, falloff):
    y, x = np.indices(shape) - (np.reshape(shape, (2, 1, 1)) - 1) / 2
    return np.exp(-falloff * 4 * (x**2 + y**2) / (shape[0] ** 2 + shape[1] ** 2))


@pytest.mark.parametrize(
    "spoil",
    [lambda gray: 0.04 * gray + 10, lambda gray: cv2.GaussianBlur(0.4 * gray, (0, 0), 5)],
    ids=["dim", "defocused"],
)
def test_a_scene_without_sharp_corners_is_tracked_on_coarse_levels(clip, spoil):
    spoiled = with_noise(clip.first(12), spoil, 1.0)
    assert np.median(spoiled.errors_deg(spoiled.estimates())) < 0.1


def test_a_tiny_image_gets_smaller_cells_and_so_enough_tracks(clip):
    old, factor = clip.camera, 4
    cx, cy = ((centre + 0.5) / factor - 0.5 for centre in (old.cx, old.cy))
    size = old.width // factor, old.height // factor
    tiny = replace(
        clip.first(12),
        camera=Camera(*size, old.fx / factor, old.fy / factor, cx, cy),
        images=[shrunk(each, factor) for each in clip.images[:12]],
    )
    estimates = tiny.estimates()
    assert all(each.status.good for each in estimates[1:])
    assert np.median(tiny.errors_deg(estimates)) < 0.1


def test_a_codecs_blocks_on_a_blank_wall_are_no_corners(clip):
    wall = with_noise(clip.first(3), lambda gray: 150 * vignette(gray.shape, 0.4))
    tracker = Tracker(wall.camera)
    for stamp_ns, image in zip(wall.stamps, wall.images, strict=True):
        encoded = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 30])[1]
        tracks = tracker.process(cv2.imdecode(encoded, cv2.IMREAD_GRAYSCALE), stamp_ns)
        assert len(tracks.ids) < 5


def test_the_noise_behind_a_lens_cap_gives_no_rotation(clip):
    covered = with_noise(clip.first(12), lambda gray: 0 * gray + 12, 5.0)
    assert not any(each.status.good for each in covered.estimates())


def bands(shape, frame):
    """Of mains light, under a rolling shutter."""
    return 0.95 + 0.05 * np.sin(np.linspace(0, 4, shape[0]) + 2.1 * frame)[:, None]


def plaster(rng, width):
    bumps = cv2.GaussianBlur(rng.normal(size=(240, width)), (0, 0), 5)
    return 180 + 3 * bumps / bumps.std()


@pytest.mark.parametrize(
    "light", [lambda shape, _: vignette(shape, 0.4), bands], ids=["vignetting", "flicker"]
)
def test_uneven_light_does_not_move_the_tracks_on_a_bare_wall(light):
    rng, step_px = np.random.default_rng(0), 4
    wall = plaster(rng, 400)
    tracker = Tracker(Camera(320, 240, 300.0, 300.0, 159.5, 119.5))
    tracks = []
    for k in range(12):
        gray = wall[:, step_px * k :][:, :320] * light((240, 320), k)
        noisy = gray + rng.normal(0, 1, gray.shape)
        tracks.append(tracker.process(noisy.round().astype(np.uint8), k))
    _, before, after = np.intersect1d(tracks[5].ids, tracks[-1].ids, return_indices=True)
    errors_px = tracks[5].pixels[before] - tracks[-1].pixels[after] - (6 * step_px, 0)
    assert len(errors_px) > 15
    assert np.median(abs(errors_px)) < 0.15


def test_ramps_are_ignored_only_while_the_light_is_uneven():
    rng = np.random.default_rng(0)
    wall, tracker = plaster(rng, 600), Tracker(Camera(320, 240, 300.0, 300.0, 159.5, 119.5))
    freedoms = []
    for k in range(70):
        gray = wall[:, 4 * k :][:, :320] * (bands((240, 320), k) if 15 <= k < 30 else 1)
        tracker.process(rng.normal(gray, 1).round().astype(np.uint8), k)
        freedoms.append(tracker._lighting.ramp_freedom)
    assert max(freedoms[:15]) < 0.3
    assert min(freedoms[18:30]) == 1
    assert freedoms[-1] < 0.3
