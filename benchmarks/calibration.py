"""Self-calibration with each clip's calibration hidden, and the check of a given one.

Usage: scripts/env python benchmarks/calibration.py
"""

import logging
import time
from dataclasses import replace

import numpy as np
from common import EVERYDAY_CLIPS, FIVE_CLIPS, Clip, orientations

from pnec_ros import Camera, RotationOdometry
from pnec_ros.base.tables import markdown
from pnec_ros.calibration.self_calibration import Unobservable, calibrate
from pnec_ros.evaluation.checked_odometry import CheckedOdometry
from pnec_ros.evaluation.rpe import rpe_n_deg
from pnec_ros.geometry.rotations import make_poses
from pnec_ros.simulation.renderer.filming import Sensor
from pnec_ros.simulation.renderer.scenes import PLAIN, SCENES
from pnec_ros.sources.source import Frame

LENSES = {
    "pinhole, 45 degrees": Camera(640, 480, 770.0, 770.0, 319.5, 239.5),
    "distorted": Camera(640, 480, 430.0, 430.0, 326.0, 234.0, "plumb_bob", (-0.25, 0.06)),
    "fisheye, 175 degrees": Camera(640, 480, 255.0, 255.0, 317.0, 243.0, "equidistant", (0.01,)),
}


def hand_held(camera: Camera, readout_s: float) -> Clip:
    scene = replace(SCENES["sweep"](np.random.default_rng(0)).first(150), sensor=Sensor(readout_s))
    film, poses = scene.film(camera), make_poses(scene.R_world_camera, scene.positions)
    return Clip(
        camera, [Frame(round(k * scene.frame_s * 1e9), film(k), T) for k, T in enumerate(poses)]
    )


def hidden(name: str, clip: Clip) -> list[str]:
    began = time.perf_counter()
    try:
        found = calibrate(((f.stamp_ns, f.gray) for f in clip.frames), len(clip.frames))
    except Unobservable:
        return [name, "declined", *[""] * 5]
    seconds, camera = (
        time.perf_counter() - began,
        found.calibration().camera(clip.camera.width, clip.camera.height),
    )
    error = np.log(camera.fx / clip.camera.fx)
    ours, published = (
        rpe_n_deg(orientations(replace(clip, camera=each).run(RotationOdometry)), clip.truth)
        for each in (camera, clip.camera)
    )
    return [
        name,
        camera.model,
        f"{error:+.2%}",
        f"{abs(error) / camera.focal_sigma:.1f}",
        f"{1e3 * found.lens.readout_s:.1f}",
        f"{ours / published:.2f}",
        f"{seconds:.0f}",
    ]


def first_warning(clip: Clip, factor: float) -> str:
    odometry = CheckedOdometry(
        replace(clip.camera, fx=factor * clip.camera.fx, fy=factor * clip.camera.fy)
    )
    for number, frame in enumerate(clip.frames):
        odometry.process(frame.gray, frame.stamp_ns)
        odometry.lens_check.wait()
        if odometry.lens_check.note:
            return str(number)
    return "at the end" if odometry.lens_check.finish() else "never"


def main() -> None:
    logging.disable(logging.WARNING)
    found = [
        [
            "Clip",
            "Model",
            "Focal error",
            "In sigmas",
            "Readout, ms",
            "RPE_n over the given's",
            "Seconds",
        ]
    ]
    warned = [["First frame with a warning", "Right", "Focal length 10% short", "10% long"]]
    for name, camera in LENSES.items():
        found += [hidden(f"{name}, readout {ms} ms", hand_held(camera, ms / 1e3)) for ms in (0, 28)]
    scenes = {name: f"rendered:{name}" for name in (*(scene.__name__ for scene in PLAIN), "orbit")}
    for name, location in {**FIVE_CLIPS, **EVERYDAY_CLIPS, **scenes}.items():
        clip = Clip.load(location)
        found.append(hidden(name, clip))
        warned.append([name, *(first_warning(clip, factor) for factor in (1.0, 0.9, 1.1))])
    print(f"{markdown(found)}\n\n{markdown(warned)}")


if __name__ == "__main__":
    main()
