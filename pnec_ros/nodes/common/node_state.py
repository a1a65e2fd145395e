"""What a node tells the recorder of itself, such as the settings that it really runs with."""

import json
from collections.abc import Callable
from typing import Any

from std_msgs.msg import String

from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import qos

TOPIC = "pnec/about"


class About:
    """The latest message is latched, and holds all that was told so far."""

    def __init__(self, node: BaseNode, role: str) -> None:
        self._publisher = node.create_publisher(String, TOPIC, qos(1, latched=True))
        self._told: dict[str, Any] = {"role": role}

    def tell(self, **entries: Any) -> None:
        if any(self._told.get(name) != value for name, value in entries.items()):
            self._told |= entries
            self._publisher.publish(String(data=json.dumps(self._told)))


def listen_to_about(
    node: BaseNode, on_news: Callable[[], None] = lambda: None
) -> dict[str, dict[str, Any]]:
    """By role, and kept up to date."""
    heard: dict[str, dict[str, Any]] = {}

    def take(message: Any) -> None:
        with node.surviving("a node's settings"):
            told = json.loads(message.data)
            heard[str(told["role"])] = {**told, "settings": dict(told["settings"])}
            on_news()

    node.create_subscription(String, TOPIC, take, qos(10, latched=True))
    return heard
