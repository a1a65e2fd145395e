"""What loop closure adds, and what it costs.

Usage: scripts/env python benchmarks/loop_closure.py
"""

import time
from dataclasses import replace

import numpy as np
from common import EVERYDAY_CLIPS, FIVE_CLIPS, Clip, mapped, orientations

from pnec_ros import Config, RotationOdometry, TrackerSettings
from pnec_ros.base.arrays import Floats
from pnec_ros.base.tables import markdown
from pnec_ros.evaluation.rpe import rpe_n_deg
from pnec_ros.geometry.rotations import angle_between

HEADER = ["Clip", "Odometry's RPE_n", "Map's RPE_n", "Odometry's end", "Map's end", "Recognitions"]


def errors_deg(R: Floats, clip: Clip) -> Floats:
    return np.degrees(list(map(angle_between, R, clip.truth[0].T @ clip.truth)))


def row(name: str, clip: Clip) -> list[str]:
    estimates = clip.run(RotationOdometry)
    both = orientations(estimates), mapped(estimates)
    figures = [rpe_n_deg(R, clip.truth) for R in both] + [errors_deg(R, clip)[-1] for R in both]
    recognitions = sum(each.recognised_stamp_ns is not None for each in estimates)
    return [name, *(f"{value:.3f}" for value in figures), str(recognitions)]


def out_and_back(clip: Clip) -> Clip:
    step_ns = clip.frames[2].stamp_ns - clip.frames[0].stamp_ns
    frames = clip.frames[::2] + clip.frames[1::2][::-1]
    return replace(clip, frames=[replace(f, stamp_ns=k * step_ns) for k, f in enumerate(frames)])


def blacked_out(clip: Clip, dark: range) -> Clip:
    frames = [replace(f, gray=f.gray * (k not in dark)) for k, f in enumerate(clip.frames)]
    return replace(clip, frames=frames)


def cost(clip: Clip) -> float:
    """The mean time of a frame, with loop closure over without, in turns by frame."""
    configs = Config(), Config(tracker=TrackerSettings(snapshot_every=0))
    systems, seconds = [RotationOdometry(clip.camera, each) for each in configs], np.zeros(2)
    for number, frame in enumerate(clip.frames):
        for k in (0, 1)[:: 1 if number % 2 else -1]:
            began = time.perf_counter()
            systems[k].process(frame.gray, frame.stamp_ns)
            seconds[k] += time.perf_counter() - began
    return float(seconds[0] / seconds[1])


def main() -> None:
    table, costs = [HEADER], []
    for name, location in {**EVERYDAY_CLIPS, **FIVE_CLIPS}.items():
        table.append(row(name, clip := Clip.load(location)))
        costs.append(f"{name} {cost(clip):.2f}")
        if name in ("bedroom", "kitchen", "MH_05"):
            table.append(row(f"{name}, out and back", out_and_back(clip)))
        if name == "desk":
            table.append(row("desk, 20 black frames", blacked_out(clip, range(100, 120))))
    table.append(row("tiles (synthetic)", Clip.load("rendered:tiles")))
    print(f"Degrees\n\n{markdown(table)}\n\nA frame's time over that without: {', '.join(costs)}")
    estimates = (patrol := Clip.load("rendered:patrol")).run(RotationOdometry)
    times_ms = np.array([each.tracker_ms + each.estimator_ms for each in estimates])
    for label, values in (("error", errors_deg(mapped(estimates), patrol)), ("ms", times_ms)):
        print(
            f"The patrol's mean {label}, by minute: {values.reshape(10, -1).mean(axis=1).round(2)}"
        )


if __name__ == "__main__":
    main()
