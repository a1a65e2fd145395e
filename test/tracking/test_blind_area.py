import cv2
import numpy as np
import pytest

from pnec_ros import Camera
from pnec_ros.tracking.blind_area import FIRST_FLOW_PX, BlindArea
from pnec_ros.tracking.tracker import Tracker

SHAPE = (240, 320)
ROWS, COLUMNS = np.indices(SHAPE)
CIRCLE = np.hypot(ROWS - 120, COLUMNS - 160) < 110
CORNER = np.array([[2.0, 2.0]])


def seeing(*images, given=None):
    area = BlindArea(SHAPE, given, adapts=True)
    for image in images:
        area.learn(image.astype(np.uint8), 2 * FIRST_FLOW_PX)
    return area


def test_a_masked_pixel_takes_the_value_of_the_nearest_that_is_not():
    image = np.random.default_rng(0).integers(30, 255, SHAPE, np.uint8)
    filled = seeing(given=ROWS >= 200).filled(image)
    np.testing.assert_array_equal(filled, image[np.minimum(ROWS, 199), COLUMNS])


def test_a_mask_over_everything_leaves_no_point():
    area, image = seeing(given=ROWS >= 0), np.full(SHAPE, 99, np.uint8)
    np.testing.assert_array_equal(area.filled(image), image)
    assert not len(CORNER[area.outside(CORNER)])


def test_a_border_is_given_up_once_it_shows_something():
    assert not len(CORNER[seeing(100 * CIRCLE).outside(CORNER)])
    assert len(CORNER[seeing(100 * CIRCLE, np.full(SHAPE, 100)).outside(CORNER)])


@pytest.mark.parametrize("image", [COLUMNS // 4, 0 * ROWS], ids=["a shadow", "darkness"])
def test_black_without_a_sharp_end_is_no_border(image):
    assert len(CORNER[seeing(image).outside(CORNER)])


@pytest.mark.parametrize("masked", [False, True])
def test_a_black_border_holds_no_track_back(masked):
    rng, step_px = np.random.default_rng(0), 16
    plaster = cv2.GaussianBlur(rng.normal(size=(240, 500)), (0, 0), 4)
    wall = 150 + 8 * plaster / plaster.std()
    mask = CIRCLE.astype(np.uint8) if masked else None
    tracker, tracks = Tracker(Camera(320, 240, 300.0, 300.0, 159.5, 119.5), mask=mask), []
    for k in range(10):
        gray = CIRCLE * (wall[:, step_px * k :][:, :320] + rng.normal(0, 1, SHAPE))
        tracks.append(tracker.process(gray.round().astype(np.uint8), k))
    _, before, after = np.intersect1d(tracks[-2].ids, tracks[-1].ids, return_indices=True)
    errors_px = tracks[-2].pixels[before] - tracks[-1].pixels[after] - (step_px, 0)
    assert len(errors_px) > 30
    assert np.mean(np.linalg.norm(errors_px, axis=1) > step_px / 2) < 0.03
