"""How the camera's speed changes. Images give no scale, but two windows that share frames do
give the ratio of their scales."""

import math

from pnec_ros.smoother.state import Frames


def log_speed_ratio(before: Frames, after: Frames) -> float:
    """The logarithm of the newest step's speed over that of the step before it, or NaN if the
    camera has not moved. `before` is the window as it stood one frame earlier."""
    oldest_shared = before["time_s"].tolist().index(after["time_s"][0])
    then = _speed(before) * _distance(after, 0, -2)
    now = _speed(after) * _distance(before, oldest_shared, -1)
    return math.log(now / then) if now > 0 and then > 0 else math.nan


def _speed(frames: Frames) -> float:
    host_s, target_s = frames["time_s"][-2:].tolist()
    return float(_distance(frames, -2, -1) / (target_s - host_s))


def _distance(frames: Frames, first: int, last: int) -> float:
    positions = frames["position"]
    return math.dist(positions[first].tolist(), positions[last].tolist())
