"""The map file: a zip archive of a JSON index, NumPy arrays without pickles, and JPEGs."""

import io
import json
import os
import tempfile
import zipfile
import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image

from pnec_ros.base.arrays import Floats
from pnec_ros.base.errors import InputError, one_line
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.rotations import checked_rotation
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.mapping.database import MOST_KEYFRAMES
from pnec_ros.mapping.keyframe import Keyframe
from pnec_ros.mapping.level import Vertical
from pnec_ros.mapping.vanishing import MOST_WINGS, Wing
from pnec_ros.smoother.lens_terms import LENS_SIZE
from pnec_ros.smoother.observations import Observations
from pnec_ros.tracking.keyframe_policy import MOST_PIXELS

FORMAT, VERSION, INDEX = "pnec_ros map", 1, "map.json"
MOST_BYTES, MOST_INDEX_BYTES = 128 * 2**20, 2**20
JPEG_QUALITY = (cv2.IMWRITE_JPEG_QUALITY, 85)
STORED_OBSERVATIONS = ("rate", "shake", "sideways", "lens", "sweep")
_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    ArithmeticError,
    AttributeError,
    EOFError,
    OSError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    Image.DecompressionBombError,
)


@dataclass
class StoredMap:
    keyframes: list[Keyframe]
    wings: list[Wing]
    vertical: Vertical | None
    heading: Floats | None
    """The direction of zero yaw."""
    R: Floats = field(default_factory=lambda: np.empty((0, 3, 3)))
    covariance: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """Both are in the order of `slots`."""

    @property
    def slots(self) -> list[int]:
        owners: list[Any] = [*self.keyframes, *self.wings, *filter(None, [self.vertical])]
        return list(dict.fromkeys(each.slot for each in owners))


def read_map(path: Path) -> StoredMap | None:
    """None if there is no such file yet, though its folder exists."""
    if not path.exists():
        if not path.absolute().parent.is_dir():
            raise InputError(f"the folder of the map {path} does not exist; create it")
        return None
    if not path.is_file() or not os.access(path, os.R_OK):
        raise InputError(f"the map {path} is no file that can be read; check its path and rights")
    try:
        with zipfile.ZipFile(path) as archive:
            if (
                max(path.stat().st_size, sum(each.file_size for each in archive.infolist()))
                > MOST_BYTES
            ):
                raise ValueError(f"it is over the limit of {MOST_BYTES >> 20} MB")
            return _read(archive, _read_index(archive, path))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or is no map of pnec_ros ({one_line(error)}); "
            "it is left as it is, so move it away or name another file"
        ) from None


def write_map(path: Path, stored: StoredMap) -> None:
    """The old file stays whole until the new one is, so a kill or a full disk does no harm."""
    path = path.resolve()
    for leftover in path.parent.glob(".*.unfinished"):  # Of a run that was killed as it wrote.
        if leftover.name.startswith(f".{path.name}."):
            leftover.unlink(missing_ok=True)
    handle, name = tempfile.mkstemp(".unfinished", f".{path.name}.", path.parent)
    try:
        with open(handle, "wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                _write(archive, stored)
            file.flush()
            os.fsync(file.fileno())
        os.chmod(name, path.stat().st_mode if path.exists() else 0o644)
        os.replace(name, path)
    finally:
        Path(name).unlink(missing_ok=True)


def _write(archive: zipfile.ZipFile, stored: StoredMap) -> None:
    def put(name: str, array: Any) -> None:
        with archive.open(f"{name}.npy", "w") as member:
            np.lib.format.write_array(
                member, np.ascontiguousarray(array), (1, 0), allow_pickle=False
            )

    rows = {slot: row for row, slot in enumerate(stored.slots)}
    vertical = stored.vertical
    index = {
        "format": FORMAT,
        "version": VERSION,
        "keyframes": [
            {
                "slot": rows[each.slot],
                "stamp_ns": each.snapshot.stamp_ns,
                "camera": asdict(each.camera),
                "shrinkage": each.shrinkage,
                "loop_closures": each.loop_closures,
                **{name: getattr(each.observations, name) for name in STORED_OBSERVATIONS},
            }
            for each in stored.keyframes
        ],
        "wings": [asdict(each) | {"slot": rows[each.slot]} for each in stored.wings],
        "vertical": vertical and vertical._asdict() | {"slot": rows[vertical.slot]},
        "heading": stored.heading,
    }
    archive.writestr(INDEX, json.dumps(index, default=lambda array: array.tolist()))
    put("orientations", stored.R)
    put("covariance", stored.covariance)
    for k, each in enumerate(stored.keyframes):
        if not each.encoded:
            each.encoded.append(cv2.imencode(".jpg", each.picture, JPEG_QUALITY)[1].tobytes())
        archive.writestr(f"{k}/picture.jpg", each.encoded[0])
        for name in ("corners", "descriptors", "anchors"):
            put(f"{k}/{name}", getattr(each, name))


def _read_index(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    if INDEX not in archive.namelist() or archive.getinfo(INDEX).file_size > MOST_INDEX_BYTES:
        raise ValueError("it has no index")
    index = dict(json.loads(archive.read(INDEX)))
    if index["format"] != FORMAT:
        raise ValueError("its index names another format")
    if index["version"] > VERSION:
        raise InputError(
            f"{path} is a map of version {index['version']}, and this release reads up to "
            f"{VERSION}; update pnec_ros"
        )
    if len(index["keyframes"]) > MOST_KEYFRAMES or len(index["wings"]) > MOST_WINGS:
        raise ValueError("it has too many keyframes or wings")
    return index


def _read(archive: zipfile.ZipFile, index: dict[str, Any]) -> StoredMap:
    vertical, heading = index["vertical"], index["heading"]
    stored = StoredMap(
        [_read_keyframe(archive, k, each) for k, each in enumerate(index["keyframes"])],
        [
            Wing(
                int(each["slot"]),
                _size(each["variance"]),
                int(each["views"]),
                0,
                _numbers(each["up"], 3),
                _numbers(each["mean_pose"], 3, 3),
                int(_size(each["poses"])),
            )
            for each in index["wings"]
        ],
        vertical
        and Vertical(
            int(vertical["slot"]),
            _unit(vertical["up"]),
            _size(vertical["variance"]),
            str(vertical["origin"]),
        ),
        heading and _unit(heading),
    )
    count = len(stored.slots)
    if stored.slots != [*range(count)] or count < len(stored.keyframes) + len(stored.wings):
        raise ValueError("its slots are out of order")
    stored.R = _numbers(_array(archive, "orientations", float), count, 3, 3)
    stored.covariance = _numbers(_array(archive, "covariance", float), 3 * count, 3 * count)
    for R in stored.R:
        checked_rotation("an orientation", R)
    np.linalg.cholesky(stored.covariance + 1e-6 * np.eye(3 * count))
    return stored


def _read_keyframe(archive: zipfile.ZipFile, k: int, entry: dict[str, Any]) -> Keyframe:
    encoded = archive.read(f"{k}/picture.jpg")
    with Image.open(io.BytesIO(encoded), formats=["JPEG"]) as image:
        if image.width * image.height > MOST_PIXELS:
            raise ValueError("a picture is too large")
        picture = np.array(image.convert("L"))
    camera = Camera(**entry["camera"] | {"distortion": tuple(entry["camera"]["distortion"])})
    descriptors = _array(archive, f"{k}/descriptors", np.uint64)
    anchors = _array(archive, f"{k}/anchors", float)
    corners = _numbers(_array(archive, f"{k}/corners", float), descriptors.shape[1], 2)
    if (
        descriptors.shape != (4, len(corners))
        or len(corners) > 10_000
        or not entry["shrinkage"] > 0
    ):
        raise ValueError("a keyframe is malformed")
    observations = Observations(
        np.empty(0, np.uint64),
        np.empty((0, 2)),
        _numbers(entry["rate"], 3),
        _numbers(entry["shake"], 2, 3),
        bool(entry["sideways"]),
        _numbers([*entry["lens"], *[0.0] * (LENS_SIZE - len(entry["lens"]))], LENS_SIZE),
        _numbers(entry.get("sweep", [0.0] * 3), 3),
    )
    return Keyframe(
        Snapshot(int(entry["stamp_ns"]), 0, camera, picture),
        picture,
        _size(entry["shrinkage"]),
        corners,
        descriptors,
        _numbers(anchors, len(anchors), 2).clip(0, np.subtract(picture.shape[::-1], 1)),
        observations,
        int(entry["slot"]),
        int(_size(entry["loop_closures"])),
        [encoded],
    )


def _array(archive: zipfile.ZipFile, name: str, dtype: Any) -> Any:
    """Its header's shape is not trusted to allocate by."""
    member = io.BytesIO(archive.read(f"{name}.npy"))
    np.lib.format.read_magic(member)
    shape, _, stated = np.lib.format.read_array_header_1_0(member)
    if stated != np.dtype(dtype):
        raise ValueError(f"{name} has the wrong type")
    return np.frombuffer(member.read(), dtype).reshape(shape).copy()


def _numbers(values: Any, *shape: int) -> Floats:
    array = np.array(values, float)
    if array.shape != shape or not (abs(array) < 1e9).all():
        raise ValueError("an array has the wrong shape, or holds NaN")
    return array


def _size(value: Any) -> float:
    return abs(float(_numbers(value)))


def _unit(values: Any) -> Floats:
    if abs(np.linalg.norm(vector := _numbers(values, 3)) - 1) > 1e-6:
        raise ValueError("a direction is no unit vector")
    return vector
