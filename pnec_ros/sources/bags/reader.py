"""One face for every kind of bag, whole or damaged."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from pnec_ros.sources.bags import salvage
from pnec_ros.sources.errors import InputError, one_line
from pnec_ros.sources.recording import natural_order

SUFFIXES = (".bag", ".bag.active", ".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
TF = "tf2_msgs/msg/TFMessage"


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
        self._parts = [path] if (path / "metadata.yaml").exists() else self._files
        self._damage: str | None = None
        try:
            for reader in self._readers():
                if not self._ros1:
                    self.notes.update(reader.storage.metadata.custom or {})
                for connection in reader.connections:
                    self._note(connection.topic, connection.msgtype, connection.msgcount)
        except Exception as error:  # rosbags lets errors of SQLite, struct and zstd through.
            self._damage = one_line(error)
            self._survey_damaged()

    def topics(self, *types: str) -> list[str]:
        return sorted(
            topic for topic, kind in self.types.items() if kind in types and self.counts[topic]
        )

    def records(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Topic, time of recording and data. A damaged bag raises after its last good record."""
        try:
            if self._damage:
                for file in self._files:
                    yield from (
                        (t, time, data) for t, _, time, data in salvage.records(file) if t in topics
                    )
                raise self._fault(self._damage)
            for reader in self._readers():
                if connections := [each for each in reader.connections if each.topic in topics]:
                    for connection, time_ns, data in reader.messages(connections):
                        yield connection.topic, time_ns, data
        except Exception as error:
            raise self._fault(self._damage or one_line(error)) from None

    def decode(self, topic: str, data: bytes) -> Any:
        store = typestore(self._ros1)
        try:
            return (store.deserialize_ros1 if self._ros1 else store.deserialize_cdr)(
                data, self.types[topic]
            )
        except Exception:
            raise self._fault(f"a message on {topic} is corrupt") from None

    def _readers(self) -> Iterator[Any]:
        for part in self._parts:
            with rosbag1.Reader(part) if self._ros1 else rosbag2.Reader(part) as reader:
                yield reader

    def _note(self, topic: str, kind: str, count: int) -> None:
        self.types[topic] = TF if kind == "tf/msg/tfMessage" else kind
        self.counts[topic] += count

    def _survey_damaged(self) -> None:
        self.counts.clear()
        with suppress(Exception):  # `records` reports it, after the good part.
            for file in self._files:
                for topic, kind, _, _ in salvage.records(file):
                    self._note(topic, kind, 1)
        if not self.counts:
            raise self._fault(self._damage or "")

    def _fault(self, cause: str) -> InputError:
        return InputError(
            f"the bag {self.path} is damaged or cut short ({cause}); copy it again, or reindex it"
        )
