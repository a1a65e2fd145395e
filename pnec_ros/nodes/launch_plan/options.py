"""The nodes' own parameters, beside the settings of the tracker, the estimator and the source."""

from dataclasses import dataclass

from pnec_ros.base.setting import Settings, setting
from pnec_ros.sources.options import DEFAULT_SOURCE, CameraOptions, SourceOptions


@dataclass(frozen=True)
class SharedOptions(Settings):
    config: str = setting(
        "default", 'A YAML file of settings, or "paper". Single parameters override it.'
    )
    lossless: bool = setting(
        False,
        "For the player: "
        "queue frames and don't drop them, and get those sent before discovery ended.",
    )


@dataclass(frozen=True)
class TrackerOptions(CameraOptions):
    reliability: str = setting(
        "auto",
        "Of the image subscription. auto follows the publisher.",
        choices=("auto", "reliable", "best_effort"),
    )
    transport: str = setting(
        "auto",
        "auto takes the raw topic, or else TOPIC/compressed.",
        choices=("auto", "raw", "compressed"),
    )
    label: str = setting("", "Written on the track image.")


@dataclass(frozen=True)
class EstimatorOptions(Settings):
    base_frame: str = setting(
        "",
        "The robot's frame for pose and twist. Without it, the camera's, in REP 103's body axes.",
    )
    odom_frame: str = setting(
        "", "The fixed frame. By default pnec_odom, under the node's namespace."
    )
    child_frame: str = setting(
        "", "The frame that TF moves. By default pnec_body, under the node's namespace."
    )
    publish_tf: bool = setting(True, "Send the orientation on /tf.")
    invert_tf: bool = setting(False, "Make odom_frame the child, of base_frame if that is set.")
    imu: str = setting("", "Use the gyro and the accelerometer on this sensor_msgs/Imu topic.")
    imu_wait_s: float = setting(
        0.05, "How long a frame waits for the gyro's samples.", "s", (0.0, 10.0)
    )
    map: str = setting("", "Start from this map file if it exists, and keep it up to date.")


@dataclass(frozen=True)
class RecorderOptions(Settings):
    output: str = setting("", "The result folder. By default pnec_results/DATE-TIME.")
    reference: str = setting(
        "pnec/ground_truth/odometry",
        "A PoseStamped, PoseWithCovarianceStamped or Odometry topic to score against.",
    )
    reference_frame: str = setting(
        "",
        "The frame whose pose that is. By default the message's child frame, or base_link if TF "
        "links it to the camera, or the camera's.",
    )
    reference_tf_parent: str = setting(
        "", "Score against TF instead: the camera's pose in this frame."
    )


@dataclass(frozen=True)
class ViewerOptions(Settings):
    base_frame: str = setting("", "The estimator's. The view is level as this frame was at first.")
    odom_frame: str = setting("", "The estimator's. The view's frame, pnec_view, is its child.")
    playback: bool = setting(False, "Draw the recording's path, and say when it has ended.")


@dataclass(frozen=True)
class PlayerOptions(SourceOptions):
    bag: str = setting(
        DEFAULT_SOURCE, "A bag, a data set's sequence, a video or a folder of images."
    )
    rate: float = setting(
        1.0, "1 is real time, and 0 is as fast as the nodes go.", "", (0.0, 1000.0)
    )


def own_frame(name: str, namespace: str) -> str:
    """Two cameras in two namespaces share /tf, so their frames must differ."""
    return f"{namespace}/pnec_{name}".lstrip("/")
