"""An IMU on the rendered camera."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.simulation.renderer.filming import Scene
from pnec_ros.simulation.renderer.world import UP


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
    acceleration_bias: tuple[float, float, float] = (0.08, -0.1, 0.06)
    vibration: float = 1.5
    """m/s^2, per sample and axis."""

    def measure(self, rates: Floats, rng: np.random.Generator) -> Floats:
        """From the camera's true rates."""
        noise = rng.normal(0, self.density * self.rate_hz**0.5, rates.shape)
        return (
            self.scale * rates @ Rotation.from_rotvec(self.extrinsic).as_matrix()
            + self.bias
            + noise
        )

    def record(self, scene: Scene, first_ns: int, seed: int = 0) -> tuple[Integers, Floats, Floats]:
        """The stamps, the rates and the accelerations. `first_ns` is the first frame's stamp."""
        seconds = np.arange(-0.3, len(scene.positions) * scene.frame_s + 0.3, 1 / self.rate_hz)
        (R_before, before), (R, now), (R_after, after) = (
            scene.poses_at(seconds + side * 1e-4) for side in (-1, 0, 1)
        )
        rates = Rotation.from_matrix(R_before.transpose(0, 2, 1) @ R_after).as_rotvec() / 2e-4
        forces = np.einsum("ni,nij->nj", (after - 2 * now + before) / 1e-8 + 9.81 * UP, R)
        stamps = first_ns + np.rint((seconds + self.delay_s) * 1e9).astype(np.int64)
        rng, kept = np.random.default_rng(seed), stamps > 0
        measured = self.measure(rates, rng)
        # An engine shakes the IMU quickly, and takes it nowhere.
        shaking = np.diff(rng.normal(0, self.vibration / 2**0.5, (len(R) + 1, 3)), axis=0)
        forces = forces @ Rotation.from_rotvec(self.extrinsic).as_matrix() + self.acceleration_bias
        return (
            stamps[kept],
            measured[kept],
            (forces + shaking + rng.normal(0, 0.03, forces.shape))[kept],
        )
