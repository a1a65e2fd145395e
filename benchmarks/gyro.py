"""What a gyro adds, and how well its calibration is found.

Usage: scripts/env python benchmarks/gyro.py
"""

import time
from dataclasses import replace
from itertools import pairwise

import numpy as np
from common import EVERYDAY_CLIPS, FIVE_CLIPS, Clip, orientations
from scipy.spatial.transform import Rotation

from pnec_ros import Estimate
from pnec_ros.base.arrays import Floats
from pnec_ros.base.tables import markdown
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.evaluation.rpe import rpe_1_deg, rpe_n_deg, step_errors
from pnec_ros.geometry.rotations import angle_between, log
from pnec_ros.geometry.vectors import ZERO, as_matrix
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.inertial.samples import integrate
from pnec_ros.simulation.renderer.gyro import GyroModel
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import Source

FITTED_OFFSETS_S = {"bedroom": -0.049, "dashboard": -0.024}


def load(location: object) -> tuple[Clip, Floats | None]:
    source = Source(str(location), SourceOptions(imu="auto"))
    frames = [frame for frame in source.frames() if frame.T_world_camera is not None]
    return Clip(source.camera, frames), source.gyro.R_camera_gyro


def run(
    clip: Clip, gyro: bool, extrinsic: Floats | None = None
) -> tuple[list[Estimate], CheckedOdometry]:
    odometry, estimates = CheckedOdometry(clip.camera, gyro=Gyro(extrinsic) if gyro else None), []
    for frame in clip.frames:
        for sample in frame.gyro if gyro else ():
            odometry.add_gyro(*sample)
        estimates.append(odometry.process(frame.gray, frame.stamp_ns))
    return estimates, odometry


def spoiled(clip: Clip, seed: int) -> Clip:
    """By a bias of 0.02 rad/s, 1% of scale and noise."""
    rng = np.random.default_rng(seed)
    bias = rng.normal(size=3)
    bias *= 0.02 / np.linalg.norm(bias)
    return replace(
        clip,
        frames=[
            replace(
                f,
                gyro=[
                    (ns, 1.01 * rate + bias + rng.normal(0, 0.003, 3)) for ns, rate, *_ in f.gyro
                ],
            )
            for f in clip.frames
        ],
    )


def drone() -> None:
    clip, extrinsic = load(FIVE_CLIPS["MH_05"])
    steps = clip.against_gyro(FIVE_CLIPS["MH_05"]).truth
    table = [["MH_05", "RPE_1 after 2 s", "The same against its gyro", "RPE_n"]]
    for name, arguments in (
        ("vision", (False,)),
        ("gyro", (True, extrinsic)),
        ("gyro, no extrinsic rotation", (True,)),
    ):
        R = orientations(run(clip, *arguments)[0])
        figures = (
            rpe_1_deg(R[40:], clip.truth[40:]),
            rpe_1_deg(R[40:], steps[40:]),
            rpe_n_deg(R, clip.truth),
        )
        table.append([name, *(f"{value:.4f}" for value in figures)])
    print(f"{markdown(table)}\n")


def best_offsets_ms(clip: Clip, alone: list[Estimate], extrinsic: Floats) -> list[int]:
    """For each third of the clip, where vision's steps fit the unspoiled gyro best."""
    first_ns, offsets_ms = clip.frames[0].stamp_ns, np.arange(-80, 0)
    table = np.array([((ns - first_ns) * 1e-9, *w) for f in clip.frames for ns, w, *_ in f.gyro])
    times = np.array([frame.stamp_ns - first_ns for frame in clip.frames]) * 1e-9
    turns = [
        [
            integrate(table, *span, as_matrix(extrinsic), ZERO).turn
            for span in pairwise(times + ms / 1e3)
        ]
        for ms in offsets_ms
    ]
    misses = np.linalg.norm(np.array([log(e.R_host_target) for e in alone[1:]]) - turns, axis=2)
    return [int(offsets_ms[part.mean(axis=1).argmin()]) for part in np.array_split(misses, 3, 1)]


def everyday() -> None:
    table = [["Spoiled gyro", "Mean offset, ms", "Fitted", "Best by third", "RPE_n", "Vision's"]]
    for name, fitted_s in FITTED_OFFSETS_S.items():
        clip, extrinsic = load(EVERYDAY_CLIPS[name])
        fused, alone = run(spoiled(clip, 0), True, extrinsic)[0], run(clip, False)[0]
        found_s = np.mean([each.gyro.offset_s for each in fused if each.gyro])
        offsets = (f"{1e3 * s:.1f}" for s in (found_s, fitted_s))
        errors = (f"{rpe_n_deg(orientations(each), clip.truth):.3f}" for each in (fused, alone))
        table.append([name, *offsets, best_offsets_ms(clip, alone, extrinsic), *errors])
    print(f"{markdown(table)}\n")


def rendered() -> None:
    table = [
        [
            "Rendered, no extrinsic rotation given",
            "RPE_1",
            "Vision's",
            "Final error",
            "Vision's",
            "Mean NEES",
            "Extrinsic rotation's error",
        ]
    ]
    for name in ("blackout", "drive", "sweep", "orbit", "rattle"):
        clip = load(f"rendered:{name}")[0]
        (fused, odometry), alone = run(clip, True), run(clip, False)[0]
        both, true = (orientations(fused), orientations(alone)), clip.truth[0].T @ clip.truth[-1]
        misses = step_errors(both[0], clip.truth)
        nees = [
            d @ np.linalg.solve(e.covariance, d)
            for d, e in zip(misses, fused[1:], strict=True)
            if e.gyro
        ]
        extrinsic = angle_between(
            odometry.estimator.gyro.calibration.extrinsic,
            Rotation.from_rotvec(GyroModel.extrinsic).as_matrix(),
        )
        figures = (
            *(rpe_1_deg(R, clip.truth) for R in both),
            *(np.degrees(angle_between(R[-1], true)) for R in both),
        )
        table.append(
            [
                name,
                *(f"{value:.4f}" for value in figures),
                f"{np.mean(nees):.1f}",
                f"{np.degrees(extrinsic):.2f}",
            ]
        )
    print(f"{markdown(table)}\n")


def cost() -> None:
    clip, seconds = load("rendered:sweep")[0], []
    for gyro in (False, True) * 3:
        began = time.process_time()
        run(clip, gyro)
        seconds.append(time.process_time() - began)
    print(f"A 200 Hz gyro adds {min(seconds[1::2]) / min(seconds[::2]) - 1:.0%} to a frame")


if __name__ == "__main__":
    drone()
    everyday()
    rendered()
    cost()
