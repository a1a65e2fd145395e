"""The tracker and the estimator joined, for callers without ROS."""

from pathlib import Path

from numpy.typing import ArrayLike

from pnec_ros.base.arrays import Floats, Gray
from pnec_ros.base.estimate import Estimate
from pnec_ros.base.tracks import Tracks
from pnec_ros.calibration.check import LensCheck
from pnec_ros.config import Config, load_config
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.rotations import checked_rotation
from pnec_ros.geometry.snapshot import Snapshot
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.mapping.map import Compass
from pnec_ros.smoother.estimator import Estimator
from pnec_ros.tracking.tracker import Tracker


class RotationOdometry:
    """Tells how a camera turned, image by image.

    Args:
        camera: The images' calibration.
        config: Settings, or a YAML file of them, or "paper" for the paper's system.
        mask: An image that is zero where nothing is to be tracked.
        R_camera_gyro: The gyro's mount, if it is known. Otherwise it is found from the motion.
    """

    def __init__(
        self,
        camera: Camera,
        config: Config | Path | str = "default",
        mask: Gray | None = None,
        *,
        R_camera_gyro: ArrayLike | None = None,
    ) -> None:
        self.config = config if isinstance(config, Config) else load_config(config)
        self._camera, self._mask = camera, mask
        self._R_camera_gyro = (
            None if R_camera_gyro is None else checked_rotation("R_camera_gyro", R_camera_gyro)
        )
        self.tracks: Tracks | None
        """The latest image's features."""
        self.reset()

    def add_gyro(self, stamp_ns: int, rate: ArrayLike) -> None:
        """Take a sample in rad/s, in the gyro's axes. Give those up to an image before that image,
        and if you have them, those up to 0.25 s after it."""
        try:
            x, y, z = map(float, rate)  # type: ignore[union-attr, arg-type]
        except (TypeError, ValueError):
            raise ValueError("rate must be three numbers, in rad/s") from None
        self._compass.estimator.gyro = self._gyro
        self._gyro.samples.add(int(stamp_ns), x, y, z)

    def process(self, gray: Gray, stamp_ns: int) -> Estimate:
        """Take the next image, a 2-D uint8 array."""
        self.tracks = self._tracker.process(gray, int(stamp_ns), self._gyro.predict_rotation)
        if self._tracker.snapshot:
            self._compass.add_snapshot(self._tracker.snapshot)
        return self._compass.process(self.tracks)

    def reset(self) -> None:
        """Forget all that was seen or learned, so that the next image is treated as the first."""
        self._tracker = Tracker(self._camera, self.config.tracker, self._mask)
        self._compass = Compass(self.config.estimator)
        self._gyro = Gyro(self._R_camera_gyro)
        self.tracks = None


class Pipeline(RotationOdometry):
    """With what a report needs beyond the estimates."""

    def reset(self) -> None:
        super().reset()
        self.lens_check = LensCheck()

    def process(self, gray: Gray, stamp_ns: int) -> Estimate:
        estimate = super().process(gray, stamp_ns)
        assert self.tracks is not None
        self.lens_check.add(self.tracks, estimate)
        return estimate

    def use_gyro(self, mount: Floats | None, offset_s: float | None) -> None:
        """Even if it never sends a sample, which is then said."""
        self._gyro = self._compass.estimator.gyro = Gyro(mount, offset_s)

    @property
    def estimator(self) -> Estimator:
        return self._compass.estimator

    def notes(self) -> list[str]:
        own = self._tracker.projector_pattern.note, self.lens_check.finish()
        return [*filter(None, own), *self._compass.estimator.notes()]

    def keyframes(self) -> list[tuple[Snapshot, Floats]]:
        return self._compass.keyframes()
