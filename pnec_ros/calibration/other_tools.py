"""Converts other tools' calibration files, such as COLMAP's, to the fields of a ROS camera YAML."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pnec_ros.base.errors import InputError, one_line
from pnec_ros.base.text import split_fields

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
_COLMAP_LINE = re.compile(rf"^\s*\d+\s+({'|'.join(_COLMAP)})\s+(\d+)\s+(\d+)(.*)", re.MULTILINE)
_OST = {
    "width": "image_width",
    "height": "image_height",
    "camera matrix": "camera_matrix",
    "distortion": "distortion_coefficients",
    "projection": "projection_matrix",
}
_SYNONYMS = {
    "camera_matrix": ("k", "cameramatrix", "mtx", "m1"),
    "distortion_coefficients": ("d", "distcoeffs", "dist_coeffs", "dist_coeff", "dist", "d1"),
    "projection_matrix": ("p",),
    "image_width": ("width",),
    "image_height": ("height",),
}


def from_text(path: Path, text: str, camera: int) -> dict[str, Any] | None:
    """OpenCV's XML, ost.txt or COLMAP's cameras.txt; None for anything else."""
    if text.lstrip().startswith("<"):
        return _xml(path, text)
    text = re.sub("#.*", "", text)
    if re.search(r"^\s*camera matrix\s*$", text, re.MULTILINE):
        content: dict[str, Any] = {}
        for name, numbers in re.findall(
            r"^[ \t]*([a-z ]*[a-z])[ \t]*\n([-+.\deE\s]*\d)", text, re.M
        ):
            content.setdefault(_OST.get(name, name), numbers.split())
        return content
    if cameras := _COLMAP_LINE.findall(text):
        if camera >= len(cameras):
            raise InputError(f"{path} has {len(cameras)} cameras; --camera counts them from 0")
        model, width, height, rest = cameras[camera]
        names, values = _COLMAP[model].split(), split_fields(rest)
        if len(names) != len(values):
            raise InputError(f"{path}: {model} takes {', '.join(names)}; correct the line")
        fields: dict[str, Any] = dict(zip(names, values, strict=True))
        # COLMAP counts from the image's corner, and we from the first pixel's centre.
        return {**_named(fields, "FISHEYE" in model, width, height), "corner_origin": True}
    return None


def from_yaml(content: dict[Any, Any]) -> dict[Any, Any]:
    """ORB-SLAM's, VINS's, OpenCV's, or a CameraInfo from `ros2 topic echo`."""
    lower = {str(name).lower(): value for name, value in content.items()}
    if "camera.fx" in lower or "camera1.fx" in lower:
        fields = {
            name.partition(".")[2]: value
            for prefix in ("camera.", "camera1.")
            for name, value in lower.items()
            if name.startswith(prefix)
        }
        fisheye = "kannala" in str(fields.get("type")).lower()
        return _named(fields, fisheye, fields.get("width"), fields.get("height"))
    if isinstance(given := lower.get("projection_parameters"), dict):
        return _vins(lower, given)
    for name, synonyms in _SYNONYMS.items():
        if known := [each for each in (name, *synonyms) if each in lower]:
            content = {**content, name: lower[known[0]]}
    if str(lower.get("fisheye_model")).strip("[']").lower() in ("1", "true"):
        content = {**content, "distortion_model": "equidistant"}
    return content


def _vins(content: dict[str, Any], given: dict[Any, Any]) -> dict[str, Any]:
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


def _named(fields: dict[str, Any], fisheye: bool, width: Any, height: Any) -> dict[str, Any]:
    fx, fy = (fields.get(name, fields.get("f")) for name in ("fx", "fy"))
    names = "k1 k2 k3 k4" if fisheye else "k1 k2 p1 p2 k3" + " k4 k5 k6" * ("k6" in fields)
    return {
        "camera_matrix": [fx, 0, fields.get("cx"), 0, fy, fields.get("cy"), 0, 0, 1],
        "distortion_coefficients": [fields.get(name, 0) for name in names.split()],
        "distortion_model": "equidistant" if fisheye else "",
        "image_width": width,
        "image_height": height,
    }


def _xml(path: Path, text: str) -> dict[str, Any]:
    try:
        if "<!ENTITY" in text:  # Nested ones blow a small file up.
            raise ElementTree.ParseError("entities are not read")
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.strip()))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} is not valid XML ({one_line(error)}); correct it") from None
    return from_yaml(
        {each.tag: (each.findtext("data") or each.text or "").split() for each in root}
    )
