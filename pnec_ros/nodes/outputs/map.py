"""The estimator's map towards the outside: its file, /pnec/save_map, and /pnec/map_state."""

from collections.abc import Callable
from typing import Any

from std_srvs.srv import Trigger

from pnec_ros import msg
from pnec_ros.mapping.map import Map
from pnec_ros.mapping.map_file import StoredMap
from pnec_ros.mapping.map_keeper import MapKeeper
from pnec_ros.mapping.map_state import SEARCHING, MapState
from pnec_ros.nodes.common import conversions
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import qos

NO_FILE = "there is no map file to write; start the estimator with map:=FILE"


class MapOutputs:
    def __init__(self, node: BaseNode, file: str, current: Callable[[], Map]) -> None:
        self._keeper = MapKeeper(file) if file else None
        self._current = current
        self._publisher = node.create_publisher(
            msg.MapState, "pnec/map_state", qos(1, latched=True)
        )
        self._published: object = None
        self.state = MapState()
        node.create_service(Trigger, "pnec/save_map", self._save)

    @property
    def stored(self) -> StoredMap | None:
        return self._keeper.stored if self._keeper else None

    @property
    def trouble(self) -> str:
        return SEARCHING if self.state.searching else self._keeper.trouble if self._keeper else ""

    def update(self) -> None:
        """Call it for each frame."""
        the_map = self._current()
        if (progress := (the_map, the_map.measurements)) != self._published:
            self._published, self.state = progress, the_map.state()
            self._publisher.publish(conversions.from_map_state(self.state))
        if self._keeper:
            self._keeper.update(the_map)

    def save(self) -> str:
        """Returns why it could not, if it could not."""
        return self._keeper.save(self._current()) if self._keeper else NO_FILE

    def _save(self, request: Any, response: Any) -> Any:
        failure = self.save()
        response.success = not failure
        response.message = failure or "the map is saved"
        return response
