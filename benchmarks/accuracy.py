"""The defaults beside release 6d31833, as geometric means over several forms of each clip.

Usage: scripts/env python benchmarks/accuracy.py [--record CHECKOUT] [CLIP...]
With --record, that checkout's figures are measured and stored as the ones to compare with.
The complete KITTI 03 is run if $PNEC_KITTI_03 names its sequence folder.
"""

import argparse
import json
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import run_clip
from common import EVERYDAY_CLIPS, FIVE_CLIPS, KITTI_03, MORE_EVERYDAY_CLIPS, Clip
from forms import FORMS, HELD_OUT
from poor_images import FAULTS, spoiled
from scipy.spatial.transform import Rotation
from wrong_lenses import LENS_ERRORS

from pnec_ros.base.arrays import Floats
from pnec_ros.base.parallel import in_parallel
from pnec_ros.base.tables import markdown
from pnec_ros.evaluation.rpe import rpe_1_deg, rpe_n_deg, step_errors
from pnec_ros.simulation.renderer.scenes import EVERYDAY, HARD, PLAIN

RECORDED = Path(__file__).with_name("release_figures.json")
HELD_OUT_SCENES = ("orbit:7", "approach:7", "close:7", "crowd:7")
"""Other worlds and textures. No default is to be chosen by them."""
GROUPS: dict[str, dict[str, Any]] = {
    "everyday": EVERYDAY_CLIPS | MORE_EVERYDAY_CLIPS,
    "research": FIVE_CLIPS | ({"KITTI 03": KITTI_03} if KITTI_03.is_dir() else {}),
    "rendered": {s.__name__: f"rendered:{s.__name__}" for s in (*PLAIN, *EVERYDAY, *HARD)},
    "rendered, held out": {name: f"rendered:{name}" for name in HELD_OUT_SCENES},
    "poor images": {f"MH_05 / {fault}": FIVE_CLIPS["MH_05"] for fault in FAULTS}
    | {f"bedroom / {fault}": EVERYDAY_CLIPS["bedroom"] for fault in FAULTS}
    | {"bare / vignetted": "rendered:bare", "desk / bordered": EVERYDAY_CLIPS["desk"]},
    "poor images, held out": {f"quilt / {fault}": MORE_EVERYDAY_CLIPS["quilt"] for fault in FAULTS}
    | {f"KITTI 07 / {fault}": FIVE_CLIPS["KITTI 07"] for fault in FAULTS},
    "wrong lenses": {
        f"{name} / {error}": (FIVE_CLIPS | EVERYDAY_CLIPS)[name]
        for name in ("MH_05", "bedroom", "office", "KITTI 07")
        for error in LENS_ERRORS
    },
}
STEP_TRUTHS = ("MH_05", "bedroom", "dashboard", "quilt", "coast", "crowd", "crowd:7")
"""Their truth is a gyro or the renderer, which is good enough to judge one step's covariance."""
Figures = dict[str, dict[str, float]]
"""By form, and then by measure."""


def nees_of(errors: Floats, covariances: Floats) -> Floats:
    return np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)


def count_wrong_and_sure(errors: Floats, nees: Floats) -> int:
    """Steps that are both 0.3 degrees and 4 sigmas off."""
    wrong = np.degrees(np.linalg.norm(errors, axis=1)) > 0.3
    return int(np.count_nonzero(wrong & (nees > 16)))


def pose_nees(result: dict[str, Any], truth: Floats) -> float:
    """The orientation's median over the second half of a run."""
    half = len(truth) // 2
    apart = result["R_world_camera"].swapaxes(1, 2) @ truth[0].T @ truth
    errors = Rotation.from_matrix(apart[half:]).as_rotvec()
    return float(np.median(nees_of(errors, result["pose_covariance"][half:])))


def score(result: dict[str, Any], clip: Clip, step_truth: Floats) -> dict[str, float]:
    R, good = result["R_world_camera"], result["good"][1:]
    errors, covariances = step_errors(R, step_truth)[good], result["covariance"][1:][good]
    nees = nees_of(errors, covariances)
    return {
        "rpe_1": rpe_1_deg(R, clip.truth),
        "rpe_n": rpe_n_deg(R, clip.truth),
        "map_rpe_n": rpe_n_deg(result["R_map_camera"], clip.truth),
        "hindsight_rpe_n": rpe_n_deg(result.get("R_hindsight", result["R_map_camera"]), clip.truth),
        "nees": float(np.median(nees)) if len(nees) else np.nan,
        "pose_nees": pose_nees(result, clip.truth),
        "good": int(good.sum()),
        "pairs": len(good),
        "wrong_and_sure": count_wrong_and_sure(errors, nees),
    }


def measure(name: str, location: Any, checkout: Path | None) -> Figures:
    logging.disable(logging.WARNING)
    plain, run = Clip.load(location), run_in(checkout) if checkout else run_clip.run
    if (fault := name.partition(" / ")[2]) in LENS_ERRORS:
        plain = replace(plain, camera=LENS_ERRORS[fault](plain.camera))
    elif fault:
        plain = spoiled(plain, fault)
    by_gyro = plain.against_gyro(location) if name == "MH_05" else plain
    figures, orientations = {}, {}

    def result_of(clip: Clip) -> dict[str, Any]:
        return run(asdict(clip.camera), clip.seed, [(f.gray, f.stamp_ns) for f in clip.frames])

    for form, change in FORMS.items():
        result = result_of(clip := change(plain))
        figures[form] = score(result, clip, (clip if by_gyro is plain else change(by_gyro)).truth)
        orientations[form] = result["R_world_camera"]
        if name in GROUPS["everyday"]:
            fourth = replace(clip, frames=clip.frames[::4])
            figures[form]["fourth_rpe_n"] = rpe_n_deg(
                result_of(fourth)["R_world_camera"], fourth.truth
            )
    figures["cropped"]["from_plain"] = rpe_n_deg(orientations["cropped"], orientations["plain"])
    return figures


def run_in(checkout: Path) -> Callable[..., dict[str, Any]]:
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    server = subprocess.Popen([sys.executable, run_clip.__file__], env=environment, **pipes)

    def run(*arguments: Any) -> dict[str, Any]:
        pickle.dump(arguments, server.stdin)
        server.stdin.flush()
        return pickle.load(server.stdout)

    return run


def logs(figures: Figures, name: str, forms: Any = FORMS) -> Floats:
    """A run that is lost throughout equals its twin. That zero is no figure."""
    return np.log([figures[form][name] or np.nan for form in forms if name in figures[form]])


def summary(figures: Figures) -> dict[str, float]:
    """The geometric mean of each column of the table."""
    means = {
        "RPE_1": logs(figures, "rpe_1"),
        "RPE_n": logs(figures, "rpe_n"),
        "Held-out forms": logs(figures, "rpe_n", HELD_OUT),
        "Map's RPE_n": logs(figures, "map_rpe_n"),
        "With hindsight": logs(
            figures, "hindsight_rpe_n" if "hindsight_rpe_n" in figures["plain"] else "map_rpe_n"
        ),
        "From its cropped twin": logs(figures, "from_plain"),
    }
    if len(fourth := logs(figures, "fourth_rpe_n")):
        means["Over every fourth frame"] = means["RPE_n"] - fourth
    return {name: float(np.exp(values.mean())) for name, values in means.items()}


def print_group(title: str, ours: dict[str, Figures], recorded: dict[str, Figures]) -> None:
    now, then = ({name: summary(each[name]) for name in ours} for each in (ours, recorded))
    columns = list(next(iter(now.values())))
    table = [[title, *columns, "Spread of RPE_n", "Good pairs", "Pose's NEES"]]
    for name, figures in ours.items():
        cells = (f"{now[name][column]:.3g} ({then[name][column]:.3g})" for column in columns)
        spreads = (np.exp(logs(each, "rpe_n").std()) for each in (figures, recorded[name]))
        good = total(figures, "good") / total(figures, "pairs")
        table.append([name, *cells, "x{:.2f} (x{:.2f})".format(*spreads), f"{good:.1%}"])
        table[-1].append(f"{np.exp(logs(figures, 'pose_nees').mean()):.1f}")
    ratios = np.array([[now[n][column] / then[n][column] for column in columns] for n in ours])
    for label, values in (
        ("mean", np.exp(np.log(ratios).mean(axis=0))),
        ("worst", ratios.max(axis=0)),
    ):
        table.append([f"Over the release, {label}", *(f"{x:.2f}" for x in values), "", "", ""])
    print(f"{markdown(table)}\n")


def total(figures: Figures, name: str) -> int:
    return int(sum(each[name] for each in figures.values()))


def print_covariances(ours: dict[str, Figures], recorded: dict[str, Figures]) -> None:
    table = [["Covariance", "Median NEES", "Good pairs over 0.3 degrees and 4 sigma off"]]
    for name in (name for name in STEP_TRUTHS if name in ours):
        both = ours[name], recorded[name]
        nees = (np.exp(logs(each, "nees").mean()) for each in both)
        wrong = (f"{total(each, 'wrong_and_sure')} of {total(each, 'good')}" for each in both)
        table.append([name, "{:.1f} ({:.1f})".format(*nees), "{} ({})".format(*wrong)])
    print(markdown(table))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--record", type=Path)
    parser.add_argument("clips", nargs="*")
    given = parser.parse_args()
    clips = {name: place for group in GROUPS.values() for name, place in group.items()}
    jobs = [(name, clips[name], given.record) for name in given.clips or clips]
    ours = dict(zip(given.clips or clips, in_parallel(measure, jobs, "clip"), strict=True))
    recorded = json.loads(RECORDED.read_text()) if RECORDED.exists() else {}
    if given.record:
        recorded |= json.loads(json.dumps(ours), parse_float=lambda x: float(f"{float(x):.4g}"))
        lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in recorded.items())
        RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print("Degrees, with the release's figure in brackets\n")
    for title, group in GROUPS.items():
        if present := {name: ours[name] for name in group if name in ours}:
            print_group(title, present, recorded)
    print_covariances(ours, recorded)


if __name__ == "__main__":
    main()
