"""Opens whatever the user names, and streams its frames."""

import logging
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.base.errors import InputError, printable
from pnec_ros.calibration.camera_info import Calibration, NoCalibration
from pnec_ros.calibration.files import read_calibration
from pnec_ros.calibration.self_calibration import HOW_TO_MOVE, SelfCalibration, Unobservable
from pnec_ros.calibration.self_calibration import calibrate as calibrate_footage
from pnec_ros.calibration.writer import camera_yaml
from pnec_ros.config import Config
from pnec_ros.geometry.camera import Camera
from pnec_ros.inertial.alignment import search_centre_s
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.sources import folder, layout, rendered, video
from pnec_ros.sources.bags import loader as bags
from pnec_ros.sources.datasets import euroc, kitti, kitti_raw, tum
from pnec_ros.sources.images import read_mask
from pnec_ros.sources.imu.finding import find_imu, started_together
from pnec_ros.sources.imu.recorded import RecordedGyro, Sample
from pnec_ros.sources.options import RENDERED, SourceOptions
from pnec_ros.sources.recording import LazyImage, Recording, natural_order
from pnec_ros.sources.stretches import calibration_frames
from pnec_ros.sources.tags import quarter_turns
from pnec_ros.sources.trajectory import Trajectory, read_trajectory
from pnec_ros.warm_up import compile_kernels

CAMERA_FRAME, GYRO_FRAME = "camera_optical", "gyro"
READ_AHEAD = 6
GYRO_LEAD_NS = 260_000_000
"""Its clock may be up to 0.2 s from the camera's."""
FEWEST_TO_CALIBRATE = 30
GIVE_ONE = 'give one with --calib (calib:= in a launch): a file, or "fx fy cx cy"'
LOADERS: tuple[ModuleType, ...] = (kitti, kitti_raw, euroc, tum, bags, video, folder)
QUARTER_TURN = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
"""What np.rot90 does to the camera's axes."""
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Frame:
    stamp_ns: int
    gray: Gray
    T_world_camera: Floats | None
    """The ground truth, where there is any."""
    gyro: Sequence[Sample] = ()
    """The samples since the last frame's, which run a little ahead of the image."""


class Source:
    """A recording with the user's options applied. Bad input raises `InputError`."""

    def __init__(
        self, location: str | Path, options: SourceOptions | None = None, calibrate: bool = False
    ) -> None:
        """A source without a calibration gets one from its footage. With `calibrate`, any does."""
        self.options = options = options or SourceOptions()
        self._recording = recording = load_recording(location, options)
        self.location = str(location if recording.synthetic else Path(location).absolute())
        self.name = printable(recording.name)
        self.synthetic = recording.synthetic
        self.count = len(options.chosen_frames(recording.count))
        self._quarter_turns = 0
        first = next(self._images(), None)
        if first is None:
            raise InputError(
                f"{self.name} has {recording.count} frames, and none within --start and --stop; "
                "widen them"
            )
        self._quarter_turns = quarter_turns(recording.turn_deg, options, *first[1].shape)
        height, width = np.rot90(first[1], self._quarter_turns).shape
        self.mask = read_mask(Path(options.mask)) if options.mask else None
        if self.mask is not None and self.mask.shape != (height, width):
            raise InputError(
                f"the images are {width} x {height}, but the mask is {self.mask.shape[1]} x "
                f"{self.mask.shape[0]}; resize it"
            )
        self.gyro: RecordedGyro | None = None
        gyro = find_imu(Path(self.location), recording, options) if options.imu else None
        if gyro and gyro.R_camera_gyro is not None:
            upright = np.linalg.matrix_power(QUARTER_TURN, self._quarter_turns % 4)
            gyro = replace(gyro, R_camera_gyro=upright @ gyro.R_camera_gyro)
        if gyro and (calibrate or not options.calib):
            self._use_gyro(gyro)
        self.stated: Camera | None = None
        """The source's own camera, or the user's."""
        self.found: SelfCalibration | None = None
        calibration = self._calibration(width, height, calibrate)
        self.camera = calibration.camera(width, height)
        if (peculiarity := calibration.peculiarity(width, height)) and recording.pixel_aspect == 1:
            log.warning(peculiarity)
        if gyro := self.gyro or gyro:
            given = calibration.R_camera_gyro
            extrinsic = gyro.R_camera_gyro if given is None else given
            self._use_gyro(
                replace(gyro, R_camera_gyro=extrinsic, offset_s=calibration.gyro_offset_s)
            )
            calibration = replace(calibration, R_camera_gyro=extrinsic)
        self.calibration = calibration
        self.truth = self._read_truth()
        log.info(
            f"{self.name}: {self.count} frames of {width} x {height}, using {calibration.origin}"
        )

    def _calibration(self, width: int, height: int, calibrate: bool) -> Calibration:
        options, recording, lack = self.options, self._recording, ""
        try:
            if options.calib:
                auto = options.rectified == "auto"
                rectified = recording.rectified if auto else options.rectified == "true"
                stated = read_calibration(options.calib, max(options.camera, 0), rectified)
            else:
                stated = recording.calibration(width, height)
            self.stated = stated.camera(width, height)
            if (
                not stated.intrinsics
                and layout.other_layout(self._typical_image()) == layout.DUAL_FISHEYE
            ):
                raise InputError(f"{self.name}: {layout.DUAL_FISHEYE}")
            if not calibrate:
                return stated
        except InputError as error:
            if not calibrate and (options.calib or not isinstance(error, NoCalibration)):
                raise
            lack = error.cause if isinstance(error, NoCalibration) else str(error)
        typical = self._typical_image()
        if not calibrate and layout.is_panorama(typical):
            return Calibration("the full panorama that they seem to be", ())
        if (other := layout.other_layout(typical)) == layout.DUAL_FISHEYE and self.mask is None:
            raise InputError(f"{self.name}: {other}")
        try:
            self.found = self._calibrate(width * height, lack)
        except Unobservable as declined:
            if other:
                raise InputError(f"{self.name}: {other}") from None
            if calibrate:
                raise
            raise InputError(f"{lack}, and {declined}. Or {GIVE_ONE}") from None
        if other and self.mask is None:
            log.warning(f"it seems that {other}")
        return self.found.calibration()

    def _typical_image(self) -> Gray:
        """The one with the most contrast among the first few, since a video may fade in."""
        decoded: list[Gray] = []
        with suppress(InputError):
            decoded.extend(decode() for _, decode in islice(self._lazy_images(), 0, 50, 12))
        return np.rot90(max(decoded, key=lambda gray: gray[::8, ::8].std()), self._quarter_turns)

    def _calibrate(self, pixels: int, lack: str) -> SelfCalibration:
        if self.count < FEWEST_TO_CALIBRATE:
            raise Unobservable(f"{self.count} frames are too few to calibrate from; {HOW_TO_MOVE}")
        if lack:
            log.info(f"Calibrating from the footage: {lack}")
        compile_kernels(Config(), bool(self.gyro))
        gyro = Gyro() if self.gyro else None
        wanted = self.options.chosen_frames(self._recording.count)
        frames, count = calibration_frames(self._recording, wanted, pixels)

        def with_samples() -> Iterator[tuple[int, Gray]]:
            sent, last_ns = None, 0
            with suppress(InputError):  # The run reports the damage, when it gets there.
                for stamp_ns, gray in frames:
                    samples, sent = self._samples(
                        stamp_ns, sent if stamp_ns < last_ns + 10**9 else None
                    )
                    for sample_ns, rate, _ in samples if gyro else ():
                        gyro.samples.add(sample_ns, *rate)  # type: ignore[union-attr]
                    last_ns = stamp_ns
                    if gray.size == pixels:
                        yield stamp_ns, np.rot90(gray, self._quarter_turns)

        return calibrate_footage(
            with_samples(), count, self.mask, gyro, self._recording.pixel_aspect
        )

    def about(self) -> dict[str, Any]:
        """For the result files."""
        return {
            "source": self.name,
            "location": self.location,
            "synthetic": self.synthetic,
            "self_calibrated": self.found is not None,
        }

    def camera_yaml(self) -> str | None:
        """If the calibration is from the footage."""
        return camera_yaml(self.found.calibration()) if self.found else None

    def frames(self) -> Iterator[Frame]:
        """A second thread decodes the next few images. A fault is raised after the good frames."""
        frames = self._frames()
        with ThreadPoolExecutor(1) as decoder:
            ahead = deque(decoder.submit(next, frames, None) for _ in range(READ_AHEAD))
            while (frame := ahead.popleft().result()) is not None:
                ahead.append(decoder.submit(next, frames, None))
                yield frame

    def stamps_ns(self) -> Iterator[int]:
        return (stamp_ns for stamp_ns, _ in self._lazy_images())

    def _lazy_images(self) -> Iterator[LazyImage]:
        return islice(
            self._recording.images(),
            self.options.start,
            self.options.stop or None,
            self.options.stride,
        )

    def _images(self) -> Iterator[tuple[int, Gray]]:
        last_ns, warned = None, False
        for stamp_ns, decode in self._lazy_images():
            if stamp_ns != last_ns:
                yield stamp_ns, np.ascontiguousarray(np.rot90(decode(), self._quarter_turns))
            elif not warned:
                log.warning(f"frames that repeat a stamp are left out, the first at {stamp_ns} ns")
                warned = True
            last_ns = stamp_ns

    def _frames(self) -> Iterator[Frame]:
        sent = None
        for stamp_ns, gray in self._images():
            if gray.shape != (self.camera.height, self.camera.width):
                raise InputError(
                    f"the images change from {self.camera.width} x {self.camera.height} to "
                    f"{gray.shape[1]} x {gray.shape[0]}; run each part with --start and --stop"
                )
            samples, sent = self._samples(stamp_ns, sent)
            yield Frame(
                stamp_ns, gray, self.truth.pose_at(stamp_ns) if self.truth else None, samples
            )

    def _samples(self, stamp_ns: int, sent: int | None) -> tuple[list[Sample], int]:
        """Those that a frame adds to the `sent` ones, and how many are sent then."""
        if not (gyro := self.gyro):
            return [], 0
        stamp_ns += round(1e9 * search_centre_s(gyro.offset_s))
        first, end = self._gyro_clock.searchsorted(
            (stamp_ns - GYRO_LEAD_NS, stamp_ns + GYRO_LEAD_NS)
        )
        rows = slice(first if sent is None else sent, max(end + 1, sent or 0))
        return gyro.samples(rows), rows.stop

    def _use_gyro(self, gyro: RecordedGyro) -> None:
        self.gyro = started_together(gyro, self._recording)
        self._gyro_clock = np.maximum.accumulate(self.gyro.stamps_ns)

    def _read_truth(self) -> Trajectory | None:
        given = self.options.truth
        if given == "none":
            return None
        if not given or (self._recording.has_topics and not Path(given).is_file()):
            return self._recording.truth()
        truth = read_trajectory(Path(given), self.options.truth_format)
        if isinstance(truth, Trajectory):
            return euroc.in_camera_frame(truth, Path(given), max(self.options.camera, 0))
        stamps = [stamp_ns for stamp_ns, _ in self._recording.images()]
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
