"""Forms of a clip that should give the same answer. One run is noise, and their mean is not."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from common import Clip

from pnec_ros.geometry.rotations import make_poses


def cropped(clip: Clip, rows: int = 3, columns: int = 5) -> Clip:
    old = clip.camera
    camera = replace(
        old,
        width=old.width - columns,
        height=old.height - rows,
        cx=old.cx - columns,
        cy=old.cy - rows,
    )
    frames = [replace(f, gray=np.ascontiguousarray(f.gray[rows:, columns:])) for f in clip.frames]
    return replace(clip, camera=camera, frames=frames)


def mirrored(clip: Clip) -> Clip:
    """From left to right."""
    old, M = clip.camera, np.diag([-1.0, 1.0, 1.0])
    distortion = old.D * np.where(
        np.arange(len(old.D)) == 3, 1 if old.model == "equidistant" else -1, 1
    )
    camera = replace(old, cx=old.width - 1 - old.cx, distortion=tuple(distortion), skew=-old.skew)
    poses = make_poses(M @ clip.truth @ M, np.zeros(3))
    frames = [
        replace(frame, gray=np.ascontiguousarray(frame.gray[:, ::-1]), T_world_camera=T)
        for frame, T in zip(clip.frames, poses, strict=True)
    ]
    return replace(clip, camera=camera, frames=frames)


def reversed_in_time(clip: Clip) -> Clip:
    """A rolling shutter then seems to be read from the bottom up."""
    last_ns, readout_s = clip.frames[-1].stamp_ns, clip.camera.readout_s
    frames = [replace(frame, stamp_ns=last_ns - frame.stamp_ns) for frame in clip.frames[::-1]]
    return replace(
        clip, camera=replace(clip.camera, readout_s=readout_s and -readout_s), frames=frames
    )


def started_late(clip: Clip, share: float, seed: int) -> Clip:
    return replace(clip, frames=clip.frames[round(share * len(clip.frames)) :], seed=seed)


TUNING: dict[str, Callable[[Clip], Clip]] = {
    "plain": lambda clip: clip,
    "cropped": cropped,
    "mirrored": mirrored,
    "reversed": reversed_in_time,
}
HELD_OUT: dict[str, Callable[[Clip], Clip]] = {
    "late, another seed": lambda clip: started_late(clip, 0.1, 1),
    "all at once": lambda clip: started_late(
        mirrored(reversed_in_time(cropped(clip, 7, 2))), 0.05, 2
    ),
}
"""No default is to be chosen by these."""
FORMS = TUNING | HELD_OUT
