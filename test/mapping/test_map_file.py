"""A map that is kept between runs."""

import json
import os
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnec_ros import Camera, RotationOdometry
from pnec_ros.base.errors import InputError
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.geometry.rotations import angle_between
from pnec_ros.mapping import map_file
from pnec_ros.mapping.map_file import read_map
from pnec_ros.mapping.map_keeper import MapKeeper

from support.clips import render, write_images
from support.commands import metrics, pnec

SQUARE = Camera(360, 360, 300.0, 300.0, 179.5, 179.5)
FIRST, SECOND = range(0, 100, 2), range(81, 31, -2)


def run(clip, odometry):
    return [odometry.process(*frame) for frame in zip(clip.images, clip.stamps, strict=True)]


def sigma_deg(estimate):
    return np.degrees(np.sqrt(estimate.map_covariance.trace()))


@pytest.fixture(scope="module")
def first_run():
    run(render("sweep", FIRST, SQUARE), odometry := CheckedOdometry(SQUARE))
    return odometry


@pytest.fixture(scope="module")
def saved(first_run, tmp_path_factory):
    first_run.save_map(file := tmp_path_factory.mktemp("map") / "room.map")
    return file


@pytest.fixture
def file(saved, tmp_path):
    return Path(shutil.copy(saved, tmp_path))


@pytest.mark.parametrize(
    "camera",
    [
        SQUARE,
        Camera(720, 540, 560.0, 560.0, 350.0, 275.0, distortion=(-0.15,)),
        Camera(240, 240, 170.0, 170.0, 119.5, 119.5),
    ],
    ids=["the same", "larger", "smaller"],
)
def test_a_later_run_is_found_in_the_map_through_any_camera(saved, camera):
    first, clip = render("sweep", FIRST, SQUARE), render("sweep", SECOND, camera)
    estimates = run(clip, RotationOdometry(camera, map_file=saved))
    assert sigma_deg(estimates[0]) > 100 > 1 > sigma_deg(estimates[-1])
    assert np.degrees(angle_between(estimates[-1].R_map_camera, first.R[0].T @ clip.R[-1])) < 0.5
    np.testing.assert_array_equal(estimates[-1].R_world_camera, clip.estimates()[-1].R_world_camera)


def test_another_place_stays_unknown_and_leaves_the_file_alone(file):
    keeper, before = MapKeeper(file), file.read_bytes()
    clip = render("thicket", range(30), None)
    estimates = run(clip, odometry := CheckedOdometry(clip.camera, stored_map=keeper.stored))
    assert min(map(sigma_deg, estimates)) > 100
    keeper.update(odometry.estimator.map)
    assert "not found" in keeper.save(odometry.estimator.map)
    assert file.read_bytes() == before


def test_all_that_is_written_is_read(first_run, saved):
    written, read = first_run.estimator.map.stored(), read_map(saved)
    np.testing.assert_array_equal(read.R, written.R)
    np.testing.assert_array_equal(read.covariance, written.covariance)
    assert [wing.views for wing in read.wings] == [wing.views for wing in written.wings] != []
    for ours, theirs in zip(written.keyframes, read.keyframes, strict=True):
        assert ours.camera == theirs.camera
        np.testing.assert_array_equal(ours.descriptors, theirs.descriptors)
        np.testing.assert_equal(ours.observations[2:], theirs.observations[2:])
        assert abs(ours.picture - theirs.picture.astype(float)).mean() < 2


def with_index(file, **changes):
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["map.json"] = json.dumps(json.loads(members["map.json"]) | changes)
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_keyframes_without_a_sweep_and_with_two_terms_of_the_lens_are_read(file):
    with zipfile.ZipFile(file) as archive:
        keyframes = json.loads(archive.read("map.json"))["keyframes"]
    for each in keyframes:
        del each["sweep"]
        each["lens"] = [0.01, -0.02]
    with_index(file, keyframes=keyframes)
    seen = [each.observations for each in read_map(file).keyframes]
    assert [each.sweep.any() for each in seen] == [False] * len(keyframes)
    assert seen[0].lens.tolist() == [0.01, -0.02, 0, 0, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda file: file.write_bytes(file.read_bytes()[:50_000]), "damaged"),
        (lambda file: file.write_bytes(b""), "damaged"),
        (lambda file: file.write_bytes(pickle.dumps({"keyframes": []})), "no map of pnec_ros"),
        (lambda file: with_index(file, version=2), "version 2.*update"),
        (lambda file: with_index(file, heading=[0, 0, float("nan")]), "NaN"),
        (lambda file: with_index(file, keyframes=[]), "damaged"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_and_never_overwritten(first_run, file, spoil, said):
    spoil(file)
    before = file.read_bytes()
    with pytest.raises(InputError, match=said):
        RotationOdometry(SQUARE, map_file=file)
    with pytest.raises(InputError, match=said):
        first_run.save_map(file)
    assert file.read_bytes() == before


def test_a_file_over_the_limit_is_refused(file, monkeypatch):
    monkeypatch.setattr(map_file, "MOST_BYTES", 2**16)
    with pytest.raises(InputError, match="over the limit"):
        read_map(file)


@given(place=st.floats(0, 1), junk=st.binary(min_size=1, max_size=6), at_the_end=st.booleans())
def test_any_damage_is_our_error_or_harmless(saved, place, junk, at_the_end):
    content = bytearray(saved.read_bytes())
    start = len(content) - 1 - int(place * (2500 if at_the_end else len(content) - 1))
    content[start : start + len(junk)] = junk
    (damaged := saved.with_name("damaged")).write_bytes(content)
    try:
        outcome = read_map(damaged).R
    except InputError as error:
        outcome = str(error)
    assert "\n" not in outcome if isinstance(outcome, str) else (outcome == read_map(saved).R).all()


def test_a_full_disk_leaves_the_last_good_file_and_is_named_once(
    first_run, file, monkeypatch, caplog
):
    def full(handle):
        raise OSError(28, "No space left on device")

    keeper, before = MapKeeper(file), file.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    assert all("No space left" in keeper.save(first_run.estimator.map) for _ in range(2))
    assert (file.read_bytes(), [*file.parent.iterdir()]) == (before, [file])
    assert caplog.text.count("No space left") == 1


def test_pnec_run_starts_a_map_and_later_adds_to_it(tmp_path):
    file, counts = tmp_path / "room.map", []
    for name, frames in (("first", FIRST[:25]), ("second", FIRST[10:])):
        images = render("sweep", FIRST, SQUARE).images[frames[0] // 2 :][: len(frames)]
        folder = write_images(tmp_path / name, [f"{k}.png" for k in frames], images)
        said = pnec(
            "run", folder, "--calib", "300 300 179.5 179.5", "--map", file, "-o", tmp_path / "out"
        )
        counts.append(len(read_map(file).keyframes))
    assert "Found the camera" in said
    assert 0 < counts[0] < counts[1]
    assert metrics(tmp_path / "out")["complete"]
