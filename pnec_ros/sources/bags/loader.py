"""A bag as a recording: its image topic and that topic's CameraInfo."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pnec_ros.geometry.arrays import Gray
from pnec_ros.sources.bags.reader import BagReader, storage_files
from pnec_ros.sources.bags.truth import read_truth
from pnec_ros.sources.calibration import Calibration, from_camera_info, is_rectified
from pnec_ros.sources.errors import InputError, suggestion
from pnec_ros.sources.images import ImageDecoder, stamp_of
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.recording import Recording, Shot, no_calibration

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

    def shots() -> Iterator[Shot]:
        decoder = ImageDecoder()

        def decode(message: Any) -> Gray:
            try:
                return decoder.message(message)
            except InputError as error:
                raise InputError(f"{path}, {topic}: {error}") from None

        for _, time_ns, data in bag.records([topic]):
            message = bag.decode(topic, data)
            yield stamp_of(message, time_ns), partial(decode, message)

    def calibration(width: int, height: int) -> Calibration:
        info_topic = _info_topic(bag, topic)
        rectified = is_rectified(options.rectified, topic, (width, height))
        return from_camera_info(_first(bag, info_topic), info_topic, rectified, (width, height))

    return Recording(
        bag.notes.get("name", path.name),
        bag.counts[topic],
        shots,
        calibration,
        lambda: read_truth(bag, _first(bag, topic).header.frame_id, options),
        rectified=is_rectified("auto", topic, (0, 0)),
        synthetic=bag.notes.get("synthetic") == "true",
        has_topics=True,
    )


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
