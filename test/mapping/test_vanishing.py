"""Line segments, Manhattan frames, and holding the orientation to them."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pnec_ros import Camera
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.geometry.rotations import angle_between, exp, log
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.mapping.lines import LineDetector, Lines, on_sphere
from pnec_ros.mapping.manhattan import find_frame, nearest_symmetry
from pnec_ros.mapping.rotation_graph import RotationGraph
from pnec_ros.mapping.segments import find_segments
from pnec_ros.mapping.vanishing import VanishingDirections
from pnec_ros.smoother.observations import Observations

from support.clips import render

PINHOLE = Camera(424, 320, 260.0, 260.0, 211.5, 159.5)
RIGID = Observations(
    np.empty(0), np.empty((0, 2)), np.zeros(3), np.zeros((2, 3)), False, np.zeros(8), np.zeros(3)
)
UP = np.array([0.0, -1.0, 0.0])


def off_the_axes(R):
    return log(R @ nearest_symmetry(R).T)


def test_a_segment_is_found_to_a_tenth_of_a_pixel():
    normal = np.array([np.cos(0.3), np.sin(0.3)])
    distances = np.mgrid[:120, :160][::-1].transpose(1, 2, 0) @ normal - 90.3
    (ends,) = find_segments(np.uint8(np.rint(100 + 40 * np.tanh(distances)))).ends
    np.testing.assert_allclose(ends @ normal, 90.3, atol=0.1)
    assert np.linalg.norm(ends[1] - ends[0]) > 100


def test_a_curve_is_cut_into_chords_and_noise_gives_none():
    disc = cv2.circle(np.zeros((300, 300), np.uint8), (150, 150), 120, 200, -1, cv2.LINE_AA)
    ends = find_segments(disc).ends
    assert len(ends) > 12
    np.testing.assert_allclose(np.linalg.norm(ends - 150, axis=2), 120.7, atol=1.2)
    noise = np.random.default_rng(0).integers(90, 110, (300, 300), np.uint8)
    assert len(find_segments(noise).ends) < 12


@pytest.mark.parametrize(("rows", "noise"), [(30, 6), (30, 16), (60, 12)])
def test_a_lines_sigma_follows_its_length_and_its_roughness(rows, noise):
    rng, camera = np.random.default_rng(0), Camera(60, rows, 300.0, 300.0, 29.5, rows / 2 - 0.5)
    edge = np.tile(100 + 40 * np.tanh(np.arange(60) - 29.5), (rows, 1))
    slopes, sigmas = [], []
    for _ in range(200):
        snapshot = Snapshot(0, 0, camera, np.uint8(rng.normal(edge, noise).clip(0, 255)))
        longest = LineDetector().detect(snapshot, np.eye(3)).take(slice(1))
        lines = on_sphere(longest, snapshot, RIGID, 0.0)
        slopes += lines.normals[:, 1].tolist()
        sigmas += lines.sigmas.tolist()
    assert 0.4 < np.std(np.divide(slopes, sigmas)) < 1.0


def test_a_frames_covariance_is_no_smaller_than_its_errors_among_clutter():
    rng, nees = np.random.default_rng(0), []
    for _ in range(60):
        R = Rotation.from_quat(rng.normal(size=4)).as_matrix()
        middles = rng.normal((0, 0, 1), (0.4, 0.3, 0), (80, 3))
        middles /= np.linalg.norm(middles, axis=1, keepdims=True)
        directions = np.vstack((R.T[rng.integers(3, size=64)], rng.normal(size=(16, 3))))
        normals = Rotation.from_rotvec(rng.normal(0, 0.007, (80, 1)) * middles).apply(
            np.cross(middles, directions)
        )
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        fit = find_frame(Lines(normals, middles, np.full(80, 0.007), np.full(80, 1 / 80)), [], rng)
        error = R @ off_the_axes(R.T @ fit.R_camera_frame)
        nees.append(error @ np.linalg.solve(fit.covariance, error))
    assert np.degrees(np.sqrt(fit.covariance.trace())) < 1.5
    assert max(nees) < 16


@pytest.mark.parametrize(
    "camera",
    [
        replace(PINHOLE, distortion=(-0.25, 0.06)),
        replace(PINHOLE, fx=150.0, fy=150.0, model="equidistant"),
    ],
    ids=["distorted", "fisheye"],
)
def test_the_directions_are_found_through_any_lens(camera):
    clip = render("corridors", range(40, 41), camera)
    snapshot = Snapshot(0, 0, camera, clip.images[0])
    lines = on_sphere(LineDetector().detect(snapshot, np.eye(3)), snapshot, RIGID, 0.0)
    fit = find_frame(lines, [], np.random.default_rng(0))
    assert fit.support > 0.6
    assert np.degrees(np.linalg.norm(off_the_axes(clip.R[0] @ fit.R_camera_frame))) < 0.5


def test_what_is_fixed_to_the_camera_gives_no_lines():
    detector, clip = LineDetector(), render("thicket", range(0, 20, 10), None)
    for image, R in zip(clip.images, clip.R, strict=True):
        letterboxed = image * (np.arange(len(image)) < 300)[:, None]
        ends = detector.detect(Snapshot(0, 0, clip.camera, letterboxed), R).ends
    assert (abs(find_segments(letterboxed).ends[..., 1] - 299.5) < 1).all(axis=1).any()
    assert not (abs(ends[..., 1] - 299.5) < 1).all(axis=1).any()


def walk(clip, drift_deg, jump=None):
    """The graph's last error in degrees, under an odometry that drifts in yaw."""
    graph, slot, noise = RotationGraph(120), 0, np.radians(drift_deg) ** 2 * np.eye(3)
    directions, graph.R[0] = VanishingDirections(graph), clip.R[0]
    for k in range(1, len(clip.images)):
        error_deg, variance = jump[1:] if jump and k == jump[0] else (drift_deg, noise)
        R = exp(np.radians(error_deg) * UP) @ graph.R[slot] @ clip.R[k - 1].T @ clip.R[k]
        slot = graph.extend(slot, R, variance)
        list(directions.add_view(slot, Snapshot(k, 0, clip.camera, clip.images[k]), RIGID, 0.0))
    sigma = np.sqrt(graph.covariance({slot: np.eye(3)}).diagonal().max())
    return *np.degrees((angle_between(graph.R[slot], clip.R[-1]), sigma)), directions


def test_a_drift_is_held_into_a_second_wing():
    error, _, directions = walk(render("corridors", range(3140, 3740, 6), None), 0.15)
    assert error < 0.3 * 100 * 0.15
    first, second = (directions._graph.R[wing.slot] for wing in directions.wings if wing.views > 9)
    # A wing inherits the drift of the ten views that found it.
    apart_deg = np.degrees(np.linalg.norm(off_the_axes(first.T @ second)))
    assert apart_deg == pytest.approx(30 - 10 * 0.15, abs=0.5)


def test_a_fast_drift_is_corrected_without_a_dead_zone():
    clip = render("corridors", range(3140, 3740, 6), None)
    first_wing = clip.first(45)
    inherited_deg = 10 * 0.2
    assert walk(first_wing, 0.2)[0] - inherited_deg < 0.68


def test_a_few_lines_follow_a_known_wing_but_found_none():
    approach, wall = (
        render("corridors", range(472, 520, 6), None),
        render("corridors", range(528, 529), None),
    )
    snapshot = Snapshot(0, 0, wall.camera, wall.images[0])
    assert 5 <= len(LineDetector().detect(snapshot, np.eye(3)).ends) < 12
    both = replace(
        approach,
        images=approach.images + wall.images,
        poses=np.vstack((approach.poses, wall.poses)),
    )
    assert walk(both, 0.01)[2].holds
    assert not walk(replace(wall, images=8 * wall.images, poses=wall.poses.repeat(8, 0)), 0.01)[
        2
    ].wings


def test_the_first_lines_leave_a_better_odometry_alone():
    clip = render("crooked", range(0, 192, 16), None)
    error, _, directions = walk(clip, 0.001)
    assert directions.wings
    assert error == pytest.approx(11 * 0.001, abs=1e-4)


def test_after_a_short_loss_the_lines_return_but_right_angles_are_not_guessed():
    clip = render("corridors", range(0, 120, 6), None)
    error, sigma, _ = walk(clip, 0.02, jump=(10, 12.0, np.radians(12) ** 2 * np.eye(3)))
    assert max(error, sigma) < 1
    error, sigma, _ = walk(clip, 0.02, jump=(10, 70.0, np.radians(60) ** 2 * np.eye(3)))
    assert error == pytest.approx(70, abs=2)
    assert sigma > 50


@pytest.mark.parametrize("name", ["thicket", "crooked"])
def test_no_lines_and_misleading_ones_do_no_harm(name):
    assert walk(render(name, range(0, 240, 8), None), 0.01)[0] < 0.5


@pytest.mark.parametrize("quarter_turns", [0, 1])
def test_lines_give_the_vertical_only_to_an_upright_camera(quarter_turns):
    clip = render("corridors", range(110, 190), Camera(320, 320, 230.0, 230.0, 159.5, 159.5))
    odometry = CheckedOdometry(clip.camera)
    for image, stamp_ns in zip(clip.images, clip.stamps, strict=True):
        estimate = odometry.process(np.ascontiguousarray(np.rot90(image, quarter_turns)), stamp_ns)
    assert odometry.estimator.map.state().references == ("lines",)
    if quarter_turns:
        assert estimate.R_level_camera is estimate.level_covariance is None
    else:
        assert np.degrees(np.arccos(estimate.R_level_camera[2] @ (UP @ clip.R[-1]))) < 1
