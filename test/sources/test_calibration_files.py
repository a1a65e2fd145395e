"""Stereo files, other tools' dialects, and what they say of the IMU."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros.base.errors import InputError
from pnec_ros.calibration.camera_info import from_camera_info
from pnec_ros.calibration.files import read_calibration

from support.clips import euroc_lines, join, write
from support.commands import pnec

R = Rotation.from_rotvec((0.3, -1.2, 0.5)).as_matrix()
T_INVERSE = np.block([[R.T, np.ones((3, 1))], [np.zeros(3), 1]])


def K(focal):
    return np.array([[focal, 0, 320], [0, focal, 240], [0, 0, 1]])


def matrix(name, values):
    return f"{name}: !!opencv-matrix\n   dt: d\n   data:[{join(values, ', ')}]\n"


def ost(focal, distortion="-0.1 0 0 0 0"):
    return f"[camera]\n\ncamera matrix\n{join(K(focal))}\n\ndistortion\n{distortion}\n\n"


def orb_slam(prefix, focal):
    values = {"fx": focal, "fy": focal, "cx": 320, "cy": 240, "k1": -0.1}
    return "".join(f"{prefix}.{name}: {value}\n" for name, value in values.items())


def vins(focal):
    lens = f"projection_parameters: {{fx: {focal}, fy: {focal}, cx: 320, cy: 240}}\n"
    return f"%YAML:1.0\nmodel_type: PINHOLE\n{lens}distortion_parameters: {{k1: -0.1}}\n"


D = [-0.1, 0, 0, 0, 0]
STEREO = {
    "ost": ost(500) + ost(510),
    "orb-slam3": orb_slam("Camera1", 500) + orb_slam("Camera2", 510) + "Viewer.PointSize:2\n",
    "orb-slam2": orb_slam("Camera", 400)
    + "".join(
        matrix(f"{side}.K", K(f)) + matrix(f"{side}.D", D)
        for side, f in (("LEFT", 500), ("RIGHT", 510))
    ),
    "opencv": "".join(matrix(f"M{n}", K(f)) + matrix(f"D{n}", D) for n, f in ((1, 500), (2, 510))),
    "vins-fusion": 'cam0_calib: "left.yaml"\ncam1_calib: "right.yaml"\n',
}


@pytest.mark.parametrize("name", STEREO)
def test_a_stereo_file_gives_the_camera_that_is_asked_for(tmp_path, name):
    write(tmp_path / "left.yaml", vins(500))
    write(tmp_path / "right.yaml", vins(510))
    file = write(tmp_path / "stereo", STEREO[name])
    cameras = [read_calibration(file, k).camera(640, 480) for k in (0, 1)]
    assert [(each.fx, each.distortion) for each in cameras] == [(500, (-0.1,)), (510, (-0.1,))]
    with pytest.raises(InputError, match="has 2 cameras"):
        read_calibration(file, 2)


def test_four_coefficients_in_an_ost_file_are_a_fisheyes(tmp_path):
    file = write(tmp_path / "ost.txt", ost(280, "-0.01 0.04 -0.04 0.007"))
    assert read_calibration(file).camera(640, 480).model == "equidistant"


def test_opencv_5s_flat_array_is_read_and_an_unknown_model_is_named(tmp_path):
    text = matrix("camera_matrix", K(500)) + matrix("dist", D).replace("opencv-", "opencv-nd-")
    assert read_calibration(write(tmp_path / "a.yaml", text)).distortion == tuple(D)
    with pytest.raises(InputError, match="FOV is not read"):
        read_calibration(write(tmp_path / "cameras.txt", "1 FOV 640 480 500 500 320 240 0.9"))


@pytest.mark.parametrize(
    "text",
    [
        "cam0:\n  intrinsics: [500, 500, 320, 240]\n  resolution: [640, 480]\n"
        f"  timeshift_cam_imu: 6.0\n  T_imu_cam: {T_INVERSE.tolist()}\n",
        vins(500) + matrix("extrinsicRotation", R.T) + "td: 6.0\n",
        orb_slam("Camera1", 500) + matrix("IMU.T_b_c1", T_INVERSE),
    ],
    ids=["openvins", "vins-mono", "orb-slam3"],
)
def test_a_transform_from_the_camera_to_the_imu_is_inverted(tmp_path, text):
    calibration = read_calibration(write(tmp_path / "a.yaml", text))
    np.testing.assert_allclose(calibration.R_camera_gyro, R, atol=1e-9)
    assert calibration.gyro_offset_s == (None if "Camera1" in text else 6.0)


def test_a_region_that_sticks_out_of_its_camera_info_is_named_and_not_applied():
    roi = SimpleNamespace(x_offset=40, y_offset=30, width=640, height=480)
    info = SimpleNamespace(
        k=K(500).ravel(),
        d=[],
        p=[0] * 12,
        width=640,
        height=480,
        roi=roi,
        binning_x=0,
        binning_y=0,
        distortion_model="",
    )
    calibration = from_camera_info(info, "/info", False, (640, 480))
    assert calibration.intrinsics == (500, 500, 320, 240)
    assert "sticks out" in calibration.peculiarity(640, 480)


def test_an_estimate_of_unknown_format_asks_for_its_own_option(tmp_path, clip):
    file = write(tmp_path / "poses.csv", euroc_lines(clip.stamps, clip.poses)[1:])
    arguments = "evaluate", file, file, "--truth-format", "euroc"
    assert "--estimate-format" in pnec(*arguments, code=1)
    assert "RPE_1 0.0000" in pnec(*arguments, "--estimate-format", "euroc")
