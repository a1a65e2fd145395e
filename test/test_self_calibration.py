"""Calibration from footage, and the check of a given calibration, against exact truth."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from pnec_ros import Camera
from pnec_ros.calibration.files import read_calibration
from pnec_ros.calibration.fit import (
    Round,
    Start,
    corrections_by,
    creeps,
    fit_lens,
    fits_without_a_turn,
)
from pnec_ros.calibration.lens_model import FISHEYE, PINHOLE, READOUT, Lens
from pnec_ros.calibration.self_calibration import Unobservable, _refine, calibrate
from pnec_ros.cli.calibrate import calibrate as calibrate_command
from pnec_ros.cli.run import run
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.smoother.lens_evidence import LensEvidence, Stretch, combine
from pnec_ros.smoother.lens_terms import through_lens
from pnec_ros.smoother.shutter import Shutter

from support.clips import render
from support.tracks import Flight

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


def test_the_fit_finds_the_lens_and_the_shutter_of_exact_tracks():
    true = Lens(640, 480, PINHOLE, np.array([np.log(500), 0.0, 0.0, 0.0, 0.0, 0.02]))
    start = Start(true.moved(np.array([0.08, 0.1, -0.02, 0.01, -0.01, -0.02])))
    tracks = list(Flight(readout_s=0.02).tracks(60))
    found, sigmas = fit_lens(tracks, lambda _: None, start, 6).solve()
    assert (abs(found.values - true.values) < 3 * sigmas + 1e-3).all()
    assert sigmas.max() < 0.005


@pytest.mark.parametrize("model", [PINHOLE, FISHEYE])
def test_the_smoothers_terms_follow_each_value_of_a_lens_but_for_a_turn(model):
    lens = Lens(640, 480, model, np.array([np.log(400), 0.02, 0.0, 0.0, 0.0, 0.0]))
    pixels = np.random.default_rng(0).uniform((0, 0), (640, 480), (300, 2))
    J, given = corrections_by(lens, pixels), lens.camera().unproject(pixels)
    for step in 1e-3 * np.eye(6)[:READOUT]:
        true = lens.moved(step).camera().unproject(pixels)
        seen = np.transpose(through_lens(J[1:] @ step, tuple(true.T)))
        left, whole = (Rotation.align_vectors(given, each)[1] for each in (seen, true))
        assert left < 0.15 * whole


@pytest.mark.parametrize(("changes_at", "kept"), [(10, 89), (60, 39), (95, 94)])
def test_a_change_of_shutter_voids_the_evidence_unless_it_comes_at_the_end(changes_at, kept):
    evidence = LensEvidence()
    for solve in range(100):
        if solve == changes_at:
            evidence.supersede()
        evidence.add(np.ones(2), solve * np.eye(2), np.eye(2))
    assert len(evidence.stretches) == kept


def test_a_round_without_evidence_does_not_count_as_settled():
    failed = Round(
        Start(Lens.guess(640, 480)), [], Shutter(0.0), 1.0, np.eye(3)[None], np.zeros((1, 2))
    )
    assert not failed._replace(start=failed.next_start()).next_start().settled_focals


def test_a_fit_leaves_a_lens_whose_every_step_would_fold_back():
    pixels = np.random.default_rng(0).uniform(0, (640, 480), (200, 2))
    bent = (
        Lens(640, 480, FISHEYE, np.array([6.0, k1, 0, 0, 0, 0])) for k1 in -np.arange(0, 1, 0.01)
    )
    edge = [lens for lens in bent if lens.sees(pixels)][-1]
    further = corrections_by(edge, pixels) @ (0, -0.2, 0, 0, 0, 0)
    stretches = 8 * [Stretch(1e8 * np.eye(len(further)), 1e8 * further)]
    stuck = Round(Start(edge), stretches, Shutter(0.0), 1.0, np.eye(3)[None], pixels)
    assert stuck.solve()[0].values == pytest.approx(edge.values)
    assert stuck.next_start().lens.values == pytest.approx(edge.values * (1, 0.5, 0, 0, 0, 0))


def test_the_sigmas_of_the_evidence_are_its_scatter_even_if_each_stretch_is_too_sure():
    rng, H, ratios = np.random.default_rng(0), 1e4 * np.eye(2), []
    for _ in range(300):
        stretches = [Stretch(H, H @ rng.normal(0, 0.1, 2)) for _ in range(40)]
        x, sigmas = combine(stretches, np.eye(2), Stretch(np.eye(2), np.zeros(2)))
        ratios.append(x / sigmas)
    assert 0.9 < np.std(ratios) < 1.4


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


@pytest.mark.parametrize(
    "camera",
    [
        WIDE,
        Camera(480, 360, 700.0, 700.0, 239.5, 179.5),
        Camera(480, 360, 190.0, 190.0, 239.5, 179.5, "equidistant"),
    ],
    ids=["wide", "long", "fisheye"],
)
def test_a_pan_on_a_tripod_is_enough(camera):
    """With a translation and made-up depths, nearly any lens fits it."""
    images = render("pan", range(60), camera).images[10:]  # It is turning from the start.
    found = calibrate(((k * 10**8, gray) for k, gray in enumerate(images)), len(images))
    assert found.lens.camera().fx == pytest.approx(camera.fx, rel=0.01)


@pytest.mark.parametrize(
    ("focals", "expected"),
    [
        ([], False),
        ([0.0, 0.01, 0.02], False),
        ([0.0, 0.02, 0.0, 0.01], False),
        ([0.03, 0.02, 0.01, 0.009], False),
        ([0.03, 0.02, 0.01, 0.0], True),
        ([0.0, 0.0, 0.01, 0.02, 0.03], True),
    ],
)
def test_a_focal_length_creeps_if_the_last_rounds_all_moved_it_one_way(focals, expected):
    assert creeps(focals) == expected


@pytest.mark.parametrize(("first_noise", "cause"), [(8.0, "not settle"), (200.0, "no single lens")])
def test_a_fit_that_runs_away_is_told_from_footage_that_no_lens_fits(first_noise, cause):
    def ending_at(noise, start):
        return Round(start, [], Shutter(0.0), noise, np.eye(3)[None], np.array([[320.0, 240.0]]))

    guess = Lens.guess(640, 480, 1.0)
    with pytest.raises(Unobservable, match=cause):
        _refine(ending_at(first_noise, Start(guess)), guess, lambda start, _: ending_at(160, start))


@pytest.mark.parametrize(
    ("turn_deg", "noise", "on_tripod", "expected"),
    [(2, 0.5, False, True), (11, 0.5, False, False), (2, 0.9, False, False), (2, 0.5, True, False)],
)
def test_a_better_round_that_hardly_turns_shows_a_false_turn(turn_deg, noise, on_tripod, expected):
    start = Start(Lens.guess(640, 480, 1.0), on_tripod=on_tripod)
    orientations = Rotation.from_rotvec([(0, 0, 0), (0, turn_deg, 0)], degrees=True).as_matrix()
    done = Round(start, [], Shutter(0.0), noise, orientations, np.array([[320.0, 240.0]]))
    assert fits_without_a_turn([done], 0.7) == expected
