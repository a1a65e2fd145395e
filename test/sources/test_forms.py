"""One clip, saved in every form that we read, gives one result."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml

from pnec_ros import RotationOdometry
from pnec_ros.evaluation.rpe import rpe_1_deg
from pnec_ros.sources.bags.writer import write_bag
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import Source

from support import bags, clips

FORMS = {}


def form(function):
    FORMS[function.__name__] = function


def given_by_hand(clip, folder, stamps=None):
    truth = clips.write(
        folder / "truth.tum",
        clips.tum_lines(stamps or [k * 10**8 for k in range(len(clip.images))], clip.poses),
    )
    return {"calib": clips.join(clips.intrinsics(clip.camera)), "truth": str(truth)}


FORMS |= {
    "kitti": lambda clip, at: (clips.write_kitti(clip, at), {}),
    "kitti_colour": lambda clip, at: (clips.write_kitti(clip, at, colour=True), {}),
    "kitti_raw": lambda clip, at: (clips.write_kitti_raw(clip, at), {}),
    "euroc": lambda clip, at: (clips.write_euroc(clip, at), {}),
    "tum_vi": lambda clip, at: (clips.write_euroc(clip, at, tum_vi=True), {}),
    "tum": lambda clip, at: (
        clips.write_tum(clip, at),
        {"calib": clips.join(clips.intrinsics(clip.camera))},
    ),
    "mcap": lambda clip, at: (bags.plain_bag(clip).save(at / "bag", "MCAP"), {}),
    "bare_mcap": lambda clip, at: (
        next(bags.plain_bag(clip).save(at / "bag", "MCAP", "STORAGE").glob("*.mcap")),
        {},
    ),
    "bare_db3": lambda clip, at: (next(bags.plain_bag(clip).save(at / "bag").glob("*.db3")), {}),
    "compressed_file": lambda clip, at: (
        bags.plain_bag(clip).save(at / "bag", compression="FILE"),
        {},
    ),
    "compressed_messages": lambda clip, at: (
        bags.plain_bag(clip).save(at / "bag", compression="MESSAGE"),
        {},
    ),
    "ros1": lambda clip, at: (
        bags.plain_bag(clip, ros1=True).save(at / "a.bag", compression="LZ4"),
        {},
    ),
    "zero_stamps": lambda clip, at: (bags.plain_bag(clip, stamped=False).save(at / "bag"), {}),
    "kitti2bag_raw": lambda clip, at: (bags.kitti2bag_raw(clip).save(at / "a.bag"), {}),
    "kitti2bag_odometry": lambda clip, at: (bags.kitti2bag_odometry(clip).save(at / "a.bag"), {}),
    "kitti2rosbag2": lambda clip, at: (
        bags.kitti2rosbag2(clip).save(at / "bag"),
        {"truth": given_by_hand(clip, at, clip.stamps)["truth"]},
    ),
}
for encoding in bags.ENCODINGS:
    FORMS[encoding] = lambda clip, at, form=encoding: (
        bags.plain_bag(clip, form=form).save(at / "bag"),
        {},
    )


@form
def converted(clip, at):
    write_bag(at / "bag", Source(clips.write_euroc(clip, at / "euroc")))
    assert (
        yaml.safe_load((at / "bag/metadata.yaml").read_text())["rosbag2_bagfile_information"][
            "version"
        ]
        == 8
    )
    return at / "bag", {}


@form
def split(clip, at):
    bag, middle = bags.plain_bag(clip), clip.stamps[5]
    first, second = (
        bag.save(at / "a", keep=lambda s: s < middle),
        bag.save(at / "b", keep=lambda s: s >= middle),
    )
    bag.save(at / "bag")
    next((at / "bag").glob("*.db3")).unlink()
    names = ["bag_0.db3", "bag_1.db3"]
    for part, name in zip((first, second), names, strict=True):
        shutil.copy(next(part.glob("*.db3")), at / "bag" / name)
    metadata = yaml.safe_load((at / "bag/metadata.yaml").read_text())
    metadata["rosbag2_bagfile_information"]["relative_file_paths"] = names
    (at / "bag/metadata.yaml").write_text(yaml.safe_dump(metadata))
    return at / "bag", {}


@form
def without_definitions_or_metadata(clip, at):
    bag = bags.plain_bag(clip).save(at / "bag")
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM message_definitions")
    (bag / "metadata.yaml").unlink()
    return bag, {}


@form
def pose_topic(clip, at):
    return bags.Bag().images(clip).info(clip).mount(clip).poses(
        clip.stamps, clip.body_poses, "/mocap/pose"
    ).save(at / "bag"), {}


@form
def binned_region(clip, at):
    c = clip.camera
    sensor = replace(
        c, width=1400, height=500, fx=2 * c.fx, fy=2 * c.fy, cx=2 * c.cx + 100.5, cy=2 * c.cy + 40.5
    )
    bag = (
        bags.Bag()
        .images(clip)
        .info(
            replace(clip, camera=sensor),
            roi=(100, 40, 2 * c.height, 2 * c.width),
            binning_x=2,
            binning_y=2,
        )
    )
    return bag.tf(clip.stamps, clip.poses, "map", "cam").save(at / "bag"), {}


@form
def folder(clip, at):
    return clips.write_images(
        at / "images", [f"shot{k + 5}.png" for k in range(len(clip.images))], clip.images
    ), given_by_hand(clip, at)


@form
def video(clip, at):
    writer = cv2.VideoWriter(str(at / "clip.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 10, (620, 188))
    for image in clip.images:
        writer.write(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR))
    writer.release()
    return at / "clip.avi", given_by_hand(clip, at)


@pytest.mark.parametrize("name", FORMS)
def test_the_form_gives_the_clean_result(clip, tmp_path, name):
    clip = clip.first(10)
    location, options = FORMS[name](clip, tmp_path)
    source = Source(location, SourceOptions(**options))
    frames, odometry = list(source.frames()), RotationOdometry(source.camera)
    ours = np.array(
        [odometry.process(frame.gray, frame.stamp_ns).R_world_camera for frame in frames]
    )
    clean = np.array([estimate.R_world_camera for estimate in clip.estimates()])
    lossy = name in ("jpeg", "video") or name.startswith("bayer")
    assert source.camera == clip.camera
    assert source.count == len(frames) == 10
    assert rpe_1_deg(ours, clean) < (0.03 if lossy else 1e-9)
    assert rpe_1_deg(np.array([frame.T_world_camera[:3, :3] for frame in frames]), clip.R) < 1e-6


def test_range_and_stride_pick_frames_with_their_truth(clip, sequence):
    frames = list(Source(sequence, SourceOptions(start=3, stop=10, stride=3)).frames())
    assert [frame.stamp_ns for frame in frames] == [300_000_000, 600_000_000, 900_000_000]
    np.testing.assert_allclose(frames[1].T_world_camera, clip.poses[6], atol=1e-9)


def test_the_rendered_drive_is_labelled_and_repeats():
    first, again = (Source("rendered:drive", SourceOptions(stop=1)) for _ in range(2))
    assert first.synthetic
    assert "synthetic" in first.name
    assert (first.camera.width, first.camera.height) == (1241, 376)
    np.testing.assert_array_equal(next(first.frames()).gray, next(again.frames()).gray)
