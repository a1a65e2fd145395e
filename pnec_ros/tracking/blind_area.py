"""The part of an image that does not show the world: what the user's mask leaves out, and a black
border, as of a rectified image, a letterbox or a fisheye's circle.

Its edge stays with the camera, and would hold back every patch that reaches it. A patch on a coarse
level reaches far. So the area is filled from the nearest pixel that does show the world.
"""

import cv2
import numpy as np

from pnec_ros.base.arrays import Floats, Gray, Integers, Mask

BLACK, LIT = 8, 24
"""In gray levels. A border has never been above the first. Between the two is noise."""
FIRST_FLOW_PX = 30.0
"""What stays black while the view moves so far is a border. Each further search waits for
twice as far."""
RIM_PX = 2
"""Interpolation and codecs smear a border's edge."""
SAMPLE_EVERY = 7
LEAST_SHARE, MOST_LIT_SHARE = 0.01, 0.002
"""Of the image that a border takes, and of a border that may be lit."""


class BlindArea:
    """`given` is true where the user wants no tracks. Unless it `adapts`, that is all it does."""

    def __init__(self, shape: tuple[int, int], given: Mask | None, adapts: bool) -> None:
        self._given = np.zeros(shape, bool) if given is None else given
        self._adapts = adapts
        self._brightest: Gray | None = np.zeros(shape, np.uint8) if adapts else None
        """Of each pixel so far, for as long as there may be a border."""
        self._flow_px, self._needed_px = 0.0, FIRST_FLOW_PX
        self._use_border(np.zeros(shape, bool))

    def outside(self, points: Floats) -> Mask | slice:
        """Selects the points that may be tracked."""
        if self._blind is None:
            return slice(None)
        columns, rows = np.rint(points).astype(int).T
        return np.asarray(~self._blind[rows, columns])

    def filled(self, gray: Gray) -> Gray:
        if self._nearest is None:
            return gray
        return np.asarray(cv2.remap(gray, self._nearest, np.empty(0), cv2.INTER_NEAREST))

    def learn(self, gray: Gray, flow_px: float) -> None:
        """Call it with each image, and with how far the tracks moved in their last step."""
        if (brightest := self._brightest) is None:
            return
        cv2.max(brightest, gray, brightest)
        if samples := len(self._samples):
            if np.count_nonzero(gray.take(self._samples) > LIT) > MOST_LIT_SHARE * samples:
                self._use_border(np.zeros(gray.shape, bool))
            return
        self._flow_px += flow_px
        if self._flow_px > self._needed_px:
            self._flow_px, self._needed_px = 0.0, 2 * self._needed_px
            self._seek_border(brightest)

    def _seek_border(self, brightest: Gray) -> None:
        black = _joined_to_the_edge(brightest <= BLACK) & ~self._given
        if np.count_nonzero(black) < LEAST_SHARE * black.size:
            self._brightest = None
            return
        # A shadow fades into the scene, where a border ends at once.
        beside = brightest[_grown(black, 2 * RIM_PX) & ~_grown(black, RIM_PX)]
        if np.count_nonzero(beside > LIT) > len(beside) / 2:
            self._use_border(black)

    def _use_border(self, border: Mask) -> None:
        self._samples: Integers = np.flatnonzero(border)[::SAMPLE_EVERY]
        blind = self._given | _grown(border, RIM_PX)
        self._blind = blind if blind.any() else None
        fills = self._adapts and self._blind is not None and not blind.all()
        self._nearest = _nearest_outside(blind) if fills else None


def _grown(area: Mask, by_px: int) -> Mask:
    square = np.ones((2 * by_px + 1, 2 * by_px + 1), np.uint8)
    return np.asarray(cv2.dilate(area.view(np.uint8), square) > 0)


def _joined_to_the_edge(area: Mask) -> Mask:
    framed = np.pad(area, 1, constant_values=True).view(np.uint8)
    labels = cv2.connectedComponents(framed, connectivity=4)[1]
    return np.asarray(labels[1:-1, 1:-1] == labels[0, 0])


def _nearest_outside(area: Mask) -> Integers:
    """(height, width, 2): the x and y of the nearest pixel that is not in the area."""
    labels = cv2.distanceTransformWithLabels(
        area.view(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )[1]
    return np.argwhere(~area)[:, ::-1].astype(np.int16).take(labels.astype(int) - 1, axis=0)
