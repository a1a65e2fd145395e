"""The tracker and the estimator joined, for callers without ROS."""

from pathlib import Path

from pnec_ros.config import Config, load_config
from pnec_ros.estimation.estimate import Estimate
from pnec_ros.estimation.estimator import Estimator
from pnec_ros.geometry.arrays import Gray
from pnec_ros.geometry.camera import Camera
from pnec_ros.geometry.tracks import Tracks
from pnec_ros.tracking.tracker import Tracker


class RotationOdometry:
    """Tells how a camera turned, image by image.

    Args:
        camera: The images' calibration.
        config: Settings, or a YAML file of them, or "paper" for the paper's system.
        mask: An image that is zero where nothing is to be tracked.
    """

    def __init__(
        self, camera: Camera, config: Config | Path | str = "default", mask: Gray | None = None
    ) -> None:
        self.config = config if isinstance(config, Config) else load_config(config)
        self._tracker = Tracker(camera, self.config.tracker, mask)
        self._estimator = Estimator(self.config.estimator)
        self.tracks: Tracks | None = None
        """The latest image's features."""

    def process(self, gray: Gray, stamp_ns: int) -> Estimate:
        """Take the next image, a 2-D uint8 array."""
        self.tracks = self._tracker.process(gray, int(stamp_ns))
        return self._estimator.process(self.tracks)

    def reset(self) -> None:
        """Make the next image's camera the world."""
        self._tracker.reset()
        self._estimator.reset()
