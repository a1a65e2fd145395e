"""The first second of a run, from many starts. Each form of a clip has only one.

Usage: scripts/env python benchmarks/starts.py
"""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import EVERYDAY_CLIPS, FIVE_CLIPS, MORE_EVERYDAY_CLIPS, Clip, orientations
from forms import TUNING

from pnec_ros import RotationOdometry
from pnec_ros.base.parallel import in_parallel
from pnec_ros.base.tables import markdown
from pnec_ros.geometry.rotations import angle_between

STEPS, STARTS = 30, 10
CLIPS = {name: FIVE_CLIPS[name] for name in ("KITTI 07", "MH_05")}
CLIPS |= EVERYDAY_CLIPS | MORE_EVERYDAY_CLIPS


def measure(name: str, location: Path) -> list[str]:
    logging.disable(logging.WARNING)
    plain, errors, lost = Clip.load(location), [], []
    for change in TUNING.values():
        clip = change(plain)
        running, truth = orientations(clip.run(RotationOdometry)), clip.truth
        for first in np.linspace(0, len(truth) - 1 - STEPS, STARTS).astype(int):
            last = first + STEPS
            estimates = replace(clip, frames=clip.frames[first : last + 1]).run(RotationOdometry)
            turns = running[first].T @ running[last], estimates[-1].R_world_camera
            errors.append([angle_between(R, truth[first].T @ truth[last]) for R in turns])
            lost.append(any(each.reason for each in estimates))
    under_way, started = np.degrees(errors).T
    figures = under_way.mean(), started.mean(), started.max()
    return [name, *(f"{x:.2f}" for x in figures), f"{np.mean(lost):.0%}"]


if __name__ == "__main__":
    title = f"Degrees off over {STEPS} frames"
    header = [title, "Under way, mean", "From a start, mean", "Its worst", "Starts with a loss"]
    print(markdown([header, *in_parallel(measure, list(CLIPS.items()), "clip")]))
