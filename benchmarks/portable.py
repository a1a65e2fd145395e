"""Whether another processor gives this one's results. `scripts/on_arm` runs it.

Usage: python benchmarks/portable.py record|compare FILE
"""

import platform
import sys

import numpy as np

from pnec_ros import Camera, RotationOdometry
from pnec_ros.base.arrays import Floats, Gray, Integers
from pnec_ros.evaluation.rpe import step_errors

SCENE, FRAMES = "rendered:drive", 40
TOLERANCE_DEG = 0.002
"""About the error of a step there. Rounding differs, and can tip the choice of a track."""


def run(K: Floats, images: Gray, stamps_ns: Integers) -> dict[str, Floats]:
    odometry = RotationOdometry(Camera.from_opencv(K, None, images.shape[2], images.shape[1]))
    estimates = list(map(odometry.process, images, stamps_ns))
    return {
        "R": np.array([each.R_map_camera for each in estimates]),
        "tracks": np.array([each.tracks for each in estimates]),
    }


def record(path: str) -> None:
    from common import Clip  # Only this side needs the readers' packages.

    clip = Clip.load(SCENE)
    images, stamps_ns = zip(*((f.gray, f.stamp_ns) for f in clip.frames[:FRAMES]), strict=True)
    inputs = {"K": clip.camera.K, "images": np.array(images), "stamps_ns": np.array(stamps_ns)}
    np.savez(path, **inputs, **run(**inputs))


def compare(path: str) -> None:
    expected = np.load(path)
    found = run(expected["K"], expected["images"], expected["stamps_ns"])
    worst_deg = np.degrees(np.linalg.norm(step_errors(found["R"], expected["R"]), axis=1).max())
    print(
        f"{platform.machine()}, {FRAMES} frames: the steps differ by {worst_deg:.1g} degrees at "
        f"most, and the number of tracks by {abs(found['tracks'] - expected['tracks']).max()}"
    )
    sys.exit(not worst_deg < TOLERANCE_DEG)


if __name__ == "__main__":
    {"record": record, "compare": compare}[sys.argv[1]](sys.argv[2])
