"""Each of the tracker's kernels beside a plain statement of what it computes."""

from itertools import pairwise

import cv2
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates

from pnec_ros.tracking import patch
from pnec_ros.tracking.corners import RING_X, RING_Y, detect
from pnec_ros.tracking.flow import image_shift, interpolate_flow
from pnec_ros.tracking.klt import Features, KltOptions, corrected_flows, take_templates
from pnec_ros.tracking.pyramid import GRAY_LEVEL, Pyramid

IMAGE = np.clip(
    128 + 400 * gaussian_filter(np.random.default_rng(0).normal(size=(96, 128)), 2.5), 0, 255
).astype(np.uint8)


def pyramid(smooth):
    levels = Pyramid(128, 96, 4)
    levels.fill(IMAGE, smooth)
    return levels


def test_the_first_level_is_the_binomial_blur():
    expected = cv2.sepFilter2D(
        IMAGE, cv2.CV_32F, *[np.array([1.0, 2, 1])] * 2, borderType=cv2.BORDER_REPLICATE
    )
    np.testing.assert_array_equal(pyramid(True).images[0], expected)
    np.testing.assert_array_equal(pyramid(False).images[0], IMAGE.astype(int) * GRAY_LEVEL)


@pytest.mark.parametrize("size", [(128, 96), (127, 95)])
def test_each_further_level_is_opencvs_halving(size):
    levels = Pyramid(*size, 4)
    levels.fill(IMAGE[: size[1], : size[0]].copy(), True)
    for finer, coarser in pairwise(levels.images):
        np.testing.assert_allclose(coarser, cv2.pyrDown(finer.astype(float)), atol=1)


def test_pattern_52_is_the_papers():
    x, y, used = patch.make_pattern(round_off=True)
    odd = range(-7, 8, 2)
    assert set(zip(x[used > 0], y[used > 0], strict=True)) == {
        (u, v) for u in odd for v in odd if abs(u) + abs(v) <= 10
    }


def test_each_empty_cell_gets_its_best_fast_corner():
    image, counts = IMAGE.astype(float), np.zeros((3, 4), np.int64)
    counts[1, 1] = 1
    ring = np.array(
        [np.roll(image, (-y, -x), (0, 1)) - image for x, y in zip(RING_X, RING_Y, strict=True)]
    )
    arcs = np.array([np.roll(ring, k, 0)[:9] for k in range(16)])
    scores = np.maximum(arcs.min(axis=1), -arcs.max(axis=1)).max(axis=0)
    corners = detect(pyramid(False).images[0], 0, 32, counts, 4.0).astype(int)
    by_cell = {(y // 32, x // 32): scores[y, x] for x, y in corners}
    assert len(by_cell) == len(corners)
    assert (1, 1) not in by_cell
    assert by_cell[1, 2] == scores[32:64, 64:96].max()


@pytest.mark.parametrize("freedom", [0.0, 0.6, 1.0])
@pytest.mark.parametrize("warp_parameters", [3, 6])
def test_a_templates_jacobian_is_the_finite_difference(warp_parameters, freedom):
    levels, features = pyramid(True), Features.empty(1)
    pattern = patch.make_pattern(round_off=False)
    features.warps[0, :2] = centre = (60.5, 40.5)
    options = KltOptions(pattern, warp_parameters, 6, True, True, 0.15, False, 0, freedom)
    assert take_templates(levels.levels, options, features, np.zeros(1, np.int64), True).size

    def normalised(p):
        dx, dy, turn, scale, stretch, shear, *ramp = p
        A = np.array([[1 + scale + stretch, shear - turn], [shear + turn, 1 + scale - stretch]])
        x, y = A @ pattern[:2] + np.add(centre, (dx, dy))[:, None]
        values = map_coordinates(levels.images[0].astype(float), (y, x), order=1) + patch.DARK
        values *= 1 + ramp @ pattern[:2]
        return values / values.mean()

    J = np.array([(normalised(step) - normalised(-step)) / 2e-5 for step in 1e-5 * np.eye(8)])
    J, J_ramps = J[:warp_parameters], J[6:]
    W = np.eye(64) - freedom * np.linalg.pinv(J_ramps) @ J_ramps
    template = features.templates[0]
    np.testing.assert_allclose(template[patch.VALUES], normalised(np.zeros(8)), atol=1e-5)
    np.testing.assert_allclose(template[patch.JACOBIAN :][:warp_parameters], J @ W, atol=1e-4)
    if warp_parameters == 3:
        expected = 0.02**2 * np.linalg.inv(J @ W @ J.T)[:2, :2] + 0.03**2 * np.eye(2)
        np.testing.assert_allclose(features.covariances[0], expected, rtol=1e-3)


def test_flow_is_the_inverse_distance_mean():
    points, flows, query = (
        np.array([[5.0, 5], [95, 45]]),
        np.array([[1.0, 0], [0, 2]]),
        np.array([[30.0, 20]]),
    )
    weights = 1 / (np.sum((points - query) ** 2, axis=1) / 10**2 + 0.1) ** 2
    np.testing.assert_allclose(
        interpolate_flow(points, flows, query, 160.0)[0], weights @ flows / weights.sum(), rtol=1e-5
    )


def test_the_images_shift_is_found():
    np.testing.assert_allclose(
        image_shift(IMAGE, np.roll(IMAGE, (-3, 11), (0, 1))), (11, -3), atol=0.5
    )


def test_a_lost_features_flow_is_corrected_by_its_neighbours_prediction_error():
    features, slots = Features.empty(9), np.arange(9)
    features.warps[:, :2] = 20 + 10 * np.mgrid[:3, :3].reshape(2, -1).T
    predicted = np.random.default_rng(0).normal(size=(9, 2))
    features.flows[:] = predicted + np.array((2.0, -1.0))
    flows = corrected_flows(Pyramid(64, 64, 1).levels, features, slots, slots != 4, predicted)
    np.testing.assert_allclose(flows - predicted, np.outer(slots == 4, (2, -1)), atol=1e-5)
