"""A process's life: start the nodes, spin, and end with a clear line and an exit code."""

import gc
import logging
import signal
import sys
import time
from collections.abc import Callable, Iterable
from typing import NoReturn

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions

from pnec_ros.base.errors import InputError, printable
from pnec_ros.nodes import STOP_SIGNALS
from pnec_ros.nodes.common.node import BaseNode
from pnec_ros.nodes.common.subscriptions import deliver_waiting

SIGNAL_CHECK_S = 0.5
AWAKE_S = 0.005
"""Between two batches of messages, the executor has so long for timers and services."""


class _RosLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            get_logger("pnec_ros").warning(printable(record.getMessage()))
        else:
            get_logger("pnec_ros").info(printable(record.getMessage()))


def spin(
    make_nodes: Callable[[], Iterable[BaseNode]], ros_arguments: list[str] | None = None
) -> NoReturn:
    """Until a node is done, or Ctrl-C. Bad input at the start is one line and exit code 1."""
    rclpy.init(args=ros_arguments, signal_handler_options=SignalHandlerOptions.NO)
    logging.getLogger("pnec_ros").addHandler(_RosLog())
    logging.getLogger("pnec_ros").setLevel(logging.INFO)
    nodes: list[BaseNode] = []
    signals: list[int] = []
    executor = SingleThreadedExecutor()
    try:
        for node in make_nodes():
            nodes.append(node)
            executor.add_node(node)
        for number in STOP_SIGNALS:
            signal.signal(number, lambda number, _: signals.append(number))
        # Python's collector would otherwise search all of Numba now and then, and stall a frame.
        gc.freeze()
        batch_s = min(node.batch_s for node in nodes)
        delivered_at = 0.0
        while not signals and all(node.exit_code is None for node in nodes):
            executor.spin_once(timeout_sec=SIGNAL_CHECK_S)
            # A turn of rclpy's executor costs far more than most callbacks.
            if batch_s and time.monotonic() > delivered_at + AWAKE_S:
                time.sleep(batch_s)
                for node in nodes:
                    deliver_waiting(node, node.subscriptions)
                delivered_at = time.monotonic()
        code = max(node.exit_code or 0 for node in nodes)
    except InputError as error:
        get_logger("pnec_ros").error(str(error))
        code = 1
    finally:
        for number in STOP_SIGNALS:  # A launch repeats the terminal's Ctrl-C.
            signal.signal(number, signal.SIG_IGN)
        for node in nodes:
            node.close()
        executor.shutdown()
        for node in nodes:
            node.destroy_node()
        rclpy.shutdown()
    sys.exit(code)
