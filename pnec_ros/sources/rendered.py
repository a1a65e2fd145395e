"""A rendered scene as a recording. Its frames are cached after their first use."""

import hashlib
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from pnec_ros.base.errors import InputError, suggestion
from pnec_ros.base.kernel_cache import cache_folder
from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.geometry.rotations import make_poses
from pnec_ros.simulation import renderer
from pnec_ros.simulation.renderer.filming import Scene
from pnec_ros.simulation.renderer.gyro import GyroModel
from pnec_ros.simulation.renderer.scenes import SCENES
from pnec_ros.sources.imu.recorded import RecordedGyro
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.recording import Recording, file_images
from pnec_ros.sources.trajectory import Trajectory


def load(name: str, options: SourceOptions) -> Recording:
    """`name` is a scene, with `:SEED` after it for another world."""
    kind, _, seed_text = name.partition(":")
    if kind not in SCENES or not (seed_text or "0").isdecimal():
        raise InputError(f"there is no rendered scene {name}; {suggestion(kind, SCENES)}")
    seed = int(seed_text or 0)
    scene = SCENES[kind](np.random.default_rng(seed))
    code = b"".join(
        file.read_bytes() for file in sorted(Path(renderer.__file__).parent.glob("*.py"))
    )
    folder = cache_folder() / "scenes" / f"{kind}-{seed}-{hashlib.sha256(code).hexdigest()[:12]}"
    files = [folder / f"{frame:06}.png" for frame in range(len(scene.positions))]
    wanted = options.chosen_frames(len(files))
    _render(scene, seed, {frame: files[frame] for frame in wanted if not files[frame].exists()})
    stamps = [round((frame + 1) * scene.frame_s * 1e9) for frame in range(len(files))]
    intrinsics = (scene.camera.fx, scene.camera.fy, scene.camera.cx, scene.camera.cy)

    def gyro() -> RecordedGyro:
        stamps_ns, rates, accelerations = GyroModel().record(scene, stamps[0], seed)
        return RecordedGyro(stamps_ns, rates, accelerations=accelerations)

    return Recording(
        f"rendered {kind} (synthetic)",
        len(files),
        file_images(stamps, files),
        lambda width, height: Calibration("the renderer's camera", intrinsics),
        lambda: Trajectory.of(stamps, make_poses(scene.R_world_camera, scene.positions)),
        synthetic=True,
        gyro=gyro,
    )


def _render(scene: Scene, seed: int, missing: dict[int, Path]) -> None:
    if not missing:
        return
    image = scene.film(seed=seed)

    def save(frame: int) -> None:
        missing[frame].parent.mkdir(parents=True, exist_ok=True)
        unfinished = missing[frame].with_suffix(f".{os.getpid()}")
        unfinished.write_bytes(cv2.imencode(".png", image(frame))[1].tobytes())
        unfinished.replace(missing[frame])

    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        for _ in tqdm(
            pool.map(save, missing), "Rendering, once", len(missing), unit="frame", mininterval=1
        ):
            pass
    finally:
        pool.shutdown(cancel_futures=True)
