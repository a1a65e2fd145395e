"""A bag as a recording: its image topic and that topic's CameraInfo."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from pnec_ros.base.arrays import Gray
from pnec_ros.base.errors import InputError, suggestion
from pnec_ros.calibration.camera_info import (
    Calibration,
    NoCalibration,
    from_camera_info,
    is_rectified,
    lens_changed,
)
from pnec_ros.sources.bags.gyro import read_imu
from pnec_ros.sources.bags.reader import BagReader, storage_files
from pnec_ros.sources.bags.truth import read_truth
from pnec_ros.sources.images import ImageDecoder
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.recording import LazyImage, Recording, no_calibration
from pnec_ros.sources.stamps import Stamps, header_stamp_ns

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
KITTI_LEFT_GRAY = re.compile(r"camera_gr[ae]y_left/|camera/left/gr[ae]y|gr[ae]y/left/")


def matches(path: Path) -> bool:
    """Several files are one bag if they differ only in the number that a split gave them."""
    names = {
        re.sub(r"(_[-\d]{19})?_\d+$", "", file.name.partition(".")[0])
        for file in storage_files(path)
    }
    alone = len(names) == 1 and not (path.is_dir() and any(path.glob("*/metadata.yaml")))
    return alone or (path / "metadata.yaml").exists()


def load(path: Path, options: SourceOptions) -> Recording:
    bag = BagReader(path)
    topic = _image_topic(bag, options.topic)

    def images() -> Iterator[LazyImage]:
        decoder = ImageDecoder()

        def decode(message: Any) -> Gray:
            try:
                return decoder.message(message)
            except InputError as error:
                raise InputError(f"{path}, {topic}: {error}") from None

        used: Any = None
        stamps = Stamps.for_recording(_first_stamps(bag, topic))
        for number, (time_ns, data, info) in enumerate(with_infos()):
            if number >= options.start and info is not None:
                used = info if used is None else used
                if _lens_changed(used, info):
                    raise InputError(
                        f"the CameraInfo of {path} changes at frame {number}; run each part by "
                        f"itself, the next with --start {number}"
                    )
            message = bag.decode(topic, data)
            yield stamps.of(header_stamp_ns(message), time_ns), partial(decode, message)

    def with_infos() -> Iterator[tuple[int, bytes, Any]]:
        """Each image's time and data, with the latest CameraInfo, if that is what is used."""
        topics, info = [topic], None
        with suppress(NoCalibration):
            topics += [] if options.calib else [_info_topic(bag, topic)]
        for name, time_ns, data in bag.records(topics):
            if name == topic:
                yield time_ns, data, info
            else:
                info = bag.decode(name, data)

    def calibration(width: int, height: int) -> Calibration:
        info_topic = _info_topic(bag, topic)
        rectified = is_rectified(options.rectified, topic, (width, height))
        infos = (info for _, _, info in islice(with_infos(), options.start, None) if info)
        info = next(infos, None) or _first(bag, info_topic)
        stated = from_camera_info(info, info_topic, rectified, (width, height))
        for name in ("readout_s", "focal_sigma"):
            with suppress(KeyError, TypeError, ValueError):
                stated = replace(stated, **{name: float(bag.notes[name])})  # type: ignore[arg-type]
        return stated

    return Recording(
        bag.notes.get("name", path.name),
        bag.counts[topic],
        images,
        calibration,
        lambda: read_truth(bag, _first(bag, topic).header.frame_id, options),
        rectified=is_rectified("auto", topic, (0, 0)),
        synthetic=bag.notes.get("synthetic") == "true",
        has_topics=True,
        gyro=lambda: read_imu(bag, options.imu, _first(bag, topic).header.frame_id),
    )


def _lens_changed(before: Any, after: Any) -> bool:
    with suppress(NoCalibration):  # A CameraInfo that is all zero states no other lens.
        return lens_changed(
            *(from_camera_info(each, "", False, (0, 0)) for each in (before, after))
        )
    return False


def _first_stamps(bag: BagReader, topic: str) -> list[int]:
    with suppress(InputError):  # Damage is reported when the images reach it.
        return [
            header_stamp_ns(bag.decode(topic, d)) for _, _, d in islice(bag.records([topic]), 2)
        ]
    return []


def _first(bag: BagReader, topic: str) -> Any:
    for _, _, data in bag.records([topic]):
        return bag.decode(topic, data)
    raise InputError(f"{bag.path} lists {topic} but holds none of it; reindex the bag")


def _image_topic(bag: BagReader, wanted: str) -> str:
    topics = bag.topics(*IMAGE_TYPES)
    if not topics:
        held = ", ".join(sorted(bag.types)) or "no topic at all"
        raise InputError(
            f"the bag {bag.path} has no images, only {held}; "
            "record an Image or CompressedImage topic"
        )
    if wanted:
        for topic in topics:
            if topic.lstrip("/") == wanted.lstrip("/"):
                return topic
        raise InputError(f"{bag.path} has no image topic {wanted}; {suggestion(wanted, topics)}")
    topics = [
        each for each in topics if each.removesuffix("/compressed") not in set(topics) - {each}
    ]
    for choice in (topics, list(filter(KITTI_LEFT_GRAY.search, topics))):
        if len(choice) == 1:
            return choice[0]
    raise InputError(
        f"{bag.path} has several image topics; "
        f"choose one of {', '.join(topics)} with --topic (topic:= in a launch)"
    )


def _info_topic(bag: BagReader, image_topic: str) -> str:
    """The one beside the images, or the bag's only one if it has only one camera."""
    topics = bag.topics("sensor_msgs/msg/CameraInfo")
    namespace = image_topic.removesuffix("/compressed").rpartition("/")[0]
    for beside in (
        f"{image_topic}/camera_info",
        f"{namespace}/camera_info".lstrip("/"),
        f"{namespace}/camera_info",
    ):
        if beside in topics:
            return beside
    if len(topics) == 1 and len(bag.topics(*IMAGE_TYPES)) == 1:
        return topics[0]
    raise no_calibration(f"{bag.path} lacks {namespace}/camera_info, so {image_topic}")
