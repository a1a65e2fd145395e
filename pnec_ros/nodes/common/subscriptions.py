"""Subscriptions that follow what the publisher offers, and one that fills a TF tree."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.utilities import get_rmw_implementation_identifier
from tf2_msgs.msg import TFMessage

from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.sources.tf_tree import TfTree

LARGE_BYTES = 1 << 19
LOOK_EVERY_S = 0.5
TF_HISTORY = 2000


def qos(depth: int, latched: bool, reliable: bool = True) -> QoSProfile:
    """Discovery can take seconds. A latched pair delivers what was sent meanwhile."""
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


LATCHED = qos(100, latched=True)


def large_message_remedy(middleware: str = "", distribution: str = "") -> str:
    """By default for the middleware in use, since one's settings mean nothing to another."""
    middleware = middleware or get_rmw_implementation_identifier()
    if "fastrtps" in middleware:
        older = (distribution or os.environ.get("ROS_DISTRO")) in ("humble", "iron", "jazzy")
        return (
            "Fast DDS loses many messages over 512 KiB, so publish them compressed, or start the "
            f"camera's driver with {'FASTRTPS' if older else 'FASTDDS'}_DEFAULT_PROFILES_FILE set "
            "to this package's config/large_images.xml"
        )
    if "cyclonedds" in middleware:
        return (
            "Cyclone DDS loses large messages when the socket's buffer is full, so publish them "
            "compressed, or raise net.core.rmem_max and its SocketReceiveBufferSize"
        )
    return "large messages may be lost on the way, so publish them compressed, or as reliable"


def type_name(kind: Any) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


class AdaptiveSubscription:
    """Hears the first of `topics` that is published with one of its types.

    A reliable subscriber hears nothing from a best-effort camera, and a best-effort one loses
    large images. So it subscribes as the publisher offers, and looks again whenever it is silent.
    """

    def __init__(
        self,
        node: BaseNode,
        topics: Mapping[str, tuple[Any, ...]],
        callback: Callable[[Any], None],
        depth: int,
        reliability: str = "auto",
        take_latched: bool = False,
        newest_only: bool = False,
        expect_latched: bool = False,
    ) -> None:
        self._node, self._topics, self._callback, self._depth = node, topics, callback, depth
        self._reliability, self._take_latched = reliability, take_latched
        self._newest_only = newest_only
        self.skipped = 0
        """The messages that `newest_only` has passed over."""
        self._subscription: Any = None
        self._choice: tuple[str, Any, bool, bool] | None = None
        self._heard = False
        self.topic = next(iter(topics))
        self._subscribe(
            self._offer()
            or (self.topic, topics[self.topic][0], reliability != "best_effort", expect_latched)
        )
        node.every(LOOK_EVERY_S, self._look)

    @property
    def best_effort(self) -> bool:
        return bool(self._choice and not self._choice[2])

    def silence(self) -> str:
        """The likely cause of hearing nothing."""
        if self._offer():
            if self._reliability == "reliable" and not self._reliable(
                self._node.get_publishers_info_by_topic(self.topic)
            ):
                return "its publisher is best-effort; set reliability to auto"
            remedy = f"; {large_message_remedy()}" if self.best_effort else ""
            return f"it has a publisher that sends nothing, or whose messages are lost{remedy}"
        if others := self._node.get_publishers_info_by_topic(self.topic):
            return f"it is published as {others[0].topic_type}, which is not what is needed"
        wanted = {type_name(kind) for kinds in self._topics.values() for kind in kinds}
        alike = [
            topic
            for topic, kinds in self._node.get_topic_names_and_types()
            if wanted.intersection(kinds)
            and self._node.count_publishers(topic)
            and "/pnec/" not in topic
        ]
        remedy = (
            f"remap it to one of {', '.join(alike)}"
            if alike
            else "is the publisher running, with this ROS_DOMAIN_ID?"
        )
        return f"nobody publishes it; {remedy}"

    @staticmethod
    def _reliable(publishers: list[Any]) -> bool:
        return all(
            each.qos_profile.reliability == ReliabilityPolicy.RELIABLE for each in publishers
        )

    def _offer(self) -> tuple[str, Any, bool, bool] | None:
        for topic, kinds in self._topics.items():
            everyone = self._node.get_publishers_info_by_topic(topic)
            for kind in kinds:
                if publishers := [each for each in everyone if each.topic_type == type_name(kind)]:
                    reliable = (
                        self._reliable(publishers)
                        if self._reliability == "auto"
                        else self._reliability == "reliable"
                    )
                    latched = all(
                        each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
                        for each in publishers
                    )
                    return topic, kind, reliable, latched and self._take_latched
        return None

    def _look(self) -> None:
        if not self._heard and (offer := self._offer()) and offer != self._choice:
            with self._node.surviving(f"subscribing to {offer[0]}"):
                self._subscribe(offer)
        self._heard = False

    def _subscribe(self, choice: tuple[str, Any, bool, bool]) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self.topic, kind, reliable, latched = choice
        profile = qos(self._depth, latched, reliable)
        self._subscription = self._node.create_subscription(kind, self.topic, self._hear, profile)
        self._choice = choice

    def _hear(self, message: Any) -> None:
        self._heard = True
        with self._node.surviving(f"a message on {self.topic}"):
            while self._newest_only and (newer := _take_waiting(self._subscription)):
                message, self.skipped = newer, self.skipped + 1
            self._callback(message)


def _take_waiting(subscription: Any) -> Any:
    """The next message or None, without the executor, as rclpy's wait_for_message does."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    return taken[0] if taken else None


def deliver_waiting(node: BaseNode, subscriptions: Iterable[Any]) -> None:
    """Hand their queued messages to their callbacks. A callback may end its subscription."""
    for subscription in list(subscriptions):
        for _ in range(subscription.qos_profile.depth):
            if subscription not in node.subscriptions or not (taken := _take_waiting(subscription)):
                break
            subscription.callback(taken)


def listen_to_tf(
    node: BaseNode, on_news: Callable[[], None] = lambda: None, moving_links: bool = True
) -> TfTree:
    tree = TfTree(TF_HISTORY)

    def taker(static: bool) -> Callable[[Any], None]:
        def take(message: Any) -> None:
            for transform in message.transforms:
                with node.surviving("a transform"):
                    tree.add(transform, static, node.now_ns())
            on_news()

        return take

    node.create_subscription(TFMessage, "/tf_static", taker(True), LATCHED)
    # Bags often play /tf_static without its durability, which the first subscription would refuse.
    node.create_subscription(TFMessage, "/tf_static", taker(True), 100)
    if moving_links:
        node.create_subscription(TFMessage, "/tf", taker(False), 100)
    return tree
