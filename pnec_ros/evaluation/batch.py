"""Every sequence of a data set, on all cores, beside the paper's KITTI table."""

import logging
import os
from pathlib import Path
from typing import Any

from pnec_ros.base.errors import InputError, printable
from pnec_ros.base.parallel import in_parallel
from pnec_ros.base.tables import Table
from pnec_ros.config import Config
from pnec_ros.evaluation.fingerprint import fingerprint
from pnec_ros.evaluation.results import read_metrics
from pnec_ros.evaluation.run import run_source, settings_used
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import Source

PAPER_METHODS = ("MRO", "KLT-NEC", "KLT-PNEC")
# A sequence's frames, then RPE_1 and RPE_n in degrees for each method, from Muhle et al.
PAPER_KITTI = {
    "KITTI 00": (4541, (0.360, 8.670), (0.125, 5.922), (0.119, 3.429)),
    "KITTI 01": (1101, (0.290, 16.030), (0.695, 27.406), (0.782, 23.500)),
    "KITTI 02": (4661, (0.290, 16.030), (0.093, 6.693), (0.122, 9.687)),
    "KITTI 03": (801, (0.280, 5.470), (0.073, 2.728), (0.059, 1.411)),
    "KITTI 04": (271, (0.040, 1.080), (0.041, 0.619), (0.038, 0.463)),
    "KITTI 05": (2761, (0.250, 11.360), (0.079, 4.489), (0.070, 3.203)),
    "KITTI 06": (1101, (0.180, 4.720), (0.073, 3.162), (0.042, 2.322)),
    "KITTI 07": (1101, (0.280, 7.490), (0.105, 4.640), (0.074, 2.065)),
    "KITTI 08": (4071, (0.270, 9.210), (0.070, 5.523), (0.060, 3.347)),
    "KITTI 09": (1591, (0.280, 9.850), (0.088, 3.533), (0.080, 3.514)),
    "KITTI 10": (1201, (0.380, 13.250), (0.073, 3.959), (0.072, 4.094)),
}
log = logging.getLogger(__name__)


def run_sequences(
    sequences: list[Path], options: SourceOptions, config: Config, output: Path, video: Path | None
) -> list[dict[str, Any]]:
    """Each one's metrics. A sequence that is complete with this code, these settings and these
    inputs is not run again."""
    names = [path.name for path in sequences]
    if len(set(names)) < len(names):
        root = Path(os.path.commonpath(sequences))
        names = ["-".join(path.relative_to(root).parts) for path in sequences]
    folders = [output / name for name in names]
    done = {
        folder: metrics
        for path, folder in zip(sequences, folders, strict=True)
        if (metrics := read_metrics(folder)).get("complete")
        and (metrics.get("settings"), metrics.get("location"))
        == (settings_used(config, options), str(path.absolute()))
        and metrics.get("fingerprint") == fingerprint(path, options)
        and (not video or (folder / video.name).exists())
    }
    if done:
        log.info(f"Keeping the {len(done)} sequences that are complete in {output}")
    jobs = [
        (path, options, config, folder, video)
        for path, folder in zip(sequences, folders, strict=True)
        if folder not in done
    ]
    done.update(zip((job[3] for job in jobs), in_parallel(_run_one, jobs, "sequence"), strict=True))
    return [done[folder] for folder in folders]


def _run_one(
    path: Path, options: SourceOptions, config: Config, folder: Path, video: Path | None
) -> dict[str, Any]:
    try:
        return run_source(
            Source(path, options),
            config,
            folder,
            video and folder / video.name,
            progress=False,
            map_file=None,
            fingerprint=fingerprint(path, options),
        )
    except InputError as error:
        return {
            "source": printable(path.name),
            "frames": 0,
            "lost_frames": 0,
            "rpe_1_deg": None,
            "rpe_n_deg": None,
            "fault": str(error),
        }


def sequence_table(runs: list[dict[str, Any]]) -> Table:
    papers = (
        [f"{method} (paper)" for method in PAPER_METHODS]
        if any(run["source"] in PAPER_KITTI for run in runs)
        else []
    )
    table: list[list[object]] = [
        ["Sequence", "Frames", "Lost", "RPE_1 deg", "RPE_n deg", *papers, "Note"]
    ]
    for run in runs:
        ours = [
            "" if run[name] is None else f"{run[name]:.4f}" for name in ("rpe_1_deg", "rpe_n_deg")
        ]
        theirs = [""] * len(papers)
        note = "no ground truth" if run["rpe_1_deg"] is None else ""
        if run["fault"]:
            note = "incomplete"
        elif run["source"] in PAPER_KITTI:
            length, *figures = PAPER_KITTI[run["source"]]
            if run["frames"] == length:
                theirs = [f"{rpe_1:.3f} / {rpe_n:.3f}" for rpe_1, rpe_n in figures]
            else:
                note = f"excerpt of {length} frames: not comparable"
        table.append([run["source"], run["frames"], run["lost_frames"], *ours, *theirs, note])
    return table
