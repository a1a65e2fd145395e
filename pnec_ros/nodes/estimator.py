"""The estimator node: tracks in; rotations, poses and TF out."""

import time
from array import array
from collections import deque
from typing import Any

from std_srvs.srv import Trigger

from pnec_ros import msg
from pnec_ros.base.estimate import Estimate, Status
from pnec_ros.calibration.check import LensCheck
from pnec_ros.config import Config, load_config
from pnec_ros.inertial.report import SENTENCES, describe
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.diagnostics import Diagnostics
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.node_state import NodeState, listen_to_states
from pnec_ros.nodes.common.spinning import spin
from pnec_ros.nodes.common.subscriptions import qos
from pnec_ros.nodes.inputs.imu import ImuInput
from pnec_ros.nodes.inputs.snapshots import Snapshots
from pnec_ros.nodes.launch_plan.options import EstimatorOptions, SharedOptions
from pnec_ros.nodes.launch_plan.plan import PLAYBACK_QUEUE
from pnec_ros.nodes.outputs.map import MapOutputs
from pnec_ros.nodes.outputs.robot import RobotOutputs
from pnec_ros.odometry import Estimator
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.warm_up import warm_up, warm_up_estimator

ALARM_S = 0.005


class EstimatorNode(BaseNode):
    def __init__(self, **arguments: Any) -> None:
        super().__init__("estimator", **arguments)
        options = self.declare(EstimatorOptions())
        shared = self.declare(SharedOptions())
        settings = self.declare(load_config(shared.config).estimator, self._configure)
        self._state = NodeState(self, "estimator")
        self._state.update_settings(settings)
        self._map = MapOutputs(self, options.map, lambda: self._estimator.map)
        warm_up(Config(estimator=settings), bool(options.imu))

        self._estimator: Estimator = Estimator(settings, stored_map=self._map.stored)
        self._lens_check = LensCheck(self._estimator.smoother.lens_monitor)
        self._snapshots = Snapshots(
            self, lambda each: self._estimator.map.add_snapshot(each), shared.lossless
        )
        self._keyframes_told: object = None
        self._lossless = shared.lossless
        self._status = Status.INITIALIZING
        self._sequence = self._missed = 0
        self._rotations = self.create_publisher(
            msg.RelativeRotation, "pnec/relative_rotation", qos(100, shared.lossless)
        )
        self._details = self.create_publisher(
            msg.Details, "pnec/details", qos(100, shared.lossless)
        )
        self._inliers = self.create_publisher(msg.Inliers, "pnec/inliers", PLAYBACK_QUEUE)
        self._outputs = RobotOutputs(self, options)
        self._waiting: deque[tuple[Any, float]] = deque()
        """Tracks that wait for the gyro, and until when."""
        self._imu: ImuInput | None = None
        if options.imu:
            self._imu = ImuInput(self, options.imu, self._outputs, self._release, shared.lossless)
            self._estimator.gyro, self._wait_s = self._imu.gyro, options.imu_wait_s
            self._others, self._alarm = listen_to_states(self), self.every(ALARM_S, self._release)
        self._diagnostics = Diagnostics(
            self, self._rotations, self._explain_silence, shared.lossless
        )
        self.create_service(Trigger, "pnec/reset", self._reset)
        self._topic = self.create_subscription(
            msg.Tracks, "pnec/tracks", self._take, qos(PLAYBACK_QUEUE, shared.lossless)
        ).topic_name
        self.get_logger().info(f"Ready for tracks on {self._topic}")

    def close(self) -> None:
        self._map.save()

    def _configure(self, settings: EstimatorSettings) -> None:
        warm_up_estimator(settings)
        self._estimator.configure(settings)
        self._state.update_settings(settings)

    def _reset(self, request: Any, response: Any) -> Any:
        # The gyro's calibration is that of the hardware, and a robot may not turn again soon.
        old = self._estimator
        self._map.save()
        self._estimator = Estimator(old.settings, old.gyro, self._map.stored)
        self._lens_check = LensCheck(self._estimator.smoother.lens_monitor)
        if self._imu:
            self._imu.follow(None)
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
        self._waiting.append((message, time.monotonic() + (self._wait_s if self._imu else 0.0)))
        if self._imu:
            self._alarm.reset()
        self._release()

    def _release(self) -> None:
        while self._waiting and (
            time.monotonic() >= self._waiting[0][1] or self._has_samples(self._waiting[0][0])
        ):
            with self.surviving("a Tracks message"):
                self._estimate(self._waiting.popleft()[0])
        if self._imu and not self._waiting:
            self._alarm.cancel()

    def _has_samples(self, message: Any) -> bool:
        """In playback a frame waits for all the samples that `pnec run` would use. Live, it waits
        only for a gyro that is calibrated and at most a second behind."""
        assert self._imu is not None
        stamp_ns = conversions.from_time(message.header.stamp)
        gyro = self._imu.gyro
        if self._lossless:  # The player says where its samples end.
            player = self._others.get("player")
            last_ns = player.last_gyro_stamp_ns if player else 2**63
            return self._imu.newest_ns >= min(stamp_ns + gyro.horizon_s * 1e9, last_ns)
        needed_ns = gyro.needed_until_ns(stamp_ns, self._estimator.smoother.sensors.readout_s)
        return not gyro.calibration or not 0 < needed_ns - self._imu.newest_ns < 10**9

    def _estimate(self, message: Any) -> None:
        tracks = self._snapshots.complete(conversions.to_tracks(message))
        frame = message.header.frame_id
        if self._imu:
            self._imu.look_for_extrinsic(frame)
        estimate = self._estimator.process(tracks)
        rates = self._estimator.integrator.rates
        self._outputs.publish(estimate, frame, rates.relative_sigma)
        if rates.objection:
            self.warn("twist", f"The twist is withheld: {rates.objection}")
        if withheld := self._outputs.trouble:
            self.warn("withheld", f"Pose, twist and TF are withheld: {withheld}")
        self._map.update()
        self._publish_details(estimate, frame)
        self._rotations.publish(conversions.from_estimate(estimate, frame))
        if self._inliers.get_subscription_count():
            ids = array("Q", self._estimator.front_end.inlier_ids().tobytes())
            self._inliers.publish(msg.Inliers(header=message.header, ids=ids))
        self._lens_check.add(tracks, estimate)
        if estimate.reason and estimate.status is not self._status:
            carried = (
                "holding the orientation"
                if estimate.status is Status.LOST
                else "following the gyro"
            )
            self.warn(estimate.reason[:4], f"Lost, and {carried}: {estimate.reason}")
        self._status = estimate.status
        gyro = self._follow_gyro(self._imu, estimate) if self._imu else {}
        troubles = (
            estimate.reason,
            withheld,
            SENTENCES[self._imu.gyro.monitor.fault] if self._imu else "",
            self._lens_check.note,
            self._map.trouble,
            self._imu.gyro.accelerometer.note if self._imu else "",
        )
        self._diagnostics.frame(
            estimate.stamp_ns,
            estimate.status.value,
            next(filter(None, troubles), ""),
            tracks=estimate.tracks,
            inliers=estimate.inliers,
            **gyro,
            map=self._map.trouble or "ok",
            held_by=self._map.state.held_by,
            drops=message.dropped_images + self._missed,
        )

    def _follow_gyro(self, imu: ImuInput, estimate: Estimate) -> dict[str, str]:
        """Returns what /diagnostics says of it."""
        imu.follow(estimate)
        if not imu.gyro.samples.added and estimate.status is not Status.INITIALIZING:
            imu.explain_silence(self._estimator.gyro_report)
        return {"gyro": describe(imu.gyro)}

    def _publish_details(self, estimate: Estimate, frame: str) -> None:
        self._state.update(notes=[*self._estimator.notes(), *filter(None, [self._lens_check.note])])
        listeners = self._details.get_subscription_count(), self._outputs.keyframe_listeners()
        state = (self._estimator.map.revision, listeners)
        keyframes = []
        if any(listeners) and state != self._keyframes_told:
            self._keyframes_told, keyframes = state, self._estimator.map.keyframes()
            self._outputs.publish_keyframes(estimate.stamp_ns, [R for _, R in keyframes])
        if listeners[0] or self._lossless:
            self._details.publish(conversions.details(estimate, frame, keyframes))


def main() -> None:
    spin(lambda: [EstimatorNode()])


if __name__ == "__main__":
    main()
