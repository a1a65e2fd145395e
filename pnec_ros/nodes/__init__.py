"""The ROS 2 nodes: thin, and the only code that imports ROS."""

import os
import signal
import sys

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def exit_at_once_on_interrupt() -> None:
    """While a node imports and compiles it has nothing to save, and a traceback helps nobody."""
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))


if sys.argv[:1] == ["-m"]:  # Python is on its way to `python -m pnec_ros.nodes.NAME`.
    exit_at_once_on_interrupt()
