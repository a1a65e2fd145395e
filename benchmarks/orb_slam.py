"""Monocular ORB-SLAM3 as an optional peer. It is GPL, so install PyPI's pyorbslam3 yourself."""

import gzip
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from itertools import groupby
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import DATA, Clip

from pnec_ros import RotationOdometry
from pnec_ros.base.arrays import Floats
from pnec_ros.evaluation.rpe import rpe_n_deg

RUNS, PAUSE_S = 3, 0.1
"""After each frame, for its mapping thread."""
HEADER = ["Clip", "Its stretch", "Its RPE_n", "Ours", "Ratio", "Its poses", "Our poses"]


def installed() -> bool:
    return find_spec("pyorbslam3") is not None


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


def _run(location: Path) -> list[Floats | None]:
    """Each frame's R_world_camera, as it is reported live."""
    import pyorbslam3

    clip, found = Clip.load(location), []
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
    """The middle one of its runs, by RPE_n on the longest stretch that it tracked."""
    clip, outcomes = Clip.load(location), []
    for _ in range(RUNS):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # It keeps global state.
            theirs = pool.submit(_run, location).result()
        tracked = [R is not None for R in theirs]
        stretches = groupby(range(len(theirs)), tracked.__getitem__)
        longest = max((list(frames) for has, frames in stretches if has), key=len, default=[])
        if len(longest) > 1:
            error = rpe_n_deg(np.array([theirs[k] for k in longest]), clip.truth[longest])
            outcomes.append((error, longest, np.mean(tracked)))
    if not outcomes:
        return [name, "none", "", "", "", "0%", ""]
    error, longest, share = sorted(outcomes)[len(outcomes) // 2]
    estimates = clip.run(RotationOdometry)
    ours = rpe_n_deg(np.array([estimates[k].R_map_camera for k in longest]), clip.truth[longest])
    figures = (f"{value:.2f}" for value in (error, ours, ours / error))
    good = np.mean([each.status.good for each in estimates[1:]])
    return [name, f"{longest[0]}-{longest[-1]}", *figures, f"{share:.0%}", f"{good:.0%}"]
