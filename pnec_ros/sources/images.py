"""The one decoder: image messages and files, from nodes and from bags, to 8-bit gray."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import PIL.Image

from pnec_ros.base.arrays import Gray, Integers
from pnec_ros.base.errors import InputError
from pnec_ros.geometry.camera import MAX_PIXELS, check_image_size

# ROS names a Bayer pattern by its first row and OpenCV by its second.
_BAYER = {
    "bayer_rggb": cv2.COLOR_BayerBG2GRAY,
    "bayer_bggr": cv2.COLOR_BayerRG2GRAY,
    "bayer_gbrg": cv2.COLOR_BayerGR2GRAY,
    "bayer_grbg": cv2.COLOR_BayerGB2GRAY,
}
_FAMILIES: dict[str, tuple[int, int | None]] = {
    "mono": (1, None),
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    **{name: (1, conversion) for name, conversion in _BAYER.items()},
}
_BY_CHANNELS = {1: None, 3: cv2.COLOR_BGR2GRAY, 4: cv2.COLOR_BGRA2GRAY}
# Bytes per channel, channels, and the conversion to gray.
_ENCODINGS: dict[str, tuple[int, int, int | None]] = {
    **{f"{name}{8 * size}": (size, *rest) for name, rest in _FAMILIES.items() for size in (1, 2)},
    **{f"{8 * size}uc{n}": (size, n, code) for n, code in _BY_CHANNELS.items() for size in (1, 2)},
    **dict.fromkeys(("yuv422", "uyvy"), (1, 2, cv2.COLOR_YUV2GRAY_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), (1, 2, cv2.COLOR_YUV2GRAY_YUY2)),
}
_PLANAR = {"nv12": 1.5, "nv21": 1.5, "nv24": 3.0}
"""Bytes per pixel."""
_EXIF_ORIENTATION, _EXIF_TURNS = 274, {3: 180, 6: 90, 8: 270}


def tagged_turn(path: Path) -> int:
    """By how many degrees, clockwise, a photo asks to be turned."""
    try:
        with PIL.Image.open(path) as image:
            return (
                _EXIF_TURNS.get(image.getexif().get(_EXIF_ORIENTATION, 1), 0)
                if image.format == "JPEG"
                else 0
            )
    except Exception:  # The decoder will say what is wrong.
        return 0


class ImageDecoder:
    """Use one per stream: it remembers the range of 16-bit values, so brightness is steady."""

    def __init__(self) -> None:
        self._bits = 8
        self._offset: int | None = None

    def message(self, message: Any) -> Gray:
        """An Image or a CompressedImage, from rclpy or from rosbags."""
        if hasattr(message, "format"):
            return self._compressed(message.data, message.format)
        width, height, step = int(message.width), int(message.height), int(message.step)
        _check_size(width, height)
        if message.encoding.lower() in _PLANAR:
            return _luma(message, width, height, step or width)
        if message.encoding.lower() not in _ENCODINGS:
            raise InputError(
                f"the image encoding {message.encoding!r} is not read; "
                "publish mono, rgb, bgr, Bayer or YUV images"
            )
        size, channels, conversion = _ENCODINGS[message.encoding.lower()]
        data = np.frombuffer(message.data, np.uint8)
        row_bytes = width * channels * size
        step = step or row_bytes
        if step < row_bytes or len(data) != height * step:
            raise InputError(
                f"a {width} x {height} {message.encoding} image with step {step} cannot have "
                f"{len(data)} bytes; correct its publisher"
            )
        rows = np.ascontiguousarray(data.reshape(height, step)[:, :row_bytes])
        if size == 2:
            rows = rows.view(">u2" if message.is_bigendian else "<u2").astype(np.uint16)
        return self._gray(rows.reshape(height, width, channels), conversion)

    def file(self, path: Path) -> Gray:
        try:
            if path.stat().st_size > 8 * MAX_PIXELS:
                raise InputError("the file is too large for an image")
            return self._compressed(path.read_bytes(), "")
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}); restore it") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _compressed(self, data: Any, form: str) -> Gray:
        if "compressedDepth" in form:
            raise InputError("the topic holds depth images; choose the camera's own images")
        if codec := re.search(r"h\.?26[45]|hevc|av1|vp[89]|theora", form, re.IGNORECASE):
            raise InputError(
                f"the topic holds {codec[0]} video, which is not read; "
                "publish raw images, or JPEG or PNG ones"
            )
        content = bytes(data)
        corrupt = InputError("the image is corrupt or cut short; replace or remove it")
        try:  # Pillow reads the size without decoding.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                header = PIL.Image.open(io.BytesIO(content))
        except PIL.Image.DecompressionBombError:
            raise InputError(
                f"the image is over the limit of {MAX_PIXELS // 10**6} megapixels; scale it down"
            ) from None
        except Exception:  # Its parsers raise many types.
            raise corrupt from None
        _check_size(*header.size)
        if (header.format, header.mode) == ("JPEG", "RGB"):  # It stores the gray image as it is.
            flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION
            form = ""
        else:
            flags = cv2.IMREAD_UNCHANGED
        # libjpeg would paint the missing part gray and say nothing.
        if content.startswith(b"\xff\xd8") and content.rfind(b"\xff\xd9") < content.rfind(
            b"\xff\xda"
        ):
            raise corrupt
        try:
            image = cv2.imdecode(np.frombuffer(content, np.uint8), flags)
        except cv2.error:
            raise corrupt from None
        if image is None:
            raise corrupt
        if image.dtype not in (np.uint8, np.uint16):
            raise InputError(f"images of {image.dtype} are not read; save them with 8 or 16 bits")
        if image.ndim == 3:
            return self._gray(image, _BY_CHANNELS.get(image.shape[2]))
        if re.search(r"compressed\s+mono", form):  # The sender has taken the pattern out.
            return self._gray(image[:, :, None], None)
        return self._gray(image[:, :, None], _BAYER.get(re.split(r"\d", form)[0]))

    def _gray(self, image: Any, conversion: int | None) -> Gray:
        try:
            gray: Integers = (
                image[:, :, 0] if conversion is None else cv2.cvtColor(image, conversion)
            )
        except cv2.error:
            raise InputError(
                "the image's size does not suit its encoding; correct its publisher"
            ) from None
        if gray.dtype == np.uint16:
            gray = self._narrowed(gray)
        return np.ascontiguousarray(gray, np.uint8)

    def _narrowed(self, gray: Integers) -> Integers:
        """Hot and dead pixels don't count, nor does an offset such as a thermal camera's."""
        sample = np.sort(gray.ravel()[:: gray.size // 4000 | 1])
        low, high = int(sample[len(sample) // 500]), int(sample[-1 - len(sample) // 500])
        floor = max(low - (high - low) // 4, 0)
        if self._offset is None:
            if high == low:  # A covered lens says nothing of the range.
                return np.asarray(gray >> max(high.bit_length() - 8, 0)).clip(0, 255)
            self._offset = floor if floor > 2 * (high - floor) else 0
        elif (
            self._offset and low > 0 and not self._offset <= low < self._offset + (1 << self._bits)
        ):
            self._offset = floor
        needed = max(high - self._offset, 0).bit_length()
        self._bits = max(self._bits, needed + needed % 2 * (not self._offset))
        return np.asarray((gray.astype(np.int32) - self._offset) >> (self._bits - 8)).clip(0, 255)


def _luma(message: Any, width: int, height: int, step: int) -> Gray:
    """Planar YUV begins with the gray image. Some drivers count the colour in the step."""
    data = np.frombuffer(message.data, np.uint8)
    share = _PLANAR[message.encoding.lower()]
    for row_bytes in (step, width):
        if row_bytes >= width and len(data) == share * row_bytes * height:
            return data[: row_bytes * height].reshape(height, row_bytes)[:, :width].copy()
    raise InputError(
        f"a {width} x {height} {message.encoding} image with step {step} cannot have "
        f"{len(data)} bytes; correct its publisher"
    )


def read_mask(path: Path) -> Gray:
    """Zero where nothing is to be tracked."""
    return ImageDecoder().file(path)


def _check_size(width: int, height: int) -> None:
    try:
        check_image_size(width, height)
    except ValueError as error:
        raise InputError(str(error)) from None
