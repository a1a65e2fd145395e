"""Our map's orientation beside monocular ORB-SLAM3's, over three forms of each clip.

Usage: scripts/env python benchmarks/orb_slam.py
It is GPL, and no dependency of ours, so install PyPI's pyorbslam3 yourself.
"""

import gzip
import logging
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from itertools import groupby
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import DATA, EVERYDAY_CLIPS, FIVE_CLIPS, Clip, geometric_mean
from forms import FORMS

from pnec_ros import RotationOdometry
from pnec_ros.base.arrays import Floats
from pnec_ros.base.tables import markdown
from pnec_ros.evaluation.rpe import rpe_n_deg

COMPARED_FORMS = ("plain", "cropped", "mirrored")
FEWEST_FRAMES = 45
"""A shorter stretch says little about drift, and is left out."""
PAUSE_S = 0.1
"""After each frame, for its mapping thread."""
HEADER = ["Clip", "Forms that count", "Its RPE_n", "Ours", "Ratio", "Frames with its pose"]


def _settings(clip: Clip) -> str:
    camera = clip.camera
    lens = zip(
        ["fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3"],
        (*camera.K[(0, 1, 0, 1), (0, 1, 2, 2)], *camera.D),
        strict=True,
    )
    fps = round(1e9 / np.median(np.diff([frame.stamp_ns for frame in clip.frames])))
    viewer = "KeyFrameSize KeyFrameLineWidth GraphLineWidth PointSize CameraSize CameraLineWidth"
    lines = (
        '%YAML:1.0\nFile.version: "1.0"\nCamera.type: "PinHole"\nCamera.RGB: 1',
        *(f"Camera1.{name}: {value:.9f}" for name, value in lens),
        f"Camera.width: {camera.width}\nCamera.height: {camera.height}\nCamera.fps: {fps}",
        "ORBextractor.nFeatures: 1000\nORBextractor.scaleFactor: 1.2\nORBextractor.nLevels: 8",
        "ORBextractor.iniThFAST: 20\nORBextractor.minThFAST: 7",
        *(f"Viewer.{name}: 1.0" for name in viewer.split()),
        *(f"Viewer.Viewpoint{name}: 1.0" for name in "XYZF"),
    )
    return "\n".join(lines) + "\n"


def _run(location: Path, form: str) -> list[Floats | None]:
    """Each frame's R_world_camera, as it is reported live."""
    import pyorbslam3

    clip, found = FORMS[form](Clip.load(location)), []
    with tempfile.TemporaryDirectory() as folder:
        vocabulary, settings = Path(folder, "vocabulary.txt"), Path(folder, "settings.yaml")
        vocabulary.write_bytes(gzip.decompress((DATA / "orb_vocabulary.txt.gz").read_bytes()))
        settings.write_text(_settings(clip))
        slam = pyorbslam3.Slam(str(vocabulary), str(settings), pyorbslam3.Sensor.MONOCULAR)
    for frame in clip.frames:
        result = slam.track_monocular(frame.gray, (frame.stamp_ns - clip.frames[0].stamp_ns) / 1e9)
        # For a while after a loss it still calls its guesses valid.
        tracked = result.pose_valid and result.state == pyorbslam3.TrackingState.OK
        found.append(np.array(result.pose_wc, float)[:3, :3] if tracked else None)
        time.sleep(PAUSE_S)
    slam.shutdown()
    return found


def row(name: str, location: Path) -> list[str]:
    """Both RPE_n are over the longest stretch that it tracked."""
    plain, errors, shares = Clip.load(location), [], []
    pools = [ProcessPoolExecutor(1, get_context("spawn")) for _ in COMPARED_FORMS]
    runs = [
        pool.submit(_run, location, form) for pool, form in zip(pools, COMPARED_FORMS, strict=True)
    ]
    for pool in pools:  # One for each run, as it keeps global state.
        pool.shutdown()
    for form, run in zip(COMPARED_FORMS, runs, strict=True):
        clip, theirs = FORMS[form](plain), run.result()
        tracked = [R is not None for R in theirs]
        shares.append(np.mean(tracked))
        stretches = groupby(range(len(theirs)), tracked.__getitem__)
        longest = max((list(frames) for has, frames in stretches if has), key=len, default=[])
        if len(longest) >= FEWEST_FRAMES:
            both = theirs, [each.R_map_camera for each in clip.run(RotationOdometry)]
            errors.append(
                [rpe_n_deg(np.array([R[k] for k in longest]), clip.truth[longest]) for R in both]
            )
    its, ours = geometric_mean(errors) if errors else (np.nan, np.nan)
    figures = (f"{value:.2f}" for value in (its, ours, ours / its))
    return [name, str(len(errors)), *figures, f"{np.mean(shares):.0%}"]


if __name__ == "__main__":
    if not find_spec("pyorbslam3"):
        sys.exit("pyorbslam3 is not installed; pip install pyorbslam3")
    logging.disable(logging.WARNING)
    print(markdown([HEADER, *(row(*each) for each in (FIVE_CLIPS | EVERYDAY_CLIPS).items())]))
