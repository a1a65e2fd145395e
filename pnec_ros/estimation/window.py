"""Earlier frames to measure against, and the fusion of the rotations to them."""

from collections import deque
from dataclasses import dataclass

from pnec_ros.geometry.arrays import Floats, Integers
from pnec_ros.geometry.jit import kernel
from pnec_ros.geometry.vectors import ZERO, ZEROS, Matrix, Vector, add_scaled, dot, inverse, times

DISAGREEMENT = 25.0
"""The squared Mahalanobis distance from the others at which a rotation counts half."""


@dataclass
class View:
    """One frame's tracks, sorted by id, and where the camera looked."""

    ids: Integers
    bearings: Floats
    """As `matches.make_view` lays them out."""
    R_world_camera: Floats


class Window:
    """The last few frames, and a keyframe that stays for as long as it shares enough tracks.

    Measuring against a frame that stays is what keeps a still camera from drifting.
    """

    def __init__(self, length: int) -> None:
        self._recent: deque[View] = deque(maxlen=length)
        self._lags = [2**k for k in range(1, length.bit_length())]
        self.keyframe: View | None = None

    @property
    def last(self) -> View | None:
        return self._recent[-1] if self._recent else None

    def earlier(self) -> list[View]:
        """2, 4, 8, ... frames back, and then the keyframe."""
        views = [self._recent[-lag] for lag in self._lags if lag <= len(self._recent)]
        return [*views, self.keyframe] if self.keyframe else views

    def append(self, view: View) -> None:
        if self._lags and not self.keyframe and len(self._recent) == self._recent.maxlen:
            self.keyframe = self._recent[0]
        self._recent.append(view)

    def clear(self) -> None:
        self._recent.clear()
        self.keyframe = None


@kernel
def fuse(offsets: Floats, covariances: Floats) -> tuple[Vector, Matrix]:
    """The mean of small rotation vectors by their covariances, and its own covariance.

    It is reweighted a few times, to discount those that disagree with the rest. That starts at
    zero, the pair's own rotation: a plain mean would follow one that is wrong but sure of itself.
    """
    mean, spread = ZERO, ZEROS
    for _ in range(4):
        information, pull = ZEROS, ZERO
        for k in range(len(offsets)):
            C, x = covariances[k], (offsets[k, 0], offsets[k, 1], offsets[k, 2])
            W = inverse(
                (
                    (C[0, 0], C[0, 1], C[0, 2]),
                    (C[1, 0], C[1, 1], C[1, 2]),
                    (C[2, 0], C[2, 1], C[2, 2]),
                )
            )
            miss = add_scaled(x, -1.0, mean)
            weight = 1.0 / (1.0 + dot(miss, times(W, miss)) / DISAGREEMENT)
            information = (
                add_scaled(information[0], weight, W[0]),
                add_scaled(information[1], weight, W[1]),
                add_scaled(information[2], weight, W[2]),
            )
            pull = add_scaled(pull, weight, times(W, x))
        spread = inverse(information)
        mean = times(spread, pull)
    return mean, spread
