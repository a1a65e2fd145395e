"""What each node tells the others of itself, such as the settings that it really runs with."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from pnec_ros import msg
from pnec_ros.base.setting import Settings
from pnec_ros.config import SECTIONS
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import qos

TOPIC = "pnec/node_state"


class NodeState:
    def __init__(self, node: BaseNode, role: str) -> None:
        self._publisher = node.create_publisher(msg.NodeState, TOPIC, qos(1, latched=True))
        self._fields: dict[str, Any] = {"role": role}

    def update(self, **fields: Any) -> None:
        """Set fields of the message, and publish it if that changes anything."""
        if not fields.items() <= self._fields.items():
            self._fields |= fields
            self._publisher.publish(msg.NodeState(**self._fields))

    def update_settings(self, settings: Settings) -> None:
        values = asdict(settings)
        self.update(setting_names=list(values), setting_values=list(map(str, values.values())))


def listen_to_states(node: BaseNode, on_news: Callable[[], None] = lambda: None) -> dict[str, Any]:
    """The latest NodeState of each role, kept up to date."""
    heard: dict[str, Any] = {}

    def take(message: Any) -> None:
        with node.surviving("a NodeState"):
            settings_of(message)  # A malformed one is refused now, and not when the run ends.
            heard[message.role] = message
            on_news()

    node.create_subscription(msg.NodeState, TOPIC, take, qos(10, latched=True))
    return heard


def settings_of(state: Any) -> dict[str, Any]:
    specs = SECTIONS[state.role].specs() if state.role in SECTIONS else {}
    texts = zip(state.setting_names, state.setting_values, strict=True)
    return {name: specs[name].parse(name, text) for name, text in texts if name in specs}
