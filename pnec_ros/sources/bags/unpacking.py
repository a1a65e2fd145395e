"""Unpacking, within limits that keep a small file from filling the memory or the disk."""

import bz2
import io
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import lz4.frame
import zstandard
from rosbags.rosbag1 import reader as rosbag1
from rosbags.rosbag2 import storage_mcap

from pnec_ros.base.errors import InputError

MAGIC = b"\x28\xb5\x2f\xfd"
MOST_MESSAGE_BYTES = 192 << 20
"""Of a message or a chunk. It holds the largest image that is read, in colour."""
MOST_RATIO = 200
"""A file may unpack to this many times its size, or to the size of a message."""


class TooLarge(InputError):
    """Over a limit, and so not to be salvaged."""


def _open_zstd(source: Any) -> Any:
    return zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)


_OPENERS: dict[str, Callable[[Any], Any]] = {
    "zstd": _open_zstd,
    "lz4": lz4.frame.open,
    "bz2": bz2.open,
}


def chunk(method: str, data: bytes, _stated_size: int = 0) -> bytes:
    """The size that a bag states is no promise."""
    unpacked = io.BytesIO()
    with _OPENERS[method](io.BytesIO(data)) as reader:
        while piece := reader.read(1 << 20):
            unpacked.write(piece)
            if unpacked.tell() > MOST_MESSAGE_BYTES:
                raise TooLarge(
                    f"a message or chunk unpacks to over {MOST_MESSAGE_BYTES >> 20} MiB, "
                    "the limit; record smaller images, or chunks"
                )
    return unpacked.getvalue()


def limit_rosbags() -> None:
    """It unpacks a chunk of any size, and has no setting for that."""
    for table in (rosbag1.decompressors, storage_mcap.DECOMPRESSORS):
        table.update({name: partial(chunk, name) for name in _OPENERS if name in table})


def message(data: bytes) -> bytes:
    """As it is, unless it is packed."""
    return chunk("zstd", data) if data[:4] == MAGIC else data


def file(packed: Path, folder: Path) -> Path:
    """Unpacks as much as is whole into the folder."""
    plain = folder / packed.stem
    limit = max(MOST_RATIO * packed.stat().st_size, MOST_MESSAGE_BYTES)
    limit = min(limit, shutil.disk_usage(folder).free // 2)
    with packed.open("rb") as source, plain.open("wb") as out, suppress(zstandard.ZstdError):
        reader = _open_zstd(source)
        while piece := reader.read(1 << 20):
            if out.tell() > limit:
                raise TooLarge(
                    f"{packed} unpacks to over {limit >> 20} MiB, the limit in {folder.parent}; "
                    "unpack it with `zstd -d`, and name the unpacked file"
                )
            out.write(piece)
    return plain
