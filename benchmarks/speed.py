"""Our time beside the peer's, alternately in one run on one core, and how our time scales.

Usage: scripts/env python benchmarks/speed.py
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
from common import FIVE_CLIPS, Clip
from peer import Peer, poselib_on
from scipy.spatial.transform import Rotation

from pnec_ros import Config, RotationOdometry, TrackerSettings, estimate_relative_pose
from pnec_ros.evaluation.rpe import rpe_n_deg
from pnec_ros.evaluation.simulation.driving import CAMERA, draw_driving
from pnec_ros.evaluation.tables import markdown

ROUNDS = 3


def milliseconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return 1e3 * (time.perf_counter() - began)


def stage_times(clip: Clip, *systems: Callable, rounds: int = ROUNDS) -> np.ndarray:
    """(system, frame, [tracker, estimator, whole, tracks]). They take turns at each frame."""
    rows = []
    for _ in range(rounds):
        running = [system(clip.camera) for system in systems]
        for frame in clip.frames:
            rows.append([])
            for odometry in running:
                began = time.perf_counter()
                result = odometry.process(frame.gray, frame.stamp_ns)
                whole_ms = 1e3 * (time.perf_counter() - began)
                rows[-1].append((result.tracker_ms, result.estimator_ms, whole_ms, result.tracks))
    return np.swapaxes(rows, 0, 1)


def whole_frames(clip: Clip) -> None:
    """By frame, the caches are cold, as on a live camera. By clip, warm, as in `pnec run`."""
    by_clip = np.hstack(
        [
            [stage_times(clip, system, rounds=1)[0] for system in (RotationOdometry, Peer)]
            for _ in range(ROUNDS)
        ]
    )
    for turns, (ours, peer) in (
        ("frame", stage_times(clip, RotationOdometry, Peer)),
        ("clip", by_clip),
    ):
        table = [[f"KITTI 07, ms, in turns by {turns}", "Ours", "Peer", "Peer over ours"]]
        medians = ("tracker, median", "estimator, median", "frame, median")
        for name, a, b in (
            *zip(medians, np.median(ours, 0), np.median(peer, 0), strict=False),
            (
                "frame, 99th percentile",
                np.percentile(ours[:, 2], 99),
                np.percentile(peer[:, 2], 99),
            ),
        ):
            table.append([name, f"{a:.2f}", f"{b:.2f}", f"{b / a:.1f}"])
        print(f"{markdown(table)}\n")


def solver() -> None:
    rng, times = np.random.default_rng(0), []
    for _ in range(500):
        problem = draw_driving(rng)
        ours = partial(estimate_relative_pose, problem.f_host, problem.f_target, problem.cov_target)
        times.append((milliseconds(ours), milliseconds(poselib_on(problem, CAMERA.fx))))
    ours, poselib = np.median(times, axis=0)
    print(
        f"Solver, 500 points, 20% outliers: {ours:.2f} ms; "
        f"PoseLib {poselib:.2f} ms, {poselib / ours:.1f} times as long"
    )


def scaling(clip: Clip) -> None:
    short, factor = replace(clip, frames=clip.frames[40:70]), 10**0.5
    sparse, dense = (
        partial(RotationOdometry, config=Config(TrackerSettings(cell_px=cell))) for cell in (52, 12)
    )
    few, many = np.median(stage_times(short, sparse, dense), axis=1)
    print(
        f"{many[3] / few[3]:.1f} times the features ({many[3]:.0f}): "
        f"{many[2] / few[2]:.1f} times the time"
    )
    frames = [
        replace(
            f, gray=cv2.resize(f.gray, None, fx=factor, fy=factor, interpolation=cv2.INTER_CUBIC)
        )
        for f in short.frames
    ]
    height, width = frames[0].gray.shape
    intrinsics = {name: factor * getattr(clip.camera, name) for name in ("fx", "fy", "cx", "cy")}
    large = Clip(replace(clip.camera, width=width, height=height, **intrinsics), frames)
    small_ms, large_ms = np.median(
        [
            [
                np.median(stage_times(each, RotationOdometry, rounds=1)[0, :, 2])
                for each in (short, large)
            ]
            for _ in range(7)
        ],
        axis=0,
    )
    print(f"10 times the pixels: {large_ms / small_ms:.1f} times the time")
    rng = np.random.default_rng(0)
    few, many = (
        np.median(
            [
                milliseconds(partial(estimate_relative_pose, p.f_host, p.f_target, p.cov_target))
                for p in problems
            ]
        )
        for problems in ([draw_driving(rng, points) for _ in range(50)] for points in (500, 5000))
    )
    print(f"10 times the solver's points: {many / few:.1f} times the time")


def rpe() -> None:
    for count in (2, 4541, 45_000):
        a, b = (
            Rotation.from_rotvec(np.random.default_rng(seed).normal(size=(count, 3))).as_matrix()
            for seed in (0, 1)
        )
        if (seconds := milliseconds(partial(rpe_n_deg, a, b)) / 1e3) and count > 2:
            print(f"RPE_n of {count} poses: {seconds:.2f} s")


def first_compilation() -> None:
    with tempfile.TemporaryDirectory() as empty:
        command, environment = (
            [sys.executable, "-m", "pnec_ros.warm_up"],
            {**os.environ, "NUMBA_CACHE_DIR": empty},
        )
        for name in ("first compilation", "start from the cache"):
            seconds = (
                milliseconds(
                    partial(
                        subprocess.run, command, env=environment, check=True, capture_output=True
                    )
                )
                / 1e3
            )
            print(f"Tracker and estimator, {name}: {seconds:.1f} s")


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    cv2.setNumThreads(1)
    kitti = Clip.load(FIVE_CLIPS["KITTI 07"])
    kitti.run(RotationOdometry)
    whole_frames(kitti)
    solver()
    scaling(kitti)
    rpe()
    first_compilation()
