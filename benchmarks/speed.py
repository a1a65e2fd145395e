"""Our mean time beside the peer's, in turns in one run on one core, with Numba held to AVX2.

Usage: scripts/env python benchmarks/speed.py [frames] [sizes] [solver] [run] [start]
"""

import os
from pathlib import Path

if "avx512" in Path("/proc/cpuinfo").read_text():  # Before Numba is imported.
    os.environ.update(NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="")
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
from common import EVERYDAY_CLIPS, FIVE_CLIPS, Clip, geometric_mean
from peer import Peer, poselib_on

from pnec_ros import Config, RotationOdometry, estimate_relative_pose
from pnec_ros.base.arrays import Floats
from pnec_ros.base.tables import markdown
from pnec_ros.evaluation.run import run_source
from pnec_ros.geometry.rotations import angle_between, exp
from pnec_ros.simulation.paper.driving import CAMERA, draw_driving
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import Source
from pnec_ros.warm_up import warm_up

ROUNDS = 3
CORES = os.sched_getaffinity(0)


def milliseconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return 1e3 * (time.perf_counter() - began)


def frame_times(clip: Clip, *systems: Callable) -> Floats:
    """(system, frame). They take turns at each frame."""
    running = [system(clip.camera) for system in systems]
    return np.transpose(
        [
            [milliseconds(partial(each.process, frame.gray, frame.stamp_ns)) for each in running]
            for frame in clip.frames
        ]
    )


def frames() -> None:
    """In turns by clip, the caches are warm, as in `pnec run`. By frame, cold, as on a camera."""
    table = [["Clip", "Ours, ms", "Peer, ms", "Speed", "In turns by frame", "99% over mean"]]
    ratios = []
    for name, location in {**FIVE_CLIPS, **EVERYDAY_CLIPS}.items():
        clip = Clip.load(location)
        before, peer, after = (
            frame_times(clip, system)[0] for system in (RotationOdometry, Peer, RotationOdometry)
        )
        ours, cold = np.hstack((before, after)), frame_times(clip, RotationOdometry, Peer).mean(1)
        ratios.append(
            (peer.mean() / ours.mean(), cold[1] / cold[0], np.percentile(ours, 99) / ours.mean())
        )
        table.append([name, *(f"{x:.1f}" for x in (ours.mean(), peer.mean(), *ratios[-1]))])
    table.append(["geometric mean", "", "", *(f"{x:.1f}" for x in geometric_mean(ratios))])
    print(f"{markdown(table)}\n")


def sizes() -> None:
    clip = Clip.load(EVERYDAY_CLIPS["bedroom"])
    clips = [replace(clip, frames=clip.frames[:100]).resized(factor) for factor in (1, 1.5, 3)]
    times = [[frame_times(each, RotationOdometry).mean() for each in clips] for _ in range(ROUNDS)]
    hd, full_hd, ultra_hd = np.mean(times, axis=0)
    print(
        f"bedroom at 720p: {hd:.1f} ms; enlarged to 1080p, {full_hd / hd:.2f} times that; "
        f"to 4K, {ultra_hd / hd:.2f} times\n"
    )


def solver(problems: int = 500) -> None:
    table = [["Outliers", "Start", "Ours, ms", "Speed over PoseLib's", "After other work"]]
    table[0] += ["Error, deg", "PoseLib's"]
    image = Clip.load(FIVE_CLIPS["KITTI 07"]).frames[0].gray

    def after_other_work(work: Callable[[], object]) -> float:
        cv2.goodFeaturesToTrack(image, 500, 0.01, 10)  # It empties the caches, as a tracker does.
        return milliseconds(work)

    for anywhere in (False, True):
        rng, rows = np.random.default_rng(0), []
        for _ in range(problems):
            problem = draw_driving(rng, anywhere=anywhere)
            ours = partial(
                estimate_relative_pose, problem.f_host, problem.f_target, problem.cov_target
            )
            started = partial(ours, problem.R @ exp(rng.normal(0, 0.005, 3)))
            theirs = poselib_on(problem, CAMERA.fx)
            times = list(map(milliseconds, (ours, started, theirs)))
            cold = list(map(after_other_work, (ours, started, theirs)))
            errors = [angle_between(R, problem.R) for R in (ours().R, started().R, theirs())]
            rows.append((times, cold, np.degrees(errors)))
        times, cold, errors = np.mean(rows[1:], axis=0)
        for k, start in enumerate(("none", "given")):
            figures = f"{times[k]:.2f}", f"{times[2] / times[k]:.1f}", f"{cold[2] / cold[k]:.1f}"
            where = "anywhere" if anywhere else "near"
            table.append([where, start, *figures, f"{errors[k]:.4f}", f"{errors[2]:.4f}"])
    print(f"500 points, 20% outliers\n\n{markdown(table)}\n")


def run() -> None:
    """The report takes the same time after any number of frames, so it is timed apart."""
    os.sched_setaffinity(0, CORES)
    logging.disable(logging.WARNING)
    clip, table = Clip.load(EVERYDAY_CLIPS["bedroom"]), []
    clip = replace(clip, frames=3 * (clip.frames + clip.frames[-2:0:-1]))
    K = clip.camera.K[(0, 1, 0, 1), (0, 1, 2, 2)]
    options = SourceOptions(calib=" ".join(map(str, (*K, *clip.camera.D))), fps=30.0)
    with tempfile.TemporaryDirectory() as name:
        (images := Path(name, "JPEG folder")).mkdir()
        film = Path(name, "video.mp4")
        video = cv2.VideoWriter(str(film), cv2.VideoWriter.fourcc(*"mp4v"), 30, (1280, 720))
        for number, frame in enumerate(clip.frames):
            video.write(colour := cv2.cvtColor(frame.gray, cv2.COLOR_GRAY2BGR))
            cv2.imwrite(str(images / f"{number}.jpg"), colour)
        video.release()
        for path in (film, images):
            source, short = (Source(path, replace(options, stop=stop)) for stop in (0, 2))
            decoded: list = []
            decoding = milliseconds(partial(decoded.extend, source.frames()))
            estimating = frame_times(Clip(source.camera, decoded), RotationOdometry).sum()
            _, fixed, whole = (
                milliseconds(partial(run_source, each, Config(), Path(name, "out"), progress=False))
                for each in (short, short, source)
            )
            slower = max(decoding, estimating)
            seconds = (f"{ms / 1e3:.1f}" for ms in (decoding, estimating, whole, fixed))
            ratios = (f"{ms / slower:.2f}" for ms in (whole, whole - fixed))
            table.append([path.name, *seconds, *ratios])
    header = [f"{len(clip.frames)} frames, s", "Decoding", "Estimating", "pnec run", "Its report"]
    print(f"{markdown([[*header, 'Over the slower', 'Without the report'], *table])}\n")
    os.sched_setaffinity(0, {min(CORES)})


def start() -> None:
    """`pnec run` on two frames, on all cores. $PNEC_RELEASE may name a checkout to compare with."""
    os.sched_setaffinity(0, CORES)
    checkouts = {"ours": str(Path(__file__).parents[1]), "release": os.environ.get("PNEC_RELEASE")}
    for name, checkout in filter(lambda each: each[1], checkouts.items()):
        with tempfile.TemporaryDirectory() as empty:
            command = [sys.executable, "-m", "pnec_ros.cli", "run", str(FIVE_CLIPS["KITTI 07"])]
            first_run = partial(
                subprocess.run,
                [*command, "--stop", "2", "--output", f"{empty}/results"],
                env={**os.environ, "NUMBA_CACHE_DIR": empty, "PYTHONPATH": checkout},
                cwd=checkout,
                check=True,
                capture_output=True,
            )
            cold, warm = (milliseconds(first_run) / 1e3 for _ in range(2))
        print(f"To the first result, {name}: {cold:.1f} s from an empty cache, then {warm:.1f} s")


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(CORES)})
    cv2.setNumThreads(1)
    warm_up(Config())
    Clip.load(FIVE_CLIPS["TUM rpy"]).run(RotationOdometry)
    for part in (frames, sizes, solver, run, start):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
