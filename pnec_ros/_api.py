"""Where the package's public names live."""

from pnec_ros.base.estimate import Estimate, Status
from pnec_ros.config import Config, load_config
from pnec_ros.geometry.camera import Camera
from pnec_ros.odometry import RotationOdometry
from pnec_ros.tracking.settings import TrackerSettings
from pnec_ros.two_view.relative_pose import estimate_relative_pose
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose
