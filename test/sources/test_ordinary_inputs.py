"""Inputs as other tools write them, limits, and arbitrary bytes."""

import sqlite3
from types import SimpleNamespace

import cv2
import numpy as np
import PIL.Image
import pytest

from pnec_ros import Camera
from pnec_ros.base.errors import InputError
from pnec_ros.base.text import read_table
from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.calibration.files import read_calibration
from pnec_ros.sources.bags.writer import write_bag
from pnec_ros.sources.images import ImageDecoder
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import Source

from support.bags import Bag
from support.clips import render, write

PLAIN = Camera(640, 480, 500.0, 510.0, 320.0, 240.0, "plumb_bob", (-0.2, 0.05))
FISHEYE = Camera(640, 480, 500.0, 510.0, 320.0, 240.0, "equidistant", (-0.2, 0.05))
K, SIZE = "500, 0, 320, 0, 510, 240, 0, 0, 1", "image_width: 640\nimage_height: 480\n"
ORB = "".join(
    f"Camera1.{name}: {value}\n"
    for name, value in {"fx": 500, "fy": 510, "cx": 320, "cy": 240, "k1": -0.2, "k2": 0.05}.items()
)
FILES = {
    "opencv": (
        f"<?xml version='1.0'?><opencv_storage><cameraMatrix><data>{K.replace(',', '')}</data>"
        "</cameraMatrix><distCoeffs><data>-0.2 0.05 0 0</data></distCoeffs></opencv_storage>",
        PLAIN,
    ),
    "opencv fisheye": (
        f"fisheye_model: 1\ncamera_matrix: [{K}]\ndistortion_coefficients: [-0.2, 0.05, 0, 0]\n",
        FISHEYE,
    ),
    "ost": (
        "# oST\n[image]\nwidth\n640\n\nheight\n480\n[left]\ncamera matrix\n500 0 320\n0 510 240\n"
        "0 0 1\n\ndistortion\n-0.2 0.05 0 0 0\n",
        PLAIN,
    ),
    "orb-slam": (ORB, PLAIN),
    "orb-slam fisheye": (f'Camera.type: "KannalaBrandt8"\n{ORB}', FISHEYE),
    "vins": (
        f"model_type: PINHOLE\n{SIZE}distortion_parameters: {{k1: -0.2, k2: 0.05}}\n"
        "projection_parameters: {fx: '500', fy: 510, cx: 320, cy: 240}\n",
        PLAIN,
    ),
    "colmap": ("# Camera list: one\n1 OPENCV 640 480 500 510 320.5 240.5 -0.2 0.05 0 0\n", PLAIN),
    "echo": (f"header:\n  frame_id: a\nwidth: 640\nd: [-0.2, 0.05]\nk: [{K}]\n---\n" * 2, PLAIN),
    "matrix": ("500 0 320\n0 510 240\n0 0 1\n", Camera(640, 480, 500.0, 510.0, 320.0, 240.0)),
}


@pytest.mark.parametrize("tool", FILES)
def test_other_tools_calibrations(tmp_path, tool):
    text, camera = FILES[tool]
    assert read_calibration(write(tmp_path / "camera.txt", text)).camera(640, 480) == camera


@pytest.mark.parametrize(
    ("model", "shape", "depth"),
    [
        ("omni", "1.2", lambda x, z: z + 1.2),
        ("ds", "-0.2, 0.6", lambda x, z: 0.6 * np.hypot(x, z - 0.2) + 0.4 * (z - 0.2)),
        ("eucm", "0.6, 1.1", lambda x, z: 0.6 * np.sqrt(1.1 * x * x + z * z) + 0.4 * z),
    ],
)
def test_kalibrs_wide_lenses(tmp_path, model, shape, depth):
    text = (
        f"camera_model: {model}\nintrinsics: [{shape}, 300, 300, 320, 240]\nresolution: [640, 480]"
    )
    camera = read_calibration(write(tmp_path / "c.yaml", text)).camera(640, 480)
    x, z = np.sin(0.7), np.cos(0.7)
    assert camera.project([[x, 0, z]])[0] == pytest.approx(
        (320 + 300 * x / depth(x, z), 240), abs=0.1
    )


def test_skew_is_modelled():
    camera = Camera.from_opencv([[500, 4, 320], [0, 500, 240], [0, 0, 1]], None, 640, 480)
    ray = np.array([0.2, 0.3, 1.0])
    np.testing.assert_allclose(camera.project([ray])[0], (camera.K @ ray)[:2])
    np.testing.assert_allclose(
        camera.unproject(camera.project([ray]))[0], ray / np.linalg.norm(ray)
    )


def test_the_impossible_is_refused_and_the_unusual_is_named():
    with pytest.raises(InputError, match="focal lengths"):
        Calibration("K", (500, 1, 320, 240), size=(640, 480)).camera(640, 480)
    cropped = Calibration("K", (500, 500, 100, 240), size=(640, 480))
    assert cropped.camera(640, 480).cx == 100
    assert "principal point" in cropped.peculiarity(640, 480)
    assert not Calibration("K", (500, 500, 320, 240)).peculiarity(640, 480)


def image(data, encoding, step):
    return SimpleNamespace(
        width=64, height=48, step=step, encoding=encoding, data=data, is_bigendian=0
    )


def test_thermal_and_planar_images_keep_their_contrast():
    gray = np.random.default_rng(0).integers(0, 256, (48, 64), np.uint8)
    thermal = 29000 + 4 * gray.astype("<u2")
    thermal[5, 5] = 65535
    assert ImageDecoder().message(image(thermal.tobytes(), "mono16", 128)).std() > 30
    planar = image(gray.tobytes() + bytes(gray.size // 2), "nv12", 64)
    np.testing.assert_array_equal(ImageDecoder().message(planar), gray)
    sent = SimpleNamespace(
        format="bayer_rggb8; png compressed mono8", data=cv2.imencode(".png", gray)[1]
    )
    np.testing.assert_array_equal(ImageDecoder().message(sent), gray)


@pytest.mark.parametrize(("calib", "size"), [("90 90 32 24", (48, 64)), ("90 90 24 32", (64, 48))])
def test_a_photos_tag_is_applied_only_to_fit_the_calibration(tmp_path, caplog, calib, size):
    exif, gray = PIL.Image.Exif(), np.zeros((48, 64), np.uint8)
    exif[274], gray[:16, :16] = 6, 255
    PIL.Image.fromarray(gray).save(tmp_path / "a.jpg", exif=exif)
    seen = next(Source(tmp_path, SourceOptions(calib=calib)).frames()).gray
    assert seen.shape == size
    assert seen[4, 4 if size == (48, 64) else -4] > 200
    assert "90 degrees" in caplog.text


def test_names_give_the_order_and_the_stamps(tmp_path):
    options = SourceOptions(calib="90 90 32 24")
    for folder, names in (("a", ("p1", "p1 (1)", "p2")), ("b", ("1700000000.05", "1700000000.1"))):
        (tmp_path / folder).mkdir()
        for level, name in enumerate(names):
            cv2.imwrite(str(tmp_path / folder / f"{name}.png"), np.full((48, 64), level, np.uint8))
    assert [frame.gray[0, 0] for frame in Source(tmp_path / "a", options).frames()] == [0, 1, 2]
    assert next(Source(tmp_path / "b", options).stamps_ns()) == 1_700_000_000_050_000_000


@pytest.fixture
def bag(tmp_path):
    (tmp_path / "images").mkdir()
    for number, gray in enumerate(render("drive", range(3)).images):
        cv2.imwrite(str(tmp_path / f"images/{number}.png"), gray[:48, :64])
    write_bag(tmp_path / "bag", Source(tmp_path / "images", SourceOptions(calib="90 90 32 24")))
    return tmp_path / "bag"


def test_a_whole_bag_is_read_whatever_its_path_and_definitions(bag):
    with sqlite3.connect(next(bag.glob("*.db3"))) as database:
        database.execute("UPDATE message_definitions SET encoding = 'unknown'")
    assert len(list(Source(bag.rename(bag.with_name("run #2 at 50%"))).frames())) == 3


def mutations(data, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        changed = np.frombuffer(data, np.uint8).copy()
        places = rng.integers(0, len(changed), rng.integers(1, 4 + len(data) // 2000))
        changed[places] = rng.choice([*b"\0\n -.:[]<9e", 255], len(places))
        yield changed[: None if rng.random() < 0.8 else places[0]].tobytes()


def refusals(read, file, data, count):
    """Any other exception fails the test."""
    refused = 0
    for changed in mutations(data, count):
        file.write_bytes(changed)
        try:
            read(file)
        except InputError:
            refused += 1
    return refused


@pytest.mark.parametrize("tool", FILES)
def test_any_bytes_give_a_calibration_or_a_clear_error(tmp_path, tool):
    def read(file):
        return read_calibration(file).camera(640, 480)

    assert refusals(read, tmp_path / "c.txt", FILES[tool][0].encode(), 150)


def test_any_bytes_give_a_table_an_image_and_a_bag_or_a_clear_error(tmp_path, bag):
    assert refusals(read_table, tmp_path / "t.csv", b"#t,x\n1,2.5\n2,3.5\n3,4.5\n", 150)
    png = (tmp_path / "images/0.png").read_bytes()
    assert refusals(ImageDecoder().file, tmp_path / "i.png", png, 100)
    storage = next(bag.glob("*.db3")).read_bytes()
    assert refusals(lambda file: list(Source(file).frames()), tmp_path / "b.db3", storage, 40)


def test_a_changed_camera_info_ends_the_run_and_its_remedy_works(tmp_path):
    clip = render("drive", range(4))
    bag = (
        Bag()
        .info(clip)
        .images(clip)
        .info(clip, k=clip.camera.K * [[1.5, 1, 1], [1, 1.5, 1], [1] * 3])
    )
    bag.records[-1] = (clip.stamps[2] - 1, *bag.records[-1][1:])
    path = bag.save(tmp_path / "bag")
    with pytest.raises(InputError, match="--start 2"):
        list(Source(path).frames())
    rest = Source(path, SourceOptions(start=2))
    assert (rest.camera.fx, len(list(rest.frames()))) == (1.5 * clip.camera.fx, 2)
