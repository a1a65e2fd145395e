"""Finds the IMU that --imu asks for, and puts it on the images' clock."""

import logging
from dataclasses import replace
from pathlib import Path

from pnec_ros.base.errors import InputError
from pnec_ros.inertial.alignment import search_centre_s
from pnec_ros.sources import video
from pnec_ros.sources.imu.log_file import read_log
from pnec_ros.sources.imu.recorded import RecordedGyro
from pnec_ros.sources.imu.telemetry import read_telemetry
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.recording import Recording

LOG_ENDINGS = (".gyro.csv", ".imu.csv", "_gyro.csv", "_imu.csv", ".gcsv", ".csv")
LOG_NAMES = ("gyro.csv", "imu.csv")
BINARY_LOGS = (".bbl", ".bfl", ".insv", ".360")
LATEST_START_NS, HOUR_NS = 10**9, 3600 * 10**9
log = logging.getLogger(__name__)


def find_imu(location: Path, recording: Recording, options: SourceOptions) -> RecordedGyro:
    given = Path(options.imu).expanduser()
    if given.is_file() or not (options.imu == "auto" or recording.has_topics):
        embedded = given.is_file() and given.suffix.lower() in (*video.SUFFIXES, *BINARY_LOGS)
        return read_telemetry(given) if embedded else read_log(given, options.imu_columns)
    if recording.gyro:
        return recording.gyro()
    stem, folder = (
        (location.with_suffix(""), location.parent) if location.is_file() else (location, location)
    )
    places = [Path(f"{stem}{ending}") for ending in LOG_ENDINGS]
    places += [each / name for each in (folder, location.parent) for name in LOG_NAMES]
    if file := next(filter(Path.is_file, places), None):
        return read_log(file, options.imu_columns)
    if location.is_file():
        return read_telemetry(location)
    raise InputError(
        f"{location} has no gyro that we know of; name a log with --imu (imu:= in a launch)"
    )


def started_together(gyro: RecordedGyro, recording: Recording) -> RecordedGyro:
    """A video has no clock of its own. A log that has one is taken to begin with the video, unless
    the calibration states an offset."""
    first_ns = int(gyro.stamps_ns[0]) if len(gyro.stamps_ns) else 0
    early = abs(first_ns) < LATEST_START_NS or -HOUR_NS < first_ns < 0
    near_offset = abs(first_ns - 1e9 * (gyro.offset_s or 0.0)) < HOUR_NS
    if recording.has_clock or early or (near_offset and search_centre_s(gyro.offset_s)):
        return gyro
    log.info(
        f"The gyro's log begins at {first_ns / 1e9:.3f} s, which is taken for the first frame's "
        "time; if it is not within 0.2 s of that, state gyro_offset_s in the calibration"
    )
    return replace(gyro, stamps_ns=gyro.stamps_ns - first_ns)
