"""The real clips, beside the peer as it runs here."""

import runpy
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from pnec_ros import RotationOdometry
from pnec_ros.evaluation.rpe import rpe_1_deg, rpe_n_deg
from pnec_ros.sources.source import Source

RESEARCH = (
    "kitti/sequences/07",
    "kitti/sequences/01",
    "euroc/MH_05_difficult",
    "euroc/V1_01_easy_static",
    "tum_rgbd/rgbd_dataset_freiburg1_rpy",
)
EVERYDAY = tuple(f"everyday/{name}" for name in ("bedroom", "dashboard", "office", "quilt"))
MOST_FRAMES = 160


@pytest.mark.parametrize(
    ("clips", "limits"),
    [(RESEARCH, (0.75, 0.55)), (EVERYDAY, (0.4, 0.45))],
    ids=["research", "everyday"],
)
def test_they_beat_the_peer_and_lose_no_frame(data, clips, limits):
    pytest.importorskip("poselib", reason="the peer needs PoseLib; use scripts/test")
    peer = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/peer.py"))["Peer"]
    ratios = []
    for name in clips:
        source = Source(data / name)
        frames = [f for f in islice(source.frames(), MOST_FRAMES) if f.T_world_camera is not None]
        truth = np.array([frame.T_world_camera[:3, :3] for frame in frames])
        runs = [
            [system.process(frame.gray, frame.stamp_ns) for frame in frames]
            for system in (RotationOdometry(source.camera), peer(source.camera))
        ]
        assert all(estimate.status.good for estimate in runs[0][1:]), name
        ours, theirs = (np.array([each.R_world_camera for each in run]) for run in runs)
        ratios.append([rpe(ours, truth) / rpe(theirs, truth) for rpe in (rpe_1_deg, rpe_n_deg)])
    assert np.max(ratios) < 1.05
    assert (np.exp(np.log(ratios).mean(axis=0)) < limits).all()
