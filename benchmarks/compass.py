"""What lines, gravity and a stored map add, and what they cost.

Usage: scripts/env python benchmarks/compass.py [lines] [walk] [gravity] [restart] [light] [cost]
Install PyPI's vqf to see it beside ours. The map's RPE_n on every clip is in accuracy.py.
"""

import logging
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
from common import EVERYDAY_CLIPS, FIVE_CLIPS, Clip, geometric_mean, mapped, orientations
from forms import FORMS, mirrored
from poor_images import LIGHTS, relit
from scipy.spatial.transform import Rotation

from pnec_ros import Config, Estimate, RotationOdometry
from pnec_ros.base.arrays import Floats
from pnec_ros.base.parallel import in_parallel
from pnec_ros.base.tables import markdown
from pnec_ros.evaluation.rpe import rpe_n_deg
from pnec_ros.mapping.vanishing import VanishingDirections
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import Frame, Source
from pnec_ros.warm_up import warm_up

CLIPS = EVERYDAY_CLIPS | FIVE_CLIPS
Y, Z = np.eye(3)[1:]
UPS = {"MH_05": Z, "V1_01 static": Z, "TUM rpy": Z, "desk": Z, "office": Y}
"""In the truth's axes. A rendered scene's is -y."""


def location(name: str) -> Path | str:
    return CLIPS.get(name, f"rendered:{name}")


@contextmanager
def without_lines() -> Iterator[None]:
    with patch.object(VanishingDirections, "add_view", lambda *_: iter(())):
        yield


def angles_deg(A: Floats, B: Floats) -> Floats:
    return np.degrees(Rotation.from_matrix(np.swapaxes(A, -1, -2) @ B).magnitude())


def tilts_deg(estimates: Sequence[Estimate], ups: Floats) -> Floats:
    """(N, 2): the error and its sigma, of the frames that are level. `ups` are in the camera."""
    rows = []
    for each, up in zip(estimates, ups, strict=True):
        if each.R_level_camera is not None:
            ours, P = each.R_level_camera[2], each.level_covariance
            rows.append(
                (np.arccos(min(ours @ up, 1.0)), np.sqrt((P.trace() - ours @ P @ ours) / 2))
            )
    return np.degrees(np.reshape(rows, (-1, 2)))


def _lines_on(name: str) -> list[str]:
    logging.disable(logging.WARNING)
    plain, figures, tilts, level = Clip.load(location(name)), [], [], 0
    for change in FORMS.values():
        estimates = (clip := change(plain)).run(RotationOdometry)
        with without_lines():
            others = clip.run(RotationOdometry)
        runs = orientations(estimates), mapped(others), mapped(estimates)
        figures.append([rpe_n_deg(R, clip.truth) for R in runs])
        level += estimates[-1].R_level_camera is not None
        if name in UPS or name not in CLIPS:  # The others' truth has no vertical.
            tilts.append(tilts_deg(estimates, UPS.get(name, -Y) @ clip.truth))
    row = [name, *(f"{x:.3g}" for x in geometric_mean(figures)), f"{level} of {len(FORMS)}"]
    ends = [each[-1, 0] for each in tilts if len(each)]
    if not ends:
        return [*row, "", ""]
    errors, sigmas = np.vstack(tilts).T
    return [*row, f"{max(ends):.2f}", f"{(errors / sigmas).max():.1f}"]


def lines() -> None:
    names = [*CLIPS, "bare", "thicket", "crooked"]
    header = [
        "RPE_n",
        "Odometry",
        "Map without lines",
        "Map",
        "Forms that get level",
        "Worst last tilt",
        "Worst in sigmas",
    ]
    print(
        markdown([header, *in_parallel(_lines_on, [(name,) for name in names], "clip")]), end="\n\n"
    )


def _walk_in(form: str) -> list[str]:
    logging.disable(logging.WARNING)
    clip = FORMS[form](Clip.load(location("corridors")))
    odometry, rows, memory = RotationOdometry(clip.camera), [], []
    for frame in clip.frames:
        estimate = odometry.process(frame.gray, frame.stamp_ns)
        rows.append((estimate.R_world_camera, estimate.R_map_camera))
        if not len(rows) % 1000:
            memory.append(psutil.Process().memory_info().rss >> 20)
    truth = clip.truth[0].T @ clip.truth
    drift, errors = (angles_deg(R, truth) for R in np.swapaxes(rows, 0, 1))
    figures = (f"{x:.2f}" for x in (drift[-1], np.median(errors), errors.max()))
    return [form, *figures, f"{np.mean(errors < 1):.1%}", str(memory[-1] - memory[2])]


def walk() -> None:
    Clip.load(location("corridors"))  # Rendered once, and not by each worker.
    header = ["Corridors, degrees", "The odometry's last error", "The map's median", "Its worst"]
    header += ["Frames within 1", "MB gained after 3,000 frames"]
    rows = in_parallel(_walk_in, [(form,) for form in FORMS], "form")
    print(markdown([header, *rows]), end="\n\n")


def with_imu(source: Source, frames: Iterable[Frame]) -> list[Estimate]:
    odometry, estimates = (
        RotationOdometry(source.camera, R_camera_gyro=source.gyro.R_camera_gyro),
        [],
    )
    for frame in frames:
        for sample in frame.gyro:
            odometry.add_gyro(*sample)
        estimates.append(odometry.process(frame.gray, frame.stamp_ns))
    return estimates


def vqf_tilt_deg(source: Source, last: Frame, up: Floats) -> str:
    """It runs over the same samples, and is given the true extrinsic rotation."""
    if not find_spec("vqf") or source.gyro.R_camera_gyro is None:
        return ""
    from vqf import VQF

    imu, first_ns = source.gyro, next(source.stamps_ns())
    rows = (imu.stamps_ns >= first_ns - 0.26e9) & (imu.stamps_ns <= last.stamp_ns)
    vqf = VQF(np.median(np.diff(imu.stamps_ns)) * 1e-9)
    w, x, y, z = vqf.updateBatch(imu.rates[rows].copy(), imu.accelerations[rows].copy())["quat6D"][
        -1
    ]
    found = imu.R_camera_gyro @ Rotation.from_quat((x, y, z, w)).as_matrix()[2]
    return f"{np.degrees(np.arccos(found @ up)):.2f}"


def gravity() -> None:
    table = [
        [
            "Tilt, degrees",
            "At the end",
            "Its sigma",
            "Worst in the last third",
            "At the end, without lines",
            "VQF",
            "Two later starts, at the end",
            "Their worst, in sigmas",
        ]
    ]
    for name in ("MH_05", "V1_01 static", "flight", "flight:7", "drive", "drive:7", "highway"):
        frames = list((source := Source(location(name), SourceOptions(imu="auto"))).frames())
        ups = UPS.get(name, -Y) @ Clip(source.camera, frames).truth
        tilts = tilts_deg(with_imu(source, frames), ups)
        with without_lines():
            alone = tilts_deg(with_imu(source, frames), ups)
        figures = *tilts[-1], tilts[-len(frames) // 3 :, 0].max(), alone[-1, 0]
        row = [name, *(f"{x:.2f}" for x in figures), vqf_tilt_deg(source, frames[-1], ups[-1])]
        firsts = len(frames) // 8, len(frames) // 3
        later = [tilts_deg(with_imu(source, frames[k:]), ups[k:]) for k in firsts]
        errors, sigmas = np.vstack(later).T
        ends = ", ".join(f"{each[-1, 0]:.2f}" for each in later)
        table.append([*row, ends, f"{(errors / sigmas).max():.1f}"])
    print(markdown(table), end="\n\n")


def restart() -> None:
    """The first run sees the even frames. The second sees the odd ones, from another start, and is
    compared with the first run's last orientation, carried on by the true step."""
    table = [
        [
            "Start",
            "Found after, s",
            "Off after 2 s",
            "Off, median from then on",
            "In another place's map",
        ]
    ]
    for name in ("kitchen", "bedroom", "MH_05"):
        clip = Clip.load(CLIPS[name])
        with tempfile.TemporaryDirectory() as folder:
            own, other = Path(folder, "own"), Path(folder, "other")
            first = mapped(_save(replace(clip, frames=clip.frames[::2]), own))
            _save(mirrored(Clip.load(CLIPS["office"])), other)
            for share in (0.1, 0.25, 0.4):
                rows = np.arange(round(share * len(first)), len(first) - 1)
                second = replace(clip, frames=[clip.frames[2 * k + 1] for k in rows])
                runs = [
                    second.run(lambda camera, f=f: RotationOdometry(camera, map_file=f))
                    for f in (own, other)
                ]
                found, elsewhere = (
                    np.array([e.map_covariance.trace() < 0.1 for e in run]) for run in runs
                )
                expected = (
                    first[rows] @ np.swapaxes(clip.truth[2 * rows], 1, 2) @ clip.truth[2 * rows + 1]
                )
                errors = angles_deg(mapped(runs[0]), expected)
                seconds = (
                    np.array([f.stamp_ns - second.frames[0].stamp_ns for f in second.frames]) / 1e9
                )
                later = errors[seconds >= min(2, seconds[-1])]
                when = f"{seconds[found.argmax()]:.2f}" if found.any() else "never"
                table.append(
                    [
                        f"{name}, {share:.0%}",
                        when,
                        f"{later[0]:.2f}",
                        f"{np.median(later):.2f}",
                        "found" if elsewhere.any() else "unknown",
                    ]
                )
    print(markdown(table), end="\n\n")


def light() -> None:
    """The second runs see the first run's frames in other light, for 35 frames from four starts."""
    table = [["Found in a map from good light", *LIGHTS]]
    for name in ("kitchen", "office", "bedroom", "MH_05", "KITTI 07"):
        clip = Clip.load(CLIPS[name])
        clip, row = replace(clip, frames=clip.frames[:120]), [name]
        with tempfile.TemporaryDirectory() as folder:
            first = mapped(_save(clip, file := Path(folder, "map")))
            for change in LIGHTS.values():
                frames, errors = relit(clip, change).frames, []
                for end in np.linspace(36, len(frames), 4).astype(int):
                    second = replace(clip, frames=frames[end - 35 : end])
                    last = second.run(partial(RotationOdometry, map_file=file))[-1]
                    if last.map_covariance.trace() < 0.1:
                        errors.append(angles_deg(last.R_map_camera, first[end - 1]))
                row.append(f"{len(errors)} of 4, within {max(errors):.1f}" if errors else "never")
        table.append(row)
    print(markdown(table), end="\n\n")


def _save(clip: Clip, file: Path) -> list[Estimate]:
    odometry = RotationOdometry(clip.camera)
    estimates = clip.run(lambda _: odometry)
    odometry.save_map(file)
    return estimates


def cost() -> None:
    """A frame's mean time with lines and gravity over that without, in turns by frame."""
    warm_up(Config(), True)
    ratios = {}
    for name, imu in (*((name, "") for name in CLIPS), ("MH_05", "auto"), ("bedroom", "auto")):
        source, seconds = Source(CLIPS[name], SourceOptions(imu=imu)), np.zeros(2)
        systems = [RotationOdometry(source.camera) for _ in seconds]
        systems[1]._estimator.map._directions.add_view = lambda *_: iter(())
        for number, frame in enumerate(list(source.frames())):
            for k in (0, 1)[:: 1 if number % 2 else -1]:
                began = time.perf_counter()
                for sample in frame.gyro:
                    systems[k].add_gyro(*sample[: 3 - k])
                systems[k].process(frame.gray, frame.stamp_ns)
                seconds[k] += (time.perf_counter() - began) * (number > 0)
        ratios[name + " with its IMU" * bool(imu)] = seconds[0] / seconds[1]
    print(
        "A frame's time, over that without:", ", ".join(f"{k} {x:.2f}" for k, x in ratios.items())
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in (lines, walk, gravity, restart, light, cost):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
