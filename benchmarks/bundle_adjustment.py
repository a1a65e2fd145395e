"""A yardstick: COLMAP's bundle adjustment of our own tracks, with hindsight over the whole clip.

Usage: scripts/env python benchmarks/bundle_adjustment.py [CLIP...]
Install PyPI's pycolmap first. COLMAP gets the tracks of up to 120 frames, with the lens and the
rolling shutter undone, and neither their covariances nor loop closures.
"""

import logging
import sys
import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
import pycolmap
from common import EVERYDAY_CLIPS, MORE_EVERYDAY_CLIPS, Clip

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.tables import markdown
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.evaluation.rpe import rpe_n_deg

MOST_FRAMES, NEIGHBOURS, FEWEST_MATCHES = 120, 12, 20
FOCAL, CENTRE = 500.0, 1000.0
"""Of the ideal pinhole in which COLMAP sees the tracks."""


def track(clip: Clip) -> tuple[Floats, dict[int, tuple[Integers, Floats]]]:
    """Our orientations, and the ids and ideal pixels of the frames that COLMAP gets."""
    odometry, orientations, views = CheckedOdometry(clip.camera), [], {}
    stride, estimator = -(-len(clip.frames) // MOST_FRAMES), odometry.estimator
    for k, frame in enumerate(clip.frames):
        orientations.append(odometry.process(frame.gray, frame.stamp_ns).R_world_camera)
        if k and not (k - 1) % stride:
            seen = estimator.smoother.host_observations(estimator.front_end.host)
            rays = seen.bearings(clip.camera, seen.pixels, estimator.smoother.sensors.readout_s)
            views[k - 1] = seen.ids, FOCAL * rays[:, :2] / rays[:, 2:] + CENTRE
    return np.array(orientations), views


def adjust(views: dict[int, tuple[Integers, Floats]], folder: Path) -> dict[int, Floats]:
    """R_world_camera of the frames in COLMAP's largest model."""
    side, frames = int(2 * CENTRE), list(views)
    camera = pycolmap.Camera(
        model="SIMPLE_PINHOLE", width=side, height=side, params=[FOCAL, CENTRE, CENTRE]
    )
    camera.has_prior_focal_length = True
    with pycolmap.Database.open(folder / "tracks.db") as database:
        camera_id, images, pairs = database.write_camera(camera), {}, []
        for k, (_, pixels) in views.items():
            images[k] = database.write_image(pycolmap.Image(name=str(k), camera_id=camera_id))
            database.write_keypoints(images[k], pixels.astype(np.float32))
        for (i, a), (j, b) in combinations(enumerate(frames), 2):
            matches = np.transpose(
                np.intersect1d(views[a][0], views[b][0], return_indices=True)[1:]
            )
            if j - i <= NEIGHBOURS and len(matches) >= FEWEST_MATCHES:
                database.write_matches(images[a], images[b], matches.astype(np.uint32))
                pairs.append(f"{a} {b}\n")
    (folder / "pairs.txt").write_text("".join(pairs))
    pycolmap.verify_matches(folder / "tracks.db", folder / "pairs.txt")
    options = pycolmap.GlobalPipelineOptions()
    options.mapper.bundle_adjustment.refine_focal_length = False
    models = pycolmap.global_mapping(folder / "tracks.db", folder, folder / "models", options)
    largest = max(models.values(), key=lambda each: each.num_reg_images(), default=None)
    posed = (image for image in largest.images.values() if image.has_pose) if largest else ()
    return {int(image.name): image.cam_from_world().rotation.matrix().T for image in posed}


def main() -> None:
    logging.disable(logging.WARNING)
    pycolmap.logging.minloglevel = 3
    clips, table = EVERYDAY_CLIPS | MORE_EVERYDAY_CLIPS, [["RPE_n", "Frames", "Ours", "COLMAP"]]
    for name in sys.argv[1:] or clips:
        ours, views = track(clip := Clip.load(clips[name]))
        with tempfile.TemporaryDirectory() as folder:
            theirs = adjust(views, Path(folder))
        rows = sorted(theirs)
        both = (ours[rows], np.array([theirs[k] for k in rows])) if len(rows) > 1 else ()
        figures = [f"{rpe_n_deg(R, clip.truth[rows]):.3g}" for R in both] or ["", "no model"]
        table.append([name, f"{len(rows)} of {len(views)}", *figures])
    print(markdown(table))


if __name__ == "__main__":
    main()
