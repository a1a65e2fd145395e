import struct
import zlib
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnec_ros.base.errors import InputError
from pnec_ros.sources.images import ImageDecoder

from support.bags import ENCODINGS, as_message

COLOUR = np.random.default_rng(0).integers(0, 255, (6, 8, 4), np.uint8)


def message(pixels, encoding):
    height, width = pixels.shape[:2]
    return SimpleNamespace(
        height=height,
        width=width,
        encoding=encoding,
        is_bigendian=0,
        step=pixels.nbytes // height,
        data=pixels.tobytes(),
    )


@pytest.mark.parametrize("encoding", ["rgb8", "bgr8", "rgba8", "bgra8"])
def test_colour_is_decoded_as_cv_bridge_does(encoding):
    bridge = pytest.importorskip("cv_bridge", reason="needs ROS").CvBridge()
    image = bridge.cv2_to_imgmsg(COLOUR[:, :, : len(encoding) - 1].copy(), encoding)
    colour = bridge.imgmsg_to_cv2(image)
    np.testing.assert_array_equal(
        ImageDecoder().message(image),
        cv2.cvtColor(colour, getattr(cv2, f"COLOR_{encoding[:-1].upper()}2GRAY")),
    )


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
def test_a_bayer_pattern_is_read_as_ros_names_it(pattern):
    red_scene = np.tile(
        np.reshape([200 * (colour == "r") for colour in pattern], (2, 2)), (4, 4)
    ).astype(np.uint8)
    assert ImageDecoder().message(message(red_scene, f"bayer_{pattern}8"))[3, 3] == pytest.approx(
        0.299 * 200, abs=1
    )


def test_sixteen_bits_are_scaled_steadily():
    decoder = ImageDecoder()
    bright, dark = (
        decoder.message(message(np.array([[1600, top]], "<u2"), "mono16")) for top in (4000, 0)
    )
    assert bright[0, 0] == dark[0, 0] == 100
    assert decoder.message(message(np.array([[160, 0]], "<u2"), "mono16"))[0, 0] == 10


def test_a_huge_image_is_refused_by_its_header():
    chunk = b"IHDR" + struct.pack(">IIBBBBB", 9000, 9000, 8, 0, 0, 0, 0)
    png = (
        b"\x89PNG\r\n\x1a\n\0\0\0\r"
        + chunk
        + struct.pack(">I", zlib.crc32(chunk))
        + b"\0\0\0\0IDAT"
    )
    raw = message(COLOUR, "mono8")
    raw.width = raw.height = 9000
    for huge in (SimpleNamespace(format="png", data=png), raw):
        with pytest.raises(InputError, match="64 megapixels"):
            ImageDecoder().message(huge)


@pytest.mark.parametrize("form", ["png", "jpeg"])
def test_a_cut_image_is_refused(clip, form):
    cut = as_message(clip.images[0], form)
    cut.data = cut.data[: len(cut.data) // 2]
    with pytest.raises(InputError, match="cut short"):
        ImageDecoder().message(cut)


@given(
    st.sampled_from(ENCODINGS),
    st.sampled_from(["width", "height", "step", "data", "encoding"]),
    st.integers(0, 200),
    st.data(),
)
def test_a_damaged_message_is_an_image_or_our_error(form, field, number, data):
    damaged = as_message(COLOUR[:, :, 0], form)
    content = bytearray(damaged.data)
    content[number % len(content)] = data.draw(st.integers(0, 255))
    setattr(
        damaged,
        field,
        {"data": content, "encoding": data.draw(st.sampled_from([*ENCODINGS, "32FC1", ""]))}.get(
            field, number % 20
        ),
    )
    try:
        gray = ImageDecoder().message(damaged)
    except InputError:
        return
    assert (gray.ndim, gray.dtype) == (2, np.uint8)
