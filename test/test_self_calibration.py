"""Calibration from footage, and the check of a given calibration, against exact truth."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from click.testing import CliRunner

from pnec_ros import Camera
from pnec_ros.calibration.files import read_calibration
from pnec_ros.calibration.fit import Segments, fit_lens
from pnec_ros.calibration.lens_model import FOCAL, PINHOLE, READOUT, Lens
from pnec_ros.calibration.self_calibration import Unobservable, calibrate
from pnec_ros.cli.calibrate import calibrate as calibrate_command
from pnec_ros.cli.run import run
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.geometry import rotations

from support.clips import render

WIDE = Camera(480, 360, 300.0, 300.0, 239.5, 179.5, "plumb_bob", (-0.2, 0.04))


@pytest.fixture(scope="module")
def sweep():
    return render("sweep", range(100), WIDE)


@pytest.fixture(scope="module")
def photos(sweep, tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    for number, gray in enumerate(sweep.images):
        cv2.imwrite(str(folder / f"{number}.png"), gray)
    return folder


def test_the_fit_finds_an_exact_lens_and_shutter():
    rng, shape = np.random.default_rng(0), (6, 5, 60)
    lens = Lens(640, 480, PINHOLE, np.array([np.log(500), -0.1, 0.02, 0.0, 0.0, 0.02]))
    camera, rates = lens.camera(), rng.normal(0, 0.5, (*shape[:2], 3))
    poses, pixels = np.zeros((*shape[:2], 9)), np.zeros((*shape, 2))
    poses[:, [0, 1, 3, 4], :3] = rng.normal(0, 0.08, (6, 4, 3))
    for segment in range(shape[0]):
        bearings = camera.unproject(rng.uniform((60, 60), (580, 420), (shape[2], 2)))
        for frame in range(shape[1]):
            rays = bearings @ rotations.exp(poses[segment, frame, :3])
            for _ in range(6):  # The row depends on the time, and the time on the row.
                delays = 0.02 * (pixels[segment, frame, :, 1:] / 480 - 0.5)
                pixels[segment, frame] = camera.project(
                    rays - delays * np.cross(rates[segment, frame], rays)
                )
    points = np.concatenate((pixels[:, 2], np.ones((6, 60, 1))), axis=2)
    segments = Segments(
        pixels, np.ones(shape, bool), rates, np.full((6, 1, 3), 1e-5), poses, points
    )
    start = lens.moved(np.array([0.05, 0.1, -0.02, 0, 0, -0.02]))
    found = fit_lens(start, segments, np.ones(6, bool), 40).lens
    assert found.values[FOCAL] == pytest.approx(lens.values[FOCAL], abs=0.01)
    assert found.values[READOUT] == pytest.approx(0.02, abs=5e-4)


def test_the_command_writes_a_calibration_that_is_read_back(photos, tmp_path):
    file = tmp_path / "camera.yaml"
    arguments = [str(photos), "--fps", "30", "--calib", "330 330 240 180", "-o", str(file)]
    result = CliRunner().invoke(calibrate_command, arguments, catch_exceptions=False)
    camera = read_calibration(file).camera(480, 360)
    assert camera.fx == pytest.approx(WIDE.fx, rel=0.01)
    assert abs(camera.fx / WIDE.fx - 1) < 4 * camera.focal_sigma
    assert camera.distortion[0] == pytest.approx(-0.2, abs=0.03)
    assert "degrees in a full turn" in result.output


def test_a_run_without_a_calibration_makes_one_and_says_so(photos, tmp_path):
    CliRunner().invoke(
        run, [str(photos), "--fps", "30", "-o", str(tmp_path)], catch_exceptions=False
    )
    assert json.loads((tmp_path / "metrics.json").read_text())["self_calibrated"]
    assert read_calibration(tmp_path / "camera.yaml").intrinsics[0] == pytest.approx(300, rel=0.01)
    assert "camera.yaml" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("black", [False, True])
def test_footage_that_does_not_turn_is_declined(sweep, black):
    frames = [(k * 10**8, sweep.images[0] * (not black)) for k in range(40)]
    with pytest.raises(Unobservable, match="turning left and right"):
        calibrate(frames, len(frames))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [({}, None), ({"fx": 340.0, "fy": 340.0}, "focal length"), ({"distortion": ()}, "contradict")],
)
def test_a_given_calibration_is_checked(sweep, change, complaint):
    pipeline = CheckedOdometry(replace(WIDE, **change))
    for number, gray in enumerate(sweep.images):
        pipeline.process(gray, number * 33_333_333)
    notes = pipeline.notes()
    assert [complaint in note and "pnec calibrate" in note for note in notes] == [True] * bool(
        complaint
    )


def test_a_pan_on_a_tripod_is_enough():
    clip = render("pan", range(60), WIDE)
    found = calibrate(((k * 10**8, gray) for k, gray in enumerate(clip.images)), 60)
    assert found.lens.camera().fx == pytest.approx(WIDE.fx, rel=0.01)
