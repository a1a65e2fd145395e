"""Extracts ORB descriptors, and matches them by Hamming distance with a ratio test."""

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray, Integers
from pnec_ros.base.jit import inlined, kernel

FARTHEST_BITS, REPEAT_BITS = 70, 28
DISTINCT = 0.8
"""A match must be this much nearer than the next best, which keeps repeating patterns out."""
FAINTEST = 6
"""FAST's lowest threshold, in gray levels."""


class OrbExtractor:
    """ORB keeps its strongest corners, but pays for every one. So the threshold stays just below
    the weakest that was kept last time."""

    def __init__(self, count: int = 300, levels: int = 3) -> None:
        self._count = count
        self._orb = cv2.ORB.create(count, 1.3, levels, 16, 0, 2, cv2.ORB_FAST_SCORE, 25, FAINTEST)

    def describe(self, gray: Gray, mask: Gray | None = None) -> tuple[Floats, Integers]:
        """Pixels (N, 2), and descriptors (4, N) of 64 bits each."""
        keypoints, descriptors = (
            self._orb.detectAndCompute(gray, mask) if min(gray.shape) > 32 else ((), None)
        )
        if len(keypoints) < self._count / 3 and self._orb.getFastThreshold() > FAINTEST:
            self._orb.setFastThreshold(FAINTEST)
            return self.describe(gray, mask)
        if descriptors is None:
            return np.empty((0, 2)), np.empty((4, 0), np.uint64)
        weakest = min(keypoint.response for keypoint in keypoints)
        self._orb.setFastThreshold(max(int(0.7 * weakest), FAINTEST))
        pixels = np.asarray(cv2.KeyPoint.convert(keypoints), float)
        return pixels, np.ascontiguousarray(descriptors.view(np.uint64).T)


@inlined
def _ones(bits: np.uint64) -> np.uint64:
    """Written so that LLVM knows it for a population count."""
    bits = bits - ((bits >> np.uint64(1)) & np.uint64(0x5555555555555555))
    pairs = np.uint64(0x3333333333333333)
    bits = (bits & pairs) + ((bits >> np.uint64(2)) & pairs)
    bits = (bits + (bits >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (bits * np.uint64(0x0101010101010101)) >> np.uint64(56)


@inlined
def _distance(descriptors: Integers, i: int, others: Integers, j: int) -> int:
    bits = _ones(descriptors[0, i] ^ others[0, j]) + _ones(descriptors[1, i] ^ others[1, j])
    bits += _ones(descriptors[2, i] ^ others[2, j]) + _ones(descriptors[3, i] ^ others[3, j])
    return np.int64(bits)  # type: ignore[return-value]


@inlined
def _apart(pixels: Floats, i: int, j: int) -> bool:
    """The same corner on another level does not count as a second match."""
    return bool(abs(pixels[i, 0] - pixels[j, 0]) + abs(pixels[i, 1] - pixels[j, 1]) > 10.0)


@kernel
def repeated_share(descriptors: Integers, pixels: Floats) -> float:
    """The share of the features that have a near copy elsewhere in their own picture."""
    repeated = tried = 0
    for j in range(0, len(pixels), 4):
        repeats = 0
        for i in range(len(pixels)):
            repeats += (_distance(descriptors, i, descriptors, j) < REPEAT_BITS) & _apart(
                pixels, i, j
            )
        repeated, tried = repeated + (repeats > 0), tried + 1
    return repeated / max(tried, 1)


@kernel
def match(host: Integers, host_pixels: Floats, target: Integers, stride: int) -> Integers:
    """(2, M): the host's and the target's column of each match, for every `stride`-th target."""
    pairs = np.empty((2, target.shape[1]), np.int64)
    count = 0
    distances = np.empty(host.shape[1], np.int64)
    for j in range(0, target.shape[1] if host.shape[1] else 0, stride):
        best = 1 << 40
        for i in range(len(distances)):
            distances[i] = _distance(host, i, target, j)
            best = min(best, (distances[i] << 20) + i)
        nearest, best = best & 0xFFFFF, best >> 20
        if best > FARTHEST_BITS:
            continue
        limit, close, competitors = int(best / DISTINCT), 0, 0
        for i in range(len(distances)):
            close += distances[i] <= limit
        for i in range(len(distances) if close > 1 else 0):
            if distances[i] <= limit:
                competitors += _apart(host_pixels, i, nearest)
        if not competitors:
            pairs[0, count], pairs[1, count] = nearest, j
            count += 1
    return pairs[:, :count]
