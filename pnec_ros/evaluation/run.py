"""One source through the odometry, into a result folder."""

import logging
from contextlib import ExitStack
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from pnec_ros.base.errors import InputError
from pnec_ros.config import Config
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.evaluation.folders import keep_earlier
from pnec_ros.evaluation.results import ResultWriter
from pnec_ros.evaluation.video import open_video
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.inertial.report import describe
from pnec_ros.mapping.map_keeper import MapKeeper
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import Source
from pnec_ros.tracking.drawing import draw_axes, draw_tracks
from pnec_ros.warm_up import warm_up

INTERRUPTED = "the run was interrupted"
PICTURE_FRAME = 20
"""The report shows this frame, by which the tracks have settled, or the last before it."""
log = logging.getLogger(__name__)


def settings_used(config: Config, options: SourceOptions) -> dict[str, Any]:
    return {**asdict(config), "source": asdict(options)}


def run_source(
    source: Source,
    config: Config,
    folder: Path,
    video_path: Path | None = None,
    progress: bool = True,
    map_file: Path | None = None,
    **extras: str,
) -> dict[str, Any]:
    """The metrics. A fault in the source, or Ctrl-C, ends the run and is named in them.

    `extras` are stored with the metrics.
    """
    keeper = MapKeeper(map_file) if map_file else None
    warm_up(config, bool(source.gyro))
    gyro = Gyro(source.gyro.R_camera_gyro, source.gyro.offset_s) if source.gyro else None
    odometry = CheckedOdometry(
        source.camera, config, source.mask, gyro, keeper.stored if keeper else None
    )
    the_map = odometry.estimator.map
    results = ResultWriter(folder, source.camera_yaml())
    fault = None
    shown = None
    first_loss, measured = "", False
    with ExitStack() as cleanup:
        if video_path:
            keep_earlier(video_path.parent, (video_path.name,))
            video = open_video(
                video_path, _frame_rate(source), source.camera.width, source.camera.height
            )
            cleanup.callback(video.release)
        try:
            for frame in tqdm(
                source.frames(), source.name, source.count, unit="frame", disable=not progress
            ):
                previous = odometry.tracks
                for sample in frame.gyro:
                    odometry.add_gyro(*sample)
                estimate = odometry.process(frame.gray, frame.stamp_ns)
                if keeper:
                    keeper.update(the_map)
                row = results.add(estimate)
                measured |= estimate.status.good
                results.add_details(row, estimate)
                if estimate.reason and not first_loss:
                    first_loss = f"Frame {row} is the first that is lost: {estimate.reason}"
                if frame.T_world_camera is not None:
                    results.add_truth(row, frame.T_world_camera)
                assert odometry.tracks is not None
                drawn = video_path or row <= PICTURE_FRAME
                inlier_ids = odometry.estimator.front_end.inlier_ids() if drawn else None
                if row <= PICTURE_FRAME:
                    shown = (frame.gray, odometry.tracks, previous, source.name, inlier_ids)
                if video_path:
                    image = draw_tracks(
                        frame.gray,
                        odometry.tracks,
                        previous,
                        f"{source.name} | {estimate.status}",
                        inlier_ids,
                    )
                    draw_axes(image, estimate.R_world_camera)
                    video.write(image)
        except InputError as error:
            fault = str(error)
        except KeyboardInterrupt:
            fault = INTERRUPTED
    if not (fault or measured):
        fault = f"no rotation was measured; {first_loss or 'give two frames or more'}"
    if unsaved := keeper.save(the_map) if keeper else "":
        fault = fault or (keeper.trouble if keeper else None) or None
    about = {
        **source.about(),
        "settings": settings_used(config, source.options),
        "notes": [*odometry.notes(), *filter(None, [unsaved])],
        "first_loss": first_loss,
        "gyro": describe(gyro) if gyro else "",
        **extras,
    }
    return results.finish(
        about, fault, draw_tracks(*shown) if shown else None, the_map.keyframes(), the_map.state()
    )


def _frame_rate(source: Source) -> float:
    steps_ns = np.diff(list(islice(source.stamps_ns(), 10)))
    return (
        float(np.clip(round(1e9 / max(np.median(steps_ns), 1)), 1, 120)) if len(steps_ns) else 10.0
    )
