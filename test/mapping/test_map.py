"""Recognising views, and the graph of their orientations."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from pnec_ros import Camera
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.geometry.rotations import angle_between, exp, log
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.mapping import database
from pnec_ros.mapping.descriptors import OrbExtractor, match, repeated_share
from pnec_ros.mapping.keyframe import describe, make_keyframe
from pnec_ros.mapping.rotation_graph import RotationGraph, between
from pnec_ros.mapping.verification import LoopClosure, match_descriptors, verify
from pnec_ros.smoother.observations import Observations

from support.clips import render

SQUARE = Camera(360, 360, 300.0, 300.0, 179.5, 179.5)
NO_LENS = np.zeros(3)


def covered(clip, first, second, black=3):
    """Two stretches of the clip, with the lens covered in between."""
    frames = [*first, *[first[-1]] * black, *second]
    images = [
        clip.images[k] * (not len(first) <= n < len(first) + black) for n, k in enumerate(frames)
    ]
    return replace(clip, images=images, poses=clip.poses[frames])


def final_errors_deg(clip, estimate):
    true = clip.R[0].T @ clip.R[-1]
    return np.degrees(
        [angle_between(R, true) for R in (estimate.R_world_camera, estimate.R_map_camera)]
    )


@pytest.fixture(scope="module")
def room():
    return render("sweep", range(50), SQUARE)


def test_matches_are_the_nearest_by_hamming_distance(room):
    (pixels, host), (_, target) = (OrbExtractor().describe(room.images[k]) for k in (0, 2))
    bits = np.unpackbits((host.T[:, None] ^ target.T).copy().view(np.uint8), axis=2).sum(axis=2)
    rows, columns = match(host, pixels, target, 1)
    assert len(rows) > 50
    np.testing.assert_array_equal(rows, bits.argmin(axis=0)[columns])


def test_the_graph_is_the_least_squares_average():
    rng, graph, slots = np.random.default_rng(0), RotationGraph(8), [0]
    noise = np.diag([1.0, 2.0, 3.0]) * 1e-6
    for _ in range(4):
        slots.append(graph.extend(slots[-1], np.eye(3), noise, NO_LENS))
    error = rng.normal(0, 1e-3, 3)
    graph.update(between(0, slots[-1]), error, noise)
    for k, slot in enumerate(slots):
        np.testing.assert_allclose(log(graph.R[slot]), error * k / 5, atol=2e-6)
    np.testing.assert_allclose(graph.covariance({slots[-1]: np.eye(3)}), 0.8 * noise, atol=1e-9)


@pytest.mark.parametrize("change", ["none", "roll", "exposure"])
def test_the_orientation_comes_back_with_a_known_view(room, change):
    clip = covered(room, range(40), range(4, 24))
    if change == "roll":
        clip.images[43:] = [
            cv2.rotate(image, cv2.ROTATE_90_CLOCKWISE) for image in clip.images[43:]
        ]
        clip.poses[43:, :3, :3] = clip.R[43:] @ exp(np.array([0, 0, -np.pi / 2]))
    elif change == "exposure":
        clip.images[43:] = [(0.4 * image).astype(np.uint8) for image in clip.images[43:]]
    estimates = clip.estimates()
    odometry, mapped = final_errors_deg(clip, estimates[-1])
    assert mapped < 0.3 < 20 < odometry
    assert max(np.degrees(np.sqrt(each.map_covariance.trace())) for each in estimates) > 30
    assert np.degrees(np.sqrt(estimates[-1].map_covariance.trace())) < 1
    assert np.degrees(angle_between(estimates[39].R_map_camera, estimates[39].R_world_camera)) < 0.1
    np.testing.assert_array_equal(clip.estimates()[-1].R_map_camera, estimates[-1].R_map_camera)


def test_a_looping_bag_recovers_and_a_reset_forgets(room):
    odometry = CheckedOdometry(SQUARE)
    for k in (*range(40), *range(20)):
        estimate = odometry.process(room.images[k], room.stamps[k])
    assert final_errors_deg(room.first(20), estimate)[1] < 0.3
    odometry.reset()
    assert not odometry.estimator.map.keyframes()


def test_the_papers_system_closes_no_loops(room):
    estimate = covered(room, range(12), range(20)).estimates("paper")[-1]
    np.testing.assert_array_equal(estimate.R_map_camera, estimate.R_world_camera)


def test_a_pattern_is_not_taken_for_a_known_view():
    clip = render("tiles", (*range(70, 112), *range(188, 215)), None)
    clip = covered(clip, range(40), range(44, 69), black=12)
    estimates = clip.estimates()
    assert all(estimate.recognised_stamp_ns is None for estimate in estimates)
    assert np.degrees(np.sqrt(estimates[-1].map_covariance.trace())) > 30


def test_a_view_that_was_moved_does_not_pull_the_orientation(room):
    """On the way back, the first two views seem to have hung 8 degrees further on."""
    odometry = CheckedOdometry(SQUARE)
    for k, image in enumerate((*room.images, *room.images[-2::-1])):
        if k == len(room.images):
            the_map = odometry.estimator.map
            for keyframe in the_map._database.keyframes[:2]:
                the_map._database.graph.R[keyframe.slot] = (
                    exp(np.array([0, 0.14, 0])) @ the_map._database.graph.R[keyframe.slot]
                )
        estimate = odometry.process(image, k * room.step_ns)
    assert np.degrees(angle_between(estimate.R_map_camera, np.eye(3))) < 0.5


@pytest.mark.parametrize(("earlier_deg", "confirms"), [(0.8, False), (3.0, True)])
def test_a_large_correction_is_not_confirmed_by_small_ones(earlier_deg, confirms):
    def loop(error_deg):
        error = np.radians([0, error_deg, 0])
        return database._Loop(None, None, error, 1e-6, np.radians(1) ** 2, False, 0)

    assert loop(earlier_deg).agrees_with(loop(3.6))
    assert loop(earlier_deg).confirms(loop(3.6)) == confirms


@pytest.mark.parametrize(("drift_deg", "moves"), [(4.0, False), (30.0, True)])
def test_a_rough_loop_closure_corrects_only_an_orientation_that_is_unknown(room, drift_deg, moves):
    graph = RotationGraph(4)
    slots = 0, graph.extend(0, np.eye(3), np.radians(drift_deg) ** 2 * np.eye(3))
    host, view = (
        SimpleNamespace(slot=slot, repeats=False, is_stored=False, loop_closures=0)
        for slot in slots
    )
    host.snapshot = Snapshot(0, 0, room.camera, None)
    error, variance = np.radians([0.0, 5.0, 0.0]), np.radians(3) ** 2
    found = LoopClosure(exp(error), variance * np.eye(3), 0.5)
    expected = graph.covariance(between(*slots)).trace()
    loop = database._Loop(host, found, error, expected, 3 * variance, True, 0)
    keyframes = database.KeyframeDatabase(graph)
    assert [keyframes._accept(view, loop) for _ in range(2)] == [False, True]
    assert (angle_between(graph.R[view.slot], np.eye(3)) > np.radians(1)) == moves


def test_a_loop_closure_sees_both_views_through_the_present_lens(room):
    odometry = CheckedOdometry(SQUARE)
    for frame in zip(room.images, room.stamps, strict=True):
        odometry.process(*frame)
    host, target = odometry.estimator.map._database.keyframes[:2]
    host = replace(host, observations=host.observations._replace(lens=0.1 * np.eye(8)[0]))

    def steps():
        yield (yield from verify(host, target, match_descriptors(host, target), None, 0.0))

    *_, (found,) = steps()
    first, second = (room.R[room.stamps.index(each.snapshot.stamp_ns)] for each in (host, target))
    assert np.degrees(angle_between(found.R_host_target, first.T @ second)) < 0.2


def test_bearings_through_a_refined_lens_need_no_second_kernel():
    pixels, lens = np.array([[10.0, 20.0], [300.0, 90.0]]), 0.01 * np.ones(8)
    seen = Observations(
        np.arange(2), pixels, np.zeros(3), np.zeros((2, 3)), False, lens, np.zeros(3)
    )
    assert seen.bearings(SQUARE, pixels, 0.0).flags.c_contiguous


def test_a_part_of_the_robot_is_not_described_even_where_new_tracks_on_it_are_in_use():
    rng = np.random.default_rng(0)
    picture = rng.integers(0, 255, (90, 90), np.uint8).repeat(4, axis=0).repeat(4, axis=1)
    in_use, on_robot = rng.uniform(0, 359, (300, 2)), rng.uniform((0, 256), 359, (100, 2))
    seen = Observations(
        np.arange(300), in_use, np.zeros(3), np.zeros((2, 3)), False, np.zeros(8), np.zeros(3)
    )
    lowest_rows = []
    for each in (seen, seen._replace(on_robot=on_robot)):
        view = make_keyframe(0, Snapshot(0, 0, SQUARE, picture), each, None)
        describe(view, OrbExtractor(), None)
        lowest_rows.append(view.corners[:, 1].max())
    assert lowest_rows[0] > 300
    assert 200 < lowest_rows[1] < 257


def test_a_false_loop_closure_is_taken_back():
    room = render("sweep", range(40, 140, 2), SQUARE)
    odometry, lie = CheckedOdometry(SQUARE), exp(np.array([0, 0.2, 0]))
    way = [*range(50), *range(48, -1, -1), *range(1, 50)]
    for n, k in enumerate(way):
        if n == 50:  # As a false recognition would leave it: turned, and sure of it.
            the_map = odometry.estimator.map
            the_map._R_map_world, graph = lie, the_map._database.graph
            graph.R[the_map._slot] = lie @ graph.R[the_map._slot]
            the_map._database._trusted = len(the_map._database.keyframes)
        estimate = odometry.process(room.images[k], n * room.step_ns)
    assert final_errors_deg(room, estimate)[1] < 0.5


def test_the_keyframes_are_bounded(room, monkeypatch):
    monkeypatch.setattr(database, "MOST_KEYFRAMES", 3)
    monkeypatch.setattr(database, "RECENT", 1)
    odometry = CheckedOdometry(SQUARE)
    for frame in zip(room.images, room.stamps, strict=True):
        odometry.process(*frame)
    assert len(odometry.estimator.map.keyframes()) == 3
    assert odometry.estimator.map.keyframes()[0][0].stamp_ns == room.stamps[0]


def test_the_repeated_share_counts_features_with_a_copy_elsewhere():
    rng = np.random.default_rng(0)
    descriptors = rng.integers(0, 2**63, (4, 80)).astype(np.uint64)
    descriptors[:, 20:40] = descriptors[:, :20]
    assert repeated_share(descriptors, 20.0 * np.arange(160).reshape(80, 2)) == 0.5


def look_around(panorama, yaws_deg, dark):
    """Through a panorama of 4 px a degree. Returns the map's last error and sigma, in degrees."""
    odometry, rows, columns = CheckedOdometry(SQUARE), *np.mgrid[:360, :360]
    rays = SQUARE.unproject(np.column_stack((columns.ravel(), rows.ravel()))).reshape(360, 360, 3)
    for k, yaw in enumerate(np.radians(yaws_deg)):
        x, y, z = (rays @ (R := exp(np.array([0, yaw, 0]))).T).transpose(2, 0, 1)
        u, v = (np.float32(4 * np.degrees(angle)) for angle in (np.arctan2(x, z), np.arcsin(y)))
        image = cv2.remap(panorama, u + 240, v + 200, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
        estimate = odometry.process(image * (k not in dark), k * 50_000_000)
    return np.degrees(
        (angle_between(estimate.R_map_camera, R), estimate.map_covariance.trace() ** 0.5)
    )


@pytest.fixture(scope="module")
def twin_walls():
    """Those at 0 and at 120 degrees look the same."""
    noise = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(400, 1440)), (0, 0), 2.5)
    panorama = np.uint8(np.clip(128 + 500 * noise, 0, 255))
    panorama[:, 540:900] = panorama[:, 60:420]
    return panorama


def test_one_black_frame_does_not_turn_the_map_to_a_like_wall(twin_walls):
    assert max(look_around(twin_walls, np.r_[0:132:2, 130:100:-1.5], dark=[42])) < 1


def test_like_walls_stay_undecided_until_something_tells_them_apart(twin_walls):
    seen, dark = np.r_[0:132:2], range(66, 106)
    before_a_twin = np.r_[seen, [0] * 40, 120 + 6 * np.sin(np.arange(50) / 4)]
    assert look_around(twin_walls, before_a_twin, dark)[1] > 30
    assert max(look_around(twin_walls, np.r_[before_a_twin, 118:40:-1.5, 40:70:0.6], dark)) < 1
