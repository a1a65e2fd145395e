"""Converts other tools' calibration files, such as COLMAP's, to the fields of a ROS camera YAML."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pnec_ros.base.errors import InputError, one_line
from pnec_ros.base.text import read_yaml, split_fields

_COLMAP = {
    "SIMPLE_PINHOLE": "f cx cy",
    "PINHOLE": "fx fy cx cy",
    "SIMPLE_RADIAL": "f cx cy k1",
    "RADIAL": "f cx cy k1 k2",
    "OPENCV": "fx fy cx cy k1 k2 p1 p2",
    "FULL_OPENCV": "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6",
    "OPENCV_FISHEYE": "fx fy cx cy k1 k2 k3 k4",
    "SIMPLE_RADIAL_FISHEYE": "f cx cy k1",
    "RADIAL_FISHEYE": "f cx cy k1 k2",
}
_COLMAP_LINE = re.compile(r"^\s*\d+\s+([A-Z][A-Z_]+)\s+(\d+)\s+(\d+)(.*)", re.MULTILINE)
_OST = {
    "width": "image_width",
    "height": "image_height",
    "camera matrix": "camera_matrix",
    "distortion": "distortion_coefficients",
    "projection": "projection_matrix",
}
_SYNONYMS = {
    "camera_matrix": ("k", "cameramatrix", "mtx", "m"),
    "distortion_coefficients": ("d", "distcoeffs", "dist_coeffs", "dist_coeff", "dist"),
    "projection_matrix": ("p",),
    "image_width": ("width",),
    "image_height": ("height",),
}
_SIDES = ("left", "right")
Content = dict[str, Any]


def from_text(path: Path, text: str, camera: int) -> Content | None:
    """OpenCV's XML, ost.txt or COLMAP's cameras.txt; None for anything else."""
    if text.lstrip().startswith("<"):
        return from_yaml(path, _xml(path, text), camera)
    text = re.sub(r"(?m)#.*|^\s*;.*", "", text)
    if re.search(r"^\s*camera matrix\s*$", text, re.MULTILINE):
        return _ost(path, text, camera)
    if cameras := _COLMAP_LINE.findall(text):
        model, width, height, rest = _choose(path, cameras, camera)
        if model not in _COLMAP:
            raise InputError(
                f"{path}: the model {model} is not read; use one of {', '.join(_COLMAP)}"
            )
        names = _COLMAP[model].split()
        values = split_fields(rest)
        if len(names) != len(values):
            raise InputError(f"{path}: {model} takes {', '.join(names)}; correct the line")
        fields: Content = dict(zip(names, values, strict=True))
        # COLMAP counts from the image's corner, and we from the first pixel's centre.
        return {**_named(fields, "FISHEYE" in model, width, height), "corner_origin": True}
    return None


def from_yaml(path: Path, content: dict[Any, Any], camera: int) -> Content:
    """ORB-SLAM's, VINS's, OpenCV's, or a CameraInfo from `ros2 topic echo`."""
    lower = {str(name).lower(): value for name, value in content.items()}
    if "camera.fx" in lower or "camera1.fx" in lower:
        return _orb_slam(path, lower, camera)
    if "cam0_calib" in lower:  # VINS-Fusion keeps each lens in a file of its own.
        names = [lower[name] for name in ("cam0_calib", "cam1_calib") if name in lower]
        lens = read_yaml(path.parent / str(_choose(path, names, camera)))
        lower |= {str(name).lower(): value for name, value in lens.items()}
    if isinstance(given := lower.get("projection_parameters"), dict):
        return _vins(lower, given) | _vins_imu(lower, camera)
    matrices = "camera_matrix", *_SYNONYMS["camera_matrix"]
    # OpenCV's stereo calibration numbers its cameras from 1.
    if numbered := [n for n in "12" if any(f"{name}{n}" in lower for name in matrices)]:
        number = numbered[0] if len(numbered) == 1 else _choose(path, numbered, camera)
        lower |= {name[:-1]: value for name, value in lower.items() if name.endswith(number)}
    for name, synonyms in _SYNONYMS.items():
        if known := [each for each in (name, *synonyms) if each in lower]:
            content = {**content, name: lower[known[0]]}
    if str(lower.get("fisheye_model")).strip("[']").lower() in ("1", "true"):
        content = {**content, "distortion_model": "equidistant"}
    return content


def _choose(path: Path, cameras: Sequence[Any], camera: int) -> Any:
    if camera >= len(cameras):
        raise InputError(f"{path} has {len(cameras)} cameras; --camera counts them from 0")
    return cameras[camera]


def _ost(path: Path, text: str, camera: int) -> Content:
    """It names no model. ROS's calibrator writes four coefficients for a fisheye alone."""
    blocks: dict[str, list[list[str]]] = {}
    for name, numbers in re.findall(r"^[ \t]*([a-z ]*[a-z])[ \t]*\n([-+.\deE\s]*\d)", text, re.M):
        blocks.setdefault(_OST.get(name, name), []).append(numbers.split())
    if len(matrices := blocks.get("camera_matrix", ())) > 1:
        _choose(path, matrices, camera)
    content: Content = {name: each[min(camera, len(each) - 1)] for name, each in blocks.items()}
    fisheye = len(content.get("distortion_coefficients", ())) == 4
    return content | {"distortion_model": "equidistant" if fisheye else ""}


def _orb_slam(path: Path, content: Content, camera: int) -> Content:
    def group(prefix: str) -> Content:
        return {
            name.removeprefix(prefix): value
            for name, value in content.items()
            if name.startswith(prefix)
        }

    if "left.k" in content:  # Raw stereo images, with the matrices that rectify them.
        return from_yaml(path, group(f"{_choose(path, _SIDES, camera)}."), 0)
    fields = group("camera.") | group("camera1.")
    if camera and "camera2.fx" in content:
        shared = {name: fields.get(name) for name in ("type", "width", "height")}
        fields = shared | _choose(path, (fields, group("camera2.")), camera)
    fisheye = "kannala" in str(fields.get("type")).lower()
    T_imu_camera = None if camera else content.get("imu.t_b_c1", content.get("tbc"))
    return _named(fields, fisheye, fields.get("width"), fields.get("height")) | {
        "T_imu_cam": T_imu_camera
    }


def _vins_imu(content: Content, camera: int) -> Content:
    known = content.get("estimate_extrinsic") != 2 and content.get("imu") != 0
    return {
        "T_imu_cam": content.get(f"body_t_cam{camera}") if known else None,
        "R_gyro_camera": content.get("extrinsicrotation") if known else None,
        "gyro_offset_s": content.get("td") or None,
        "readout_s": content.get("rolling_shutter_tr") if content.get("rolling_shutter") else None,
    }


def _vins(content: Content, given: dict[Any, Any]) -> Content:
    model = str(content.get("model_type")).upper()
    size = content.get("image_width"), content.get("image_height")
    if model == "KANNALA_BRANDT":
        names = zip(
            ["fx", "fy", "cx", "cy", "k1", "k2", "k3", "k4"],
            ["mu", "mv", "u0", "v0", "k2", "k3", "k4", "k5"],
            strict=True,
        )
        return _named({ours: given.get(theirs) for ours, theirs in names}, True, *size)
    groups = (content.get(name) for name in ("distortion_parameters", "mirror_parameters"))
    fields = {k: v for each in (given, *groups) if isinstance(each, dict) for k, v in each.items()}
    if model != "MEI":
        return _named(fields, False, *size)
    return {
        "camera_model": "omni",
        "intrinsics": [fields.get(name) for name in ("xi", "gamma1", "gamma2", "u0", "v0")],
        "distortion_model": "radtan",
        "distortion_coeffs": [fields.get(name, 0) for name in ("k1", "k2", "p1", "p2")],
        "resolution": list(size),
    }


def _named(fields: Content, fisheye: bool, width: Any, height: Any) -> Content:
    fx, fy = (fields.get(name, fields.get("f")) for name in ("fx", "fy"))
    names = "k1 k2 k3 k4" if fisheye else "k1 k2 p1 p2 k3" + " k4 k5 k6" * ("k6" in fields)
    return {
        "camera_matrix": [fx, 0, fields.get("cx"), 0, fy, fields.get("cy"), 0, 0, 1],
        "distortion_coefficients": [fields.get(name, 0) for name in names.split()],
        "distortion_model": "equidistant" if fisheye else "",
        "image_width": width,
        "image_height": height,
    }


def _xml(path: Path, text: str) -> Content:
    try:
        if "<!ENTITY" in text:  # Nested ones blow a small file up.
            raise ElementTree.ParseError("entities are not read")
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.strip()))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} is not valid XML ({one_line(error)}); correct it") from None
    return {each.tag: (each.findtext("data") or each.text or "").split() for each in root}
