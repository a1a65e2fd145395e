"""Keeps a map's file up to date, on a thread, so that no frame waits for the disk."""

import logging
import time
from pathlib import Path
from threading import Thread

from pnec_ros.base.errors import InputError
from pnec_ros.mapping.map import Map
from pnec_ros.mapping.map_file import StoredMap, read_map, write_map
from pnec_ros.mapping.map_state import SEARCHING

SHORTEST_PAUSE_S, BYTES_PER_SECOND = 1.0, 300_000
"""A large map is written more rarely, to spare a robot's flash memory."""
log = logging.getLogger(__name__)


class MapKeeper:
    """Until the camera is found in the file's map, the file stays as it is: this may be another
    place."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path).expanduser()
        self.stored = read_map(self.path)
        """As it was last read or written."""
        self.trouble = ""
        self._thread: Thread | None = None
        self._content: object = None
        self._due_at = 0.0
        if self.stored and self.stored.slots:
            log.info(f"Loaded {len(self.stored.keyframes)} keyframes from {self.path}; {SEARCHING}")

    def update(self, the_map: Map) -> None:
        """Call it for each frame. It writes once the map has gained something."""
        if time.monotonic() < self._due_at or (self._thread and self._thread.is_alive()):
            return
        self._due_at = time.monotonic() + SHORTEST_PAUSE_S
        if not the_map.searching and any(content := the_map.content()) and content != self._content:
            self._content = content
            self._thread = Thread(target=self._write, args=(the_map.stored(),))
            self._thread.start()

    def save(self, the_map: Map) -> str:
        """Write it now. Returns why that was not done, if it was not."""
        if self._thread:
            self._thread.join()
        if the_map.searching:
            return f"{self.path} is left as it is, since {SEARCHING}"
        if not (stored := the_map.stored()).slots:
            return "the map is still empty; the camera has to see something first"
        self._write(stored)
        return self.trouble

    def _write(self, stored: StoredMap) -> None:
        try:
            if not self.stored:  # Something else may have taken its name since the start.
                read_map(self.path)
            write_map(self.path, stored)
            self.stored, self.trouble = stored, ""
            self._due_at += self.path.stat().st_size / BYTES_PER_SECOND
        except (OSError, InputError) as error:
            cause = (
                f"{error.strerror}; check the free space and the rights"
                if isinstance(error, OSError)
                else error
            )
            if not self.trouble:
                log.warning(f"the map cannot be written to {self.path}: {cause}")
            self.trouble = f"the map cannot be written to {self.path}: {cause}"
            self._content = None
