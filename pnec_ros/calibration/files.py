"""ROS camera YAML, Kalibr camchains, EuRoC's sensor.yaml, KITTI's files and plain numbers."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.errors import InputError
from pnec_ros.base.text import read_text, read_yaml, split_fields, to_numbers
from pnec_ros.calibration import other_tools
from pnec_ros.calibration.camera_info import Calibration, from_matrices
from pnec_ros.calibration.wide_lenses import SHAPE_COUNTS, as_equidistant
from pnec_ros.geometry.rotations import make_poses, nearest_rotation

_KITTI_KEY = re.compile(r"^[ \t\"]*(P\d|P_rect_0\d)\b", re.MULTILINE)
_EXTRINSICS = {
    "R_camera_gyro": (3, False),
    "T_cam_imu": (4, False),
    "R_gyro_camera": (3, True),
    "T_imu_cam": (4, True),
}
"""Each one's size, and whether it leads from the camera to the IMU."""


class Entries:
    """A file's named numbers."""

    def __init__(self, path: Path, content: Any) -> None:
        self.path = path
        self.content = content if isinstance(content, dict) else {}

    @classmethod
    def of_kitti(cls, path: Path) -> "Entries":
        lines = (
            split_fields(line.partition("#")[0].replace(":", ": "))
            for line in read_text(path).split("\n")
        )
        content: dict[str, list[str]] = {}
        for name, *values in filter(None, lines):
            if content.setdefault(name.rstrip(":"), values) != values:
                raise InputError(f"{path} gives {name.rstrip(':')} twice; remove one")
        return cls(path, content)

    def numbers(self, name: str, count: int | None, required: bool = True) -> list[float]:
        value = self.content.get(name)
        value = value.get("data") if isinstance(value, dict) else value
        if value is None:
            if required:
                raise InputError(f"{self.path} lacks {name}; add it, or give another calibration")
            return [0.0] * (count or 0)
        rows = value if isinstance(value, list) else [value]
        try:
            numbers = to_numbers(
                x for row in rows for x in (row if isinstance(row, list) else [row])
            )
        except ValueError as error:
            raise InputError(f"{self.path}, {name}: {error}; correct it") from None
        if count not in (None, len(numbers)):
            raise InputError(
                f"{self.path}: {name} has {len(numbers)} values, not {count}; correct it"
            )
        return numbers

    def size(self, name: str) -> tuple[int, int]:
        width, height = self.numbers(name, 2)
        return int(width), int(height)

    def extras(self, height: int) -> dict[str, Any]:
        """`Calibration`'s fields beyond the lens, by our names or by Kalibr's."""

        def first(factors: dict[str, float]) -> float | None:
            given = (name for name in factors if self.content.get(name) is not None)
            return next((self.numbers(name, 1)[0] * factors[name] for name in given), None)

        return {
            "readout_s": first(
                {"readout_s": 1, "line_delay": height, "line_delay_nanoseconds": 1e-9 * height}
            ),
            "focal_sigma": first({"focal_sigma": 1}) or 0.0,
            "R_camera_gyro": self._extrinsic(),
            "gyro_offset_s": first({"gyro_offset_s": 1, "timeshift_cam_imu": 1}),
        }

    def _extrinsic(self) -> Floats | None:
        for name, (size, inverse) in _EXTRINSICS.items():
            if self.content.get(name) is not None:
                R = nearest_rotation(np.reshape(self.numbers(name, size**2), (size, size))[:3, :3])
                return R.T if inverse else R
        return None

    def pose(self, name: str) -> Floats:
        T = np.reshape(self.numbers(name, 16), (4, 4))
        return make_poses(nearest_rotation(T[:3, :3]), T[:3, 3])


def read_calibration(given: str | Path, camera: int = 0, rectified: bool = False) -> Calibration:
    """A file, "fx fy cx cy" with any distortion coefficients after it, or "equirectangular"."""
    if given == "equirectangular":
        return Calibration("the full panorama", ())
    if isinstance(given, str) and re.fullmatch(r"[-+\d.eE]+([,\s]+[-+\d.eE]+)+", given.strip()):
        return _plain(given, repr(given))
    path = Path(given).expanduser()
    text = read_text(path)
    if _KITTI_KEY.search(text):
        return _kitti(Entries.of_kitti(path), camera)
    if (content := other_tools.from_text(path, text, camera)) is None:
        if ":" not in (bare := re.sub("#.*", "", text)):
            return _plain(re.sub(r"[][]", " ", bare), str(path))
        content = other_tools.from_yaml(path, read_yaml(path), camera)
    if "camera_matrix" in content or "projection_matrix" in content:
        return _ros(Entries(path, content), rectified)
    if "intrinsics" in content:
        return _kalibr(Entries(path, content))
    if f"cam{camera}" in content:
        return _kalibr(Entries(path, content[f"cam{camera}"]))
    raise InputError(
        f"{path} has no camera_matrix, intrinsics or cam{camera}; "
        "give a ROS, OpenCV, Kalibr, EuRoC, KITTI, ORB-SLAM, VINS or COLMAP calibration"
    )


def _plain(text: str, origin: str) -> Calibration:
    try:
        numbers = to_numbers(split_fields(text.strip()))
    except ValueError:
        numbers = []
    if len(numbers) == 9 and numbers[3] == 0 and numbers[6:] == [0, 0, 1]:
        return from_matrices(origin, numbers, (), (), "", (0, 0), rectified=False)
    if len(numbers) not in (4, 8, 9, 12):
        raise InputError(
            f"{origin} is no calibration; give a file, or fx fy cx cy [k1 k2 p1 p2 [k3]]"
        )
    return Calibration(origin, tuple(numbers[:4]), tuple(numbers[4:]))


def _kitti(entries: Entries, camera: int) -> Calibration:
    raw = any(name.startswith("P_rect") for name in entries.content)
    size = entries.size(f"S_rect_0{camera}") if raw else (0, 0)
    P = entries.numbers(f"P_rect_0{camera}" if raw else f"P{camera}", 12)
    return from_matrices(str(entries.path), (), (), P, "", size, rectified=True)


def _ros(entries: Entries, rectified: bool) -> Calibration:
    width, height = (
        int(entries.numbers(f"image_{side}", 1, False)[0]) for side in ("width", "height")
    )
    K = entries.numbers("camera_matrix", 9, required=False)
    D = entries.numbers("distortion_coefficients", None, required=any(K))
    P = entries.numbers("projection_matrix", 12, required=False)
    if entries.content.get("corner_origin"):
        K[2], K[5] = K[2] - 0.5, K[5] - 0.5
    model = str(entries.content.get("distortion_model") or "")
    calibration = from_matrices(str(entries.path), K, D, P, model, (width, height), rectified)
    return replace(calibration, **entries.extras(height))


def _kalibr(entries: Entries) -> Calibration:
    content = entries.content
    kind = str(content.get("camera_model", "pinhole")).lower()
    if kind not in ("pinhole", *SHAPE_COUNTS):
        raise InputError(
            f"{entries.path}: the camera model {kind} is not read; "
            "calibrate as pinhole-radtan or pinhole-equi"
        )
    model = str(content.get("distortion_model") or "none").lower()
    name = "distortion_coeffs" if "distortion_coeffs" in content else "distortion_coefficients"
    D = entries.numbers(name, None, required=model != "none")
    if model == "none" and any(D):
        raise InputError(f"{entries.path} has {name} but no distortion_model; name the model")
    if kind in SHAPE_COUNTS:
        intrinsics = entries.numbers("intrinsics", 4 + SHAPE_COUNTS[kind])
        size = entries.size("resolution")
        return replace(
            as_equidistant(str(entries.path), kind, intrinsics, D, size), **entries.extras(size[1])
        )
    return Calibration(
        str(entries.path),
        tuple(entries.numbers("intrinsics", 4)),
        tuple(D),
        model,
        entries.size("resolution"),
        **entries.extras(entries.size("resolution")[1]),
    )
