"""Reads a bag from its start up to any damage, where rosbags refuses all of it."""

import io
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from mcap.records import Channel, Chunk, McapRecord, Message, Schema
from mcap.stream_reader import StreamReader, breakup_chunk

from pnec_ros.sources.bags import unpacking

Record = tuple[str, str, int, bytes]
"""The topic, its type, the time of recording and the serialised message."""

MAX_RECORD_BYTES = 1 << 30
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"


def records(file: Path) -> Iterator[Record]:
    """Raises whatever the parser does where the damage begins."""
    read = {".db3": _sqlite, ".mcap": _mcap}.get(file.suffix, _ros1)
    yield from read(file)


def _sqlite(file: Path) -> Iterator[Record]:
    with closing(
        sqlite3.connect(f"{file.resolve().as_uri()}?immutable=1", uri=True, check_same_thread=False)
    ) as database:
        # With this, SQLite opens a file that is shorter than its header says. It stays read-only.
        database.execute("PRAGMA writable_schema = ON")
        topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
        # One row per query: a cursor reads ahead, and would lose the last whole message.
        query, last = "SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? LIMIT 1", -1
        while row := database.execute(query, (last,)).fetchone():
            last, topic, time_ns, data = row
            yield topics[topic][0], topics[topic][1], time_ns, data


def _mcap(file: Path) -> Iterator[Record]:
    kinds, channels = {}, {}
    with file.open("rb") as stream:
        for record in _mcap_records(stream):
            if isinstance(record, Schema):
                kinds[record.id] = record.name
            elif isinstance(record, Channel):
                channels[record.id] = (record.topic, kinds.get(record.schema_id, ""))
            elif isinstance(record, Message):
                yield *channels[record.channel_id], record.log_time, record.data


def _mcap_records(stream: BinaryIO) -> Iterator[McapRecord]:
    for record in StreamReader(
        stream, emit_chunks=True, record_size_limit=MAX_RECORD_BYTES
    ).records:
        if not isinstance(record, Chunk):
            yield record
        elif record.compression:
            data = unpacking.chunk(record.compression, record.data)
            yield from breakup_chunk(replace(record, compression="", data=data))
        else:
            yield from breakup_chunk(record)


def _ros1(file: Path) -> Iterator[Record]:
    with file.open("rb") as stream:
        if stream.readline(20) != b"#ROSBAG V2.0\n":
            raise ValueError("it does not begin like a bag")
        yield from _ros1_records(stream, {})


def _ros1_records(stream: BinaryIO, connections: dict[bytes, tuple[str, str]]) -> Iterator[Record]:
    while prefix := stream.read(4):
        header = _fields(_sized(prefix, stream))
        if header[b"op"] == _CHUNK and header[b"compression"] == b"none":
            stream.read(4)  # Its records follow in place, so even a chunk that is cut is read.
            continue
        data = _sized(stream.read(4), stream)
        if header[b"op"] == _CHUNK:
            chunk = unpacking.chunk(header[b"compression"].decode(), data)
            yield from _ros1_records(io.BytesIO(chunk), connections)
        elif header[b"op"] == _CONNECTION:
            kind = _fields(data)[b"type"].decode().replace("/", "/msg/")
            connections[header[b"conn"]] = (header[b"topic"].decode(), kind)
        elif header[b"op"] == _MESSAGE:
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield *connections[header[b"conn"]], seconds * 10**9 + nanoseconds, data


def _sized(prefix: bytes, stream: BinaryIO) -> bytes:
    (size,) = struct.unpack("<I", prefix)
    if size > MAX_RECORD_BYTES or len(data := stream.read(size)) < size:
        raise EOFError("it ends within a record")
    return data


def _fields(block: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(block), {}
    while prefix := stream.read(4):
        name, _, value = _sized(prefix, stream).partition(b"=")
        fields[name] = value
    return fields
