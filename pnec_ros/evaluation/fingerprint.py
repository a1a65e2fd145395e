"""A digest of all that a sequence's results depend on, to tell whether stored ones still hold."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pnec_ros.base.errors import InputError
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.source import load_recording


def fingerprint(sequence: Path, options: SourceOptions) -> str:
    """Our code and the files that the options name count by their content. So do the sequence's
    calibration and ground truth, which a data set may keep outside its folder. The sequence's own
    files count by their size and time of change."""
    digest = hashlib.sha256()
    named = (options.calib, options.mask, options.truth, options.imu)
    code = sorted(Path(__file__).parents[1].rglob("*.py"))
    for file in _files([*code, *(Path(name).expanduser() for name in named)]):
        with file.open("rb") as stream:
            while block := stream.read(1 << 20):
                digest.update(block)
    for file in _files([sequence, *sorted(sequence.rglob("*"))]):
        digest.update(repr((file.name, file.stat().st_size, file.stat().st_mtime_ns)).encode())
    with suppress(InputError):  # The run itself reports what is missing or damaged.
        recording = load_recording(sequence, options)
        if not options.truth and (truth := recording.truth()):
            digest.update(truth.stamps_ns.tobytes() + truth.poses.tobytes())
        if first := next(recording.images(), None):
            height, width = first[1]().shape
            digest.update(repr(recording.calibration(width, height)).encode())
    return digest.hexdigest()[:16]


def _files(paths: Iterable[Path]) -> list[Path]:
    """`os.path.isfile`, unlike `Path.is_file`, takes a list of numbers as a name that is absent."""
    return [path for path in paths if os.path.isfile(path)]
