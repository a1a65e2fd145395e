"""The options that say how to read a source. Launch files import this, so it stays light."""

from dataclasses import dataclass

from pnec_ros.base.setting import Settings, setting

RENDERED = "rendered:"
DEFAULT_SOURCE = f"{RENDERED}drive"
TRAJECTORY_FORMATS = ("auto", "tum", "kitti", "euroc")


@dataclass(frozen=True)
class CameraOptions(Settings):
    calib: str = setting(
        "", 'A calibration file, "fx fy cx cy" or "equirectangular", instead of the source\'s own.'
    )
    camera: int = setting(
        -1,
        "Which camera of a data set or a calibration file; -1 is the first there is.",
        "",
        (-1, 99),
    )
    rectified: str = setting(
        "auto",
        "Whether a ROS calibration's P applies, or its K and D. "
        "auto takes P for KITTI's images and image_rect topics.",
        choices=("auto", "true", "false"),
    )
    mask: str = setting("", "An image that is black where nothing is to be tracked.")


@dataclass(frozen=True)
class SourceOptions(CameraOptions):
    topic: str = setting("", "The bag's image topic.")
    start: int = setting(0, "The first frame, counted from 0.", "frames", (0, 2**31))
    stop: int = setting(0, "End before this frame; 0 is the source's end.", "frames", (0, 2**31))
    stride: int = setting(1, "Take every n-th frame.", "frames", (1, 2**31))
    fps: float = setting(
        10.0,
        "The rate of a folder of images without stamps. Unless it is 10, also that at which a "
        "slow-motion video was filmed.",
        "Hz",
        (0.001, 1e6),
    )
    truth: str = setting("", "A trajectory file or the bag's topic with the ground truth, or none.")
    truth_format: str = setting("auto", "The trajectory file's format.", choices=TRAJECTORY_FORMATS)
    truth_frame: str = setting("", "The TF frame whose pose the bag's ground truth gives.")
    imu: str = setting(
        "",
        "Use an IMU: the bag's Imu topic, a log, a video that holds one, or auto for its own.",
    )
    imu_columns: str = setting(
        "",
        "The log's time, three rates and any three accelerations, by name or from 1: 1,5,6,7. "
        "By default its header tells.",
    )

    def chosen_frames(self, count: int) -> range:
        return range(count)[self.start : self.stop or None : self.stride]
