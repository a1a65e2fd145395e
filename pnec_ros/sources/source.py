"""Opens whatever the user names, and streams its frames."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

from pnec_ros.geometry.arrays import Floats, Gray
from pnec_ros.sources import euroc, folder, kitti, kitti_raw, tum, video
from pnec_ros.sources.bags import loader as bags
from pnec_ros.sources.calibration_files import read_calibration
from pnec_ros.sources.errors import InputError
from pnec_ros.sources.images import read_mask
from pnec_ros.sources.options import RENDERED, SourceOptions
from pnec_ros.sources.recording import Recording, Shot, natural_order
from pnec_ros.sources.rendered import loader as rendered
from pnec_ros.sources.trajectory import Trajectory, read_trajectory

CAMERA_FRAME = "camera_optical"
LOADERS: tuple[ModuleType, ...] = (kitti, kitti_raw, euroc, tum, bags, video, folder)
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Frame:
    stamp_ns: int
    gray: Gray
    T_world_camera: Floats | None
    """The ground truth, where there is any."""


class Source:
    """A recording with the user's options applied. Bad input raises `InputError`."""

    def __init__(self, location: str | Path, options: SourceOptions | None = None) -> None:
        self.options = options = options or SourceOptions()
        self._recording = recording = load_recording(location, options)
        self.location = str(location if recording.synthetic else Path(location).absolute())
        self.name, self.synthetic = recording.name, recording.synthetic
        self.count = len(
            range(recording.count)[options.start : options.stop or None : options.stride]
        )
        first = next(self._images(), None)
        if first is None:
            raise InputError(
                f"{self.name} has {recording.count} frames, and none within --start and --stop; "
                "widen them"
            )
        height, width = first[1].shape
        if options.calib:
            rectified = (
                recording.rectified if options.rectified == "auto" else options.rectified == "true"
            )
            calibration = read_calibration(options.calib, max(options.camera, 0), rectified)
        else:
            calibration = recording.calibration(width, height)
        self.camera = calibration.camera(width, height)
        self.mask = read_mask(Path(options.mask)) if options.mask else None
        if self.mask is not None and self.mask.shape != (height, width):
            raise InputError(
                f"the images are {width} x {height}, but the mask is {self.mask.shape[1]} x "
                f"{self.mask.shape[0]}; resize it"
            )
        self.truth = self._read_truth()
        log.info(
            f"{self.name}: {self.count} frames of {width} x {height}, using {calibration.origin}"
        )

    def about(self) -> dict[str, Any]:
        """For the result files."""
        return {"source": self.name, "location": self.location, "synthetic": self.synthetic}

    def frames(self) -> Iterator[Frame]:
        """The next image is decoded on a second thread. A fault is raised after the good frames."""
        frames = self._frames()
        with ThreadPoolExecutor(1) as decoder:
            ahead = decoder.submit(next, frames, None)
            while (frame := ahead.result()) is not None:
                ahead = decoder.submit(next, frames, None)
                yield frame

    def stamps_ns(self) -> Iterator[int]:
        return (stamp_ns for stamp_ns, _ in self._shots())

    def _shots(self) -> Iterator[Shot]:
        return islice(
            self._recording.shots(),
            self.options.start,
            self.options.stop or None,
            self.options.stride,
        )

    def _images(self) -> Iterator[tuple[int, Gray]]:
        last_ns, warned = None, False
        for stamp_ns, decode in self._shots():
            if stamp_ns != last_ns:
                yield stamp_ns, decode()
            elif not warned:
                log.warning(f"frames that repeat a stamp are left out, the first at {stamp_ns} ns")
                warned = True
            last_ns = stamp_ns

    def _frames(self) -> Iterator[Frame]:
        for stamp_ns, gray in self._images():
            if gray.shape != (self.camera.height, self.camera.width):
                raise InputError(
                    f"the images change from {self.camera.width} x {self.camera.height} to "
                    f"{gray.shape[1]} x {gray.shape[0]}; run each part with --start and --stop"
                )
            yield Frame(stamp_ns, gray, self.truth.pose_at(stamp_ns) if self.truth else None)

    def _read_truth(self) -> Trajectory | None:
        given = self.options.truth
        if given == "none":
            return None
        if not given or (self._recording.has_topics and not Path(given).is_file()):
            return self._recording.truth()
        truth = read_trajectory(Path(given), self.options.truth_format)
        if isinstance(truth, Trajectory):
            return euroc.in_camera_frame(truth, Path(given), max(self.options.camera, 0))
        stamps = [stamp_ns for stamp_ns, _ in self._recording.shots()]
        if len(stamps) != len(truth):
            raise InputError(
                f"{given} has {len(truth)} poses without stamps for {len(stamps)} frames; "
                "keep one line per frame"
            )
        return Trajectory.of(stamps, truth)


def load_recording(location: str | Path, options: SourceOptions) -> Recording:
    if str(location).startswith(RENDERED):
        return rendered.load(str(location).removeprefix(RENDERED), options)
    path = Path(location).expanduser().absolute()
    path = path.parent if path.name == "metadata.yaml" else path
    try:
        if not path.exists():
            raise InputError(f"{location} does not exist; check the path")
        path = path.resolve() if path.name == ".." else path
        if loader := _loader(path):
            recording: Recording = loader.load(path, options)
            return recording
        if found := find_sequences(path):
            raise InputError(
                f"{location} holds {len(found)} sequences; name one, such as {found[0]}"
            )
    except OSError as error:
        raise InputError(
            f"{error.filename} cannot be read ({error.strerror}); check its permissions"
        ) from None
    raise InputError(
        f"{location} holds no images that we know of; name a bag, a video, a folder of images, "
        "or a KITTI, EuRoC or TUM sequence"
    )


def find_sequences(root: str | Path, depth: int = 4) -> list[Path]:
    """The sequences below a data set's root. A sequence itself has none."""
    root = Path(root).expanduser()
    if not depth or not root.is_dir() or _loader(root):
        return []
    children = natural_order(child for child in root.iterdir() if not child.name.startswith("."))
    return [
        sequence
        for child in children
        for sequence in (
            [child] if _loader(child) not in (None, folder) else find_sequences(child, depth - 1)
        )
    ]


def _loader(path: Path) -> ModuleType | None:
    return next((loader for loader in LOADERS if loader.matches(path)), None)
