import cv2
import numpy as np
import pytest

from pnec_ros import Camera

K = np.array([[458.0, 0, 367], [0, 457, 248], [0, 0, 1]])
MODELS = {
    "plumb_bob": (-0.28, 0.07, 2e-4, -3e-4, 0.002),
    "rational_polynomial": (0.5, 0.03, 1e-3, 2e-3, 0.001, 0.7, 0.05, 0.002),
    "equidistant": (0.003, 0.0007, -0.002, 0.0002),
}
PIXELS = np.random.default_rng(0).uniform(0, (752, 480), (500, 2))


@pytest.mark.parametrize("model", MODELS)
def test_projection_and_unprojection_are_opencvs(model):
    D, camera = np.array(MODELS[model]), Camera.from_opencv(K, MODELS[model], 752, 480, model)
    bearings, origin = camera.unproject(PIXELS), np.zeros(3)
    opencv = cv2.fisheye if model == "equidistant" else cv2
    projected = opencv.projectPoints(bearings[:, None], origin, origin, K, D)[0][:, 0]
    np.testing.assert_allclose(projected, PIXELS, atol=1e-6)
    np.testing.assert_allclose(camera.project(bearings), projected, atol=1e-6)
    # OpenCV's inverse takes five steps, which converge only near the centre.
    central = np.linalg.norm(PIXELS - K[:2, 2], axis=1) < 150
    undistorted = opencv.undistortPoints(PIXELS[central, None], K, D)[:, 0]
    np.testing.assert_allclose(
        bearings[central, :2] / bearings[central, 2:], undistorted, atol=1e-6
    )


@pytest.mark.parametrize(
    "camera",
    [
        Camera(800, 800, 170, 170, 400, 400, "equidistant", (0.003,)),
        Camera.equirectangular(800, 400),
    ],
)
def test_wide_lenses_see_behind_themselves(camera):
    bearings = np.random.default_rng(1).normal(size=(300, 3))
    bearings /= np.linalg.norm(bearings, axis=1, keepdims=True)
    bearings = bearings[bearings[:, 2] > -0.7]
    np.testing.assert_allclose(camera.unproject(camera.project(bearings)), bearings, atol=1e-9)


def test_a_pixel_past_the_fold_of_the_distortion_has_no_bearing():
    assert np.isnan(Camera.from_opencv(K, (-0.6, 0, 0, 0), 752, 480).unproject([[0, 0]])).all()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((np.eye(2), None, 9, 9), "K"),
        ((K * np.nan, None, 9, 9), "K"),
        ((K.T, None, 9, 9), "K"),
        ((K, np.ones(12), 9, 9), "D"),
        ((K, None, 9, 9, "omni"), "model"),
        ((K, None, 9000, 9000), "64 megapixels"),
    ],
)
def test_a_bad_calibration_is_named(arguments, named):
    with pytest.raises(ValueError, match=named):
        Camera.from_opencv(*arguments)


@pytest.mark.parametrize("name", ["fx", "cy", "skew", "readout_s", "focal_sigma"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_no_number_of_a_camera_may_be_nan_or_infinite(name, value):
    with pytest.raises(ValueError, match=rf"^(K|{name}) "):
        Camera(**{"width": 64, "height": 48, "fx": 50, "fy": 50, "cx": 32, "cy": 24, name: value})
