"""The odometry with what `pnec run` reports beyond the estimates."""

from pnec_ros.base.arrays import Gray
from pnec_ros.base.estimate import Estimate
from pnec_ros.calibration.check import LensCheck
from pnec_ros.config import Config
from pnec_ros.geometry.camera import Camera
from pnec_ros.inertial.gyro import Gyro
from pnec_ros.mapping.map_file import StoredMap
from pnec_ros.odometry import Estimator, RotationOdometry


class CheckedOdometry(RotationOdometry):
    """It checks the calibration as it goes. A `gyro` that never sends a sample is reported."""

    def __init__(
        self,
        camera: Camera,
        config: Config | str = "default",
        mask: Gray | None = None,
        gyro: Gyro | None = None,
        stored_map: StoredMap | None = None,
    ) -> None:
        super().__init__(camera, config, mask)
        self._stored_map = stored_map
        self._estimator = Estimator(self.config.estimator, gyro, stored_map)
        self.lens_check = LensCheck(self._estimator.smoother.lens_monitor)

    @property
    def estimator(self) -> Estimator:
        return self._estimator

    def process(self, gray: Gray, stamp_ns: int) -> Estimate:
        estimate = super().process(gray, stamp_ns)
        assert self.tracks is not None
        self.lens_check.add(self.tracks, estimate)
        return estimate

    def reset(self) -> None:
        super().reset()
        self.lens_check = LensCheck(self._estimator.smoother.lens_monitor)

    def notes(self) -> list[str]:
        of_lens = filter(None, [self.lens_check.finish()])
        return [*self._tracker.notes(), *of_lens, *self._estimator.notes()]
