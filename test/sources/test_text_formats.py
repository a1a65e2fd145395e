"""Calibrations, trajectories and configs, as people save them and as they break them."""

from dataclasses import asdict, replace

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from pnec_ros import Camera, Config, load_config
from pnec_ros.base.errors import InputError
from pnec_ros.calibration.files import read_calibration
from pnec_ros.config import built_in_file
from pnec_ros.geometry.rotations import make_poses
from pnec_ros.sources.recording import natural_order
from pnec_ros.sources.trajectory import Trajectory, read_trajectory

from support.clips import START_NS, euroc_lines, join, projection, ros_yaml, tum_lines, write

LENS = Camera(752, 480, 458.5, 457.25, 367.5, 248.25, "plumb_bob", (-0.28, 0.07, 2e-4, 1e-05))
RECTIFIED, FISHEYE = replace(LENS, distortion=()), replace(LENS, model="equidistant")
NUMBERS = "intrinsics: [458.5, 457.25, 367.5, 248.25]\n  resolution: [752, 480]"
CALIBRATIONS = {
    "ros": (ros_yaml(LENS), LENS),
    "opencv": (
        "%YAML:1.0\n---\n"
        + ros_yaml(LENS).replace("camera_matrix:", "camera_matrix: !!opencv-matrix"),
        LENS,
    ),
    "kalibr": (
        f"cam0:\n  {NUMBERS}\n  distortion_model: equidistant\n  distortion_coeffs: "
        "[-0.28, 0.07, 2e-4, 1e-05]\n",
        FISHEYE,
    ),
    "euroc": (
        f"  {NUMBERS}\n  distortion_model: radial-tangential\n  distortion_coefficients: "
        "[-0.28, 0.07, 2e-4, 1e-05]\n",
        LENS,
    ),
    "kitti": (f"P0: {join(projection(LENS))}\nP1: {join(2 * projection(LENS))}\n", RECTIFIED),
    "kitti_raw": (f"S_rect_00: 7.52e+02 4.8e+02\nP_rect_00: {join(projection(LENS))}\n", RECTIFIED),
    "plain": ("458.5 457.25 367.5 248.25\n", RECTIFIED),
}
STAMPS = [START_NS + k * 10**8 for k in range(4)]
POSES = make_poses(
    Rotation.from_rotvec(np.outer(range(4), (0.1, 0.2, -0.3))).as_matrix(),
    np.arange(12).reshape(4, 3) + 0.5,
)
TRAJECTORIES = {
    "tum": "\n".join(tum_lines(STAMPS, POSES)),
    "euroc": "\n".join(euroc_lines(STAMPS, POSES)),
    "kitti": "\n".join(join(T[:3]) for T in POSES),
}
SAVED = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf and blank lines": lambda text: text.replace("\n", "\r\n\r\n").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "latin-1 comments": lambda text: text.replace("\n", " # 90\u00b0\n").encode("latin-1"),
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "file.txt"


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", CALIBRATIONS)
def test_a_calibration_is_read_however_it_was_saved(file, name, saved):
    text, camera = CALIBRATIONS[name]
    file.write_bytes(SAVED[saved](text))
    assert read_calibration(file).camera(752, 480) == camera


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_a_calibration_of_another_size_is_refused_with_both(file, name):
    with pytest.raises(InputError, match=r"376 x 240.* 7\d\d x 4\d\d"):
        read_calibration(write(file, CALIBRATIONS[name][0])).camera(376, 240)


def test_rectified_takes_p_and_plain_numbers_need_no_file(file):
    assert (
        read_calibration(write(file, ros_yaml(LENS)), rectified=True).camera(752, 480) == RECTIFIED
    )
    assert read_calibration("458.5, 457.25,367.5 248.25").camera(752, 480) == RECTIFIED


@pytest.mark.parametrize(
    "saved",
    [
        *SAVED.values(),
        lambda text: text.replace(" ", ",").encode(),
        lambda text: text.replace(",", " ").replace(" ", ";").replace(".", ",").encode(),
        lambda text: f"my flight\n{text}".encode(),
    ],
)
@pytest.mark.parametrize("name", TRAJECTORIES)
def test_a_trajectory_is_read_however_it_was_saved(file, name, saved):
    file.write_bytes(saved(TRAJECTORIES[name]))
    read = read_trajectory(file)
    np.testing.assert_allclose(read if name == "kitti" else read.poses, POSES, atol=1e-10)
    assert name == "kitti" or read.stamps_ns.tolist() == STAMPS


def test_an_unknown_quaternion_order_is_asked_for(file):
    write(file, euroc_lines(STAMPS, POSES)[1:])
    with pytest.raises(InputError, match="--truth-format"):
        read_trajectory(file)
    np.testing.assert_allclose(read_trajectory(file, "euroc").poses, POSES, atol=1e-10)


def test_a_broken_first_row_is_not_taken_for_a_header(file):
    with pytest.raises(InputError, match="line 1: 'n/a'"):
        read_trajectory(write(file, "n/a" + TRAJECTORIES["kitti"][1:]))


def test_yaml_may_mix_tabs_and_spaces(file):
    assert load_config(write(file, "estimator:\n  seed: 3\n\twindow: 2\n")).estimator.window == 2


def test_interpolation_is_exact_for_a_steady_turn_and_leaves_gaps_open():
    poses, covered = Trajectory.of([0, 2, 4, 10**10], POSES[[0, 2, 0, 3]]).at([1, 2, 10**9, -5])
    np.testing.assert_allclose(poses[:2], POSES[1:3], atol=1e-12)
    assert covered.tolist() == [True, True, False, False]


def test_natural_order(tmp_path):
    names = ["1.25.png", "1.5.png", "2.png", "10.png", "a2.png", "A10.png"]
    assert [
        path.name for path in natural_order(tmp_path / name for name in reversed(names))
    ] == names


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("tracker:\n  cel_px: 20", "did you mean cell_px"),
        ("trakcer: {}", "did you mean tracker"),
        ("window: 4", "under `estimator:`"),
        ("estimator:\n  window: 0", "estimator.window must be between 1 and 64"),
        ("estimator:\n  window: 2\n  window: 4", "given again"),
        ("tracker: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: &a [[1]]\nb: [*a, *a]", "alias"),
        ("#" * 2**21, "over the limit"),
    ],
    ids=range(8),
)
def test_a_bad_config_says_what_to_change(file, text, said):
    with pytest.raises(InputError, match=said):
        load_config(write(file, text))


def test_the_built_in_configs_spell_out_every_setting():
    for name in ("default", "paper"):
        assert yaml.safe_load(built_in_file(name).read_text()) == asdict(load_config(name))
    assert load_config(built_in_file("default")) == Config()


PARSERS = [
    *(
        (text, lambda path: read_calibration(path).camera(752, 480))
        for text, _ in CALIBRATIONS.values()
    ),
    *((text, read_trajectory) for text in TRAJECTORIES.values()),
    ("tracker:\n  cell_px: 20\nestimator:\n  regularisation: 1e-9\n", load_config),
]
JUNK = st.one_of(
    st.binary(max_size=4),
    st.sampled_from(
        [
            b"nan",
            b"1e999",
            b"9e300",
            b"[",
            b"{a: 1}",
            b"\n",
            b": ",
            b"-",
            b"~",
            b"0",
            b"*a",
            b"!!set ",
        ]
    ),
)


@pytest.mark.parametrize(("text", "parse"), PARSERS, ids=range(len(PARSERS)))
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), JUNK), min_size=1, max_size=3))
def test_a_broken_file_is_read_or_raises_our_error_in_one_line(file, text, parse, edits):
    content = bytearray(text.encode())
    for place, length, junk in edits:
        start = int(place * len(content))
        content[start : start + length] = junk
    file.write_bytes(content)
    try:
        outcome = parse(file)
    except InputError as error:
        outcome = str(error)
    assert outcome is not None
    assert not isinstance(outcome, str) or "\n" not in outcome
