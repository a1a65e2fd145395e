"""Reads ROS 1 bags, ROS 2 bags and bare MCAP files through one interface, whole or damaged."""

import logging
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from pnec_ros.base.errors import InputError, one_line
from pnec_ros.base.text import read_yaml
from pnec_ros.sources.bags import salvage, unpacking
from pnec_ros.sources.recording import natural_order

SUFFIXES = (".bag", ".bag.active", ".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
TF = "tf2_msgs/msg/TFMessage"
log = logging.getLogger(__name__)


def storage_files(path: Path) -> list[Path]:
    files = path.iterdir() if path.is_dir() else [path]
    return natural_order(file for file in files if file.name.endswith(SUFFIXES) and file.is_file())


@cache
def typestore(ros1: bool) -> Typestore:
    """We read standard messages only, so a bag's own definitions are never needed."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if TF not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store


class BagReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.notes: dict[str, str] = {}
        """A ROS 2 bag's custom data."""
        self._files = storage_files(path)
        self._ros1 = any(file.suffix in (".bag", ".active") for file in self._files)
        self._damage: str | None = None
        self._plainly = False
        """rosbags refuses it, so it is read by `salvage`."""
        unpacking.limit_rosbags()
        self._unpack()
        promised = self._read_metadata()
        try:
            for reader in self._readers():
                for connection in reader.connections:
                    self._note(connection.topic, connection.msgtype, connection.msgcount)
        except unpacking.TooLarge as error:
            raise InputError(f"{self.path}: {error}") from None
        except Exception as error:  # rosbags lets errors of SQLite, struct and zstd through.
            self._survey_plainly(one_line(error))
        if self.counts.total() < promised:
            self._damage = self._damage or f"it holds {self.counts.total()} of {promised} messages"
        if self._damage and not self.counts.total():
            raise self._fault(self._damage)

    def topics(self, *types: str) -> list[str]:
        return sorted(
            topic for topic, kind in self.types.items() if kind in types and self.counts[topic]
        )

    def records(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Topic, time of recording and data. A damaged bag raises after its last good record."""
        try:
            for topic, time_ns, data in self._records(topics):
                yield topic, time_ns, data if self._ros1 else unpacking.message(data)
        except unpacking.TooLarge as error:
            raise InputError(f"{self.path}: {error}") from None
        except Exception as error:
            raise self._fault(self._damage or one_line(error)) from None
        if self._damage:
            raise self._fault(self._damage)

    def _records(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        if self._plainly:
            for file in self._files:
                yield from (
                    (t, ns, data) for t, _, ns, data in salvage.records(file) if t in topics
                )
            return
        for reader in self._readers():
            if connections := [each for each in reader.connections if each.topic in topics]:
                for connection, time_ns, data in reader.messages(connections):
                    yield connection.topic, time_ns, data

    def decode(self, topic: str, data: bytes) -> Any:
        store = typestore(self._ros1)
        try:
            return (store.deserialize_ros1 if self._ros1 else store.deserialize_cdr)(
                data, self.types[topic]
            )
        except Exception:
            raise self._fault(f"a message on {topic} is corrupt") from None

    def _readers(self) -> Iterator[Any]:
        for part in self._files:
            with rosbag1.Reader(part) if self._ros1 else rosbag2.Reader(part) as reader:
                yield reader

    def _note(self, topic: str, kind: str, count: int) -> None:
        topic = str(topic)  # Damage can turn it into bytes.
        self.types[topic] = TF if kind == "tf/msg/tfMessage" else kind
        self.counts[topic] += count

    def _unpack(self) -> None:
        """Once, into a folder that lasts as long as this reader."""
        if packed := [file for file in self._files if file.suffix == ".zstd"]:
            folder = Path(tempfile.mkdtemp())
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            plain = {file.name: file for file in self._files if file not in packed}
            plain |= {f.stem: unpacking.file(f, folder) for f in packed if f.stem not in plain}
            self._files = natural_order(plain.values())

    def _read_metadata(self) -> int:
        """Returns how many messages it promises. The storage tells all else, and more reliably."""
        if not (file := self.path / "metadata.yaml").exists():
            return 0
        try:
            metadata = read_yaml(file)["rosbag2_bagfile_information"]
            self.notes = dict(metadata.get("custom_data") or {})
            names = [
                Path(each).name.removesuffix(".zstd") for each in metadata["relative_file_paths"]
            ]
            found = {file.name: file for file in self._files}
            self._files = [found[name] for name in names if name in found] or self._files
            return int(metadata["message_count"])
        except (InputError, LookupError, TypeError, ValueError, AttributeError) as error:
            log.warning(f"{file} is left aside, and the storage is read alone: {one_line(error)}")
            return 0

    def _survey_plainly(self, refusal: str) -> None:
        """A ROS 2 bag that reads to its end is whole, whatever rosbags dislikes about it."""
        self.counts.clear()
        self._plainly = True
        self._damage = refusal if self._ros1 else None
        try:
            for file in self._files:
                for topic, kind, _, _ in salvage.records(file):
                    self._note(topic, kind, 1)
        except Exception as error:  # `records` reports it, after the good part.
            self._damage = str(error) if isinstance(error, unpacking.TooLarge) else refusal
        if not self.counts:
            self._damage = self._damage or refusal

    def _fault(self, cause: str) -> InputError:
        return InputError(
            f"the bag {self.path} is damaged or cut short ({cause}); copy it again, or reindex it"
        )
