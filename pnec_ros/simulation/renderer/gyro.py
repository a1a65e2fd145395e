"""A gyro on the rendered camera."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.simulation.renderer.filming import Scene


@dataclass(frozen=True)
class GyroModel:
    rate_hz: float = 200.0
    bias: tuple[float, float, float] = (0.02, -0.015, 0.01)
    density: float = 1.7e-4
    """Of the noise, in rad/s/sqrt(Hz)."""
    scale: float = 1.01
    delay_s: float = 0.037
    """By which its stamps are late."""
    extrinsic: tuple[float, float, float] = (1.1, -0.7, 2.0)
    """R_camera_gyro, as a rotation vector."""

    def measure(self, rates: Floats, rng: np.random.Generator) -> Floats:
        """From the camera's true rates."""
        noise = rng.normal(0, self.density * self.rate_hz**0.5, rates.shape)
        return (
            self.scale * rates @ Rotation.from_rotvec(self.extrinsic).as_matrix()
            + self.bias
            + noise
        )

    def record(self, scene: Scene, first_ns: int, seed: int = 0) -> tuple[Integers, Floats]:
        """The stamps and the rates over the whole scene. `first_ns` is the first frame's stamp."""
        seconds = np.arange(-0.3, len(scene.positions) * scene.frame_s + 0.3, 1 / self.rate_hz)
        before, after = (scene.poses_at(seconds + side * 1e-4)[0] for side in (-1, 1))
        rates = Rotation.from_matrix(before.transpose(0, 2, 1) @ after).as_rotvec() / 2e-4
        stamps = first_ns + np.rint((seconds + self.delay_s) * 1e9).astype(np.int64)
        measured = self.measure(rates, np.random.default_rng(seed))
        return stamps[stamps > 0], measured[stamps > 0]
