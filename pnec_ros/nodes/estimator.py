"""The estimator node: tracks in; rotations, poses and TF out."""

from typing import Any

from std_srvs.srv import Trigger

from pnec_ros import msg
from pnec_ros.config import load_config
from pnec_ros.estimation.estimate import Status
from pnec_ros.estimation.estimator import Estimator
from pnec_ros.estimation.settings import EstimatorSettings
from pnec_ros.nodes import messages
from pnec_ros.nodes.base import BaseNode
from pnec_ros.nodes.health import Health
from pnec_ros.nodes.listening import qos
from pnec_ros.nodes.options import EstimatorOptions, SharedOptions
from pnec_ros.nodes.plan import PLAYBACK_QUEUE
from pnec_ros.nodes.robot_outputs import RobotOutputs
from pnec_ros.nodes.spinning import spin
from pnec_ros.warm_up import NOTICE, warm_up_estimator


class EstimatorNode(BaseNode):
    def __init__(self, **arguments: Any) -> None:
        super().__init__("estimator", **arguments)
        options = self.declare(EstimatorOptions())
        shared = self.declare(SharedOptions())
        settings = self.declare(load_config(shared.config).estimator, self._configure)
        self.get_logger().info(NOTICE)
        warm_up_estimator(settings)

        self._estimator = Estimator(settings)
        self._status = Status.INITIALIZING
        self._sequence = self._missed = 0
        self._rotations = self.create_publisher(
            msg.RelativeRotation, "pnec/relative_rotation", qos(100, shared.lossless)
        )
        self._outputs = RobotOutputs(self, options)
        self._health = Health(self, self._rotations, self._explain_silence, shared.lossless)
        self.create_service(Trigger, "pnec/reset", self._reset)
        self._topic = self.create_subscription(
            msg.Tracks, "pnec/tracks", self._take, qos(PLAYBACK_QUEUE, shared.lossless)
        ).topic_name
        self.get_logger().info(f"Ready for tracks on {self._topic}")

    def _configure(self, settings: EstimatorSettings) -> None:
        warm_up_estimator(settings)
        self._estimator.configure(settings)

    def _reset(self, request: Any, response: Any) -> Any:
        self._estimator.reset()
        self.get_logger().info("Reset: the next frame is the origin")
        response.success, response.message = True, "the next frame is the origin"
        return response

    def _explain_silence(self) -> str:
        if self.count_publishers(self._topic):
            return (
                f"No usable tracks on {self._topic}: "
                "a tracker is there, and its log says what it lacks"
            )
        return (
            f"No tracks on {self._topic}: "
            "is the tracker running, with this namespace and ROS_DOMAIN_ID?"
        )

    def _take(self, message: Any) -> None:
        if self._sequence:
            self._missed += max(message.sequence - self._sequence - 1, 0)
        self._sequence = message.sequence
        with self.surviving("a Tracks message"):
            self._estimate(message)

    def _estimate(self, message: Any) -> None:
        estimate, frame = (
            self._estimator.process(messages.to_tracks(message)),
            message.header.frame_id,
        )
        if withheld := self._outputs.publish(estimate, frame):
            self.warn("withheld", f"Pose, twist and TF are withheld: {withheld}")
        self._rotations.publish(messages.from_estimate(estimate, frame))
        if estimate.status is Status.LOST and self._status is not Status.LOST:
            self.warn(estimate.reason[:4], f"Lost, and holding the orientation: {estimate.reason}")
        self._status = estimate.status
        self._health.frame(
            estimate.stamp_ns,
            estimate.status.value,
            estimate.reason or withheld,
            tracks=estimate.tracks,
            inliers=estimate.inliers,
            drops=message.dropped_images + self._missed,
        )


def main() -> None:
    spin(lambda: [EstimatorNode()])


if __name__ == "__main__":
    main()
