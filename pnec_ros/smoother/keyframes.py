"""Chooses the keyframes, by parallax and overlap, and says when to solve the whole window."""

import math
from collections import deque

from pnec_ros.base.jit import kernel
from pnec_ros.geometry.vectors import add_scaled, dot, vector
from pnec_ros.smoother.state import WEIGHT, Window

KEYFRAME_PARALLAX = 0.028
KEYFRAME_SURVIVAL, KEYFRAME_OVERLAP = 0.7, 0.6
"""A frame is a keyframe after this parallax, in radians; or if only this share of the last
keyframe's landmarks is left; or if they are only this share of its own."""
LEAST_OVERLAP = 0.1
"""A keyframe that sees a smaller share of the newest frame's landmarks leaves early."""
BASELINE_GROWTH = 1.05
KEYFRAME_WITH_GYRO_S = 1.0
USUAL_NOISE, NOISE_FRAMES = 5.0, 100
"""Where the tracks' variance has lately had a larger factor than this, they need a longer baseline
to tell a turn from a move. The window then grows in proportion, to twice its size."""


@kernel
def _from_newest(window: Window, k: int) -> tuple[float, float]:
    """How many landmarks frame k shares with the newest, and the parallax between them."""
    seen, frames, shared = window.observations, window.frames, 0.0
    for i in range(seen.shape[2]):
        shared += seen[k, WEIGHT, i] * seen[-1, WEIGHT, i]
    move = add_scaled(vector(frames[-1]["position"]), -1.0, vector(frames[k]["position"]))
    return shared, math.sqrt(dot(move, move))


class Keyframes:
    def __init__(self, usual: int) -> None:
        self.count = 0
        """Since the window began, without its first frame."""
        self._most = self._usual = usual
        """How many the window may hold at present."""
        self._noises: deque[float] = deque(maxlen=NOISE_FRAMES)
        self._first_overlap = self._solved_baseline = 0.0

    def add_noise(self, noise: float) -> None:
        """Size the window by the lower quartile of the recent noise factors. That ignores the
        bursts from a wrong lens, which is learned as keyframes leave, and so later in a large
        window."""
        self._noises.append(noise)
        growth = sorted(self._noises)[len(self._noises) // 4] / USUAL_NOISE
        self._most = round(self._usual * min(max(growth, 1.0), 2.0))

    def oldest_leaves(self, window: Window) -> bool:
        marks = window.frames["is_keyframe"].tolist()
        if (present := sum(marks)) > self._most:
            return True
        if not marks[-1] or present <= 3:
            return False
        visible = _from_newest(window, len(marks) - 1)[0]
        return _from_newest(window, 0)[0] < LEAST_OVERLAP * visible

    def choose(
        self, window: Window, visible: int, always_whole: bool, with_gyro: bool
    ) -> tuple[bool, bool]:
        """Mark the newest frame if it is one. Returns that, and whether to solve all frames."""
        marks = window.frames["is_keyframe"].tolist()
        since = marks[::-1].index(True)
        overlap, parallax = _from_newest(window, len(marks) - 1 - since)
        if since == 1:
            self._first_overlap = overlap
        is_keyframe = parallax > KEYFRAME_PARALLAX or overlap < max(
            KEYFRAME_SURVIVAL * self._first_overlap, KEYFRAME_OVERLAP * visible
        )
        if with_gyro:  # Its calibration is in the state, and goes on changing at rest.
            times = window.frames["time_s"]
            is_keyframe |= bool(times[-1] - times[-1 - since] > KEYFRAME_WITH_GYRO_S)
        whole = is_keyframe or always_whole or with_gyro or not self.count
        if self.count < self._usual:  # While the window fills, a wider baseline tells much more.
            baseline = _from_newest(window, 0)[1]
            whole = whole or baseline > max(BASELINE_GROWTH * self._solved_baseline, 1e-3)
            self._solved_baseline = baseline if whole else self._solved_baseline
        window.frames[-1]["is_keyframe"] = is_keyframe
        self.count += is_keyframe
        return is_keyframe, whole
