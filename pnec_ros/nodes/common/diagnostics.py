"""A node's line on /diagnostics, and a warning when it hears nothing."""

import statistics
import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from pnec_ros.nodes.common.conversions import header
from pnec_ros.nodes.common.node import BaseNode

REPORT_EVERY_S = 1.0
SILENT_AFTER_S = 3.0


class Diagnostics:
    """`output` is the node's main publisher. `explain_silence` says why no frame comes through."""

    def __init__(
        self, node: BaseNode, output: Any, explain_silence: Callable[[], str], playback: bool
    ) -> None:
        self._node, self._explain_silence = node, explain_silence
        self._output, self._playback = output, playback
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._latencies_ms: list[float] = []
        self._state, self._trouble = "waiting", "no frame yet"
        self._counts: dict[str, object] = {}
        self._reported_at = self._heard_at = time.monotonic()
        node.every(REPORT_EVERY_S, self._report)

    def frame(self, stamp_ns: int, state: str, trouble: str, **counts: object) -> None:
        self._latencies_ms.append((self._node.now_ns() - stamp_ns) * 1e-6)
        self._state, self._trouble, self._counts = state, trouble, counts
        self._heard_at = time.monotonic()

    def _report(self) -> None:
        node, now = self._node, time.monotonic()
        if now > self._heard_at + SILENT_AFTER_S:
            self._state, self._trouble = "waiting", self._explain_silence()
            if not self._playback:  # The player pauses by design, and reports its own trouble.
                node.warn("silence", self._trouble)
        latencies_ms, self._latencies_ms = self._latencies_ms, []
        values = {
            "state": self._state,
            "rate_hz": f"{len(latencies_ms) / (now - self._reported_at):.1f}",
            "latency_ms": f"{statistics.median(latencies_ms):.1f}" if latencies_ms else "nan",
            "subscribers": self._output.get_subscription_count(),
            **self._counts,
        }
        self._reported_at = now
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if self._trouble else DiagnosticStatus.OK,
            name=f"pnec_ros: {node.get_fully_qualified_name()}",
            message=self._trouble or self._state,
            hardware_id=node.get_namespace(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        self._publisher.publish(DiagnosticArray(header=header(node.now_ns(), ""), status=[status]))
