"""A place that is seen again in other light."""

import numpy as np
import pytest

from pnec_ros import RotationOdometry
from pnec_ros.geometry.rotations import angle_between
from pnec_ros.mapping.tones import in_tones_of
from pnec_ros.tracking.keyframe_policy import picture

from support.clips import render

LIGHTS = {
    "dim": lambda gray: 0.1 * gray + 6,
    "hazy": lambda gray: 0.3 * gray + 120,
    "another gamma": lambda gray: 160 * (gray / 255) ** 2.2,
}


@pytest.fixture(scope="module")
def clip():
    return render("sweep", range(40))


def lit(light, gray):
    return LIGHTS[light](gray).round().astype(np.uint8)


@pytest.mark.parametrize("light", LIGHTS)
def test_the_tones_come_from_the_shared_part_of_the_view_alone(clip, light):
    model = clip.images[0]
    height, width = model.shape
    other = lit(light, model)
    other[:, width // 2 :] = 255
    points = np.random.default_rng(0).uniform(10, (width // 2 - 10, height - 10), (50, 2))
    errors = in_tones_of(model, points, other, points).astype(float) - model
    assert abs(errors[:, : width // 2]).mean() < 0.15 * model.std()


def test_only_a_faint_picture_is_stretched(clip):
    np.testing.assert_array_equal(picture(clip.images[0]), clip.images[0])
    assert picture(dim := lit("dim", clip.images[0])).std() > 4 * dim.std()
    assert picture(np.full((40, 40), 200, np.uint8)).std() == 0


@pytest.mark.parametrize("light", LIGHTS)
def test_the_camera_is_found_in_a_map_that_was_made_in_good_light(clip, light, tmp_path):
    first = RotationOdometry(clip.camera)
    expected = list(map(first.process, clip.images, clip.stamps))[-1].R_map_camera
    first.save_map(tmp_path / "map")
    second = RotationOdometry(clip.camera, map_file=tmp_path / "map")
    images = [lit(light, gray) for gray in clip.images[15:]]
    found = list(map(second.process, images, clip.stamps[15:]))[-1].R_map_camera
    assert np.degrees(angle_between(found, expected)) < 0.5
