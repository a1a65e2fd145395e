"""Times for the smoother that advance as a camera's clock does, from stamps that may be jittery,
late or out of order."""

from collections import deque
from statistics import median

SHORTEST_SHARE = 0.25
"""Of the usual step. No camera delivers a frame sooner, so such a stamp follows a late one."""
JITTER_SHARE = 0.3
"""A step that is this near the usual one differs only by its stamps."""
ASSUMED_STEP_NS = 33_000_000


class FrameClock:
    """Each step is judged by itself, so one bad stamp has no effect on later steps."""

    def __init__(self) -> None:
        self._steps_ns: deque[int] = deque(maxlen=15)
        self.time_ns = 0

    def advance(self, stamped_step_ns: int) -> None:
        usual_ns = round(median(self._steps_ns)) if self._steps_ns else 0
        if stamped_step_ns > 0:
            self._steps_ns.append(stamped_step_ns)
        if stamped_step_ns <= SHORTEST_SHARE * usual_ns:
            self.time_ns += usual_ns or ASSUMED_STEP_NS
        elif abs(stamped_step_ns - usual_ns) < (jitter_ns := JITTER_SHARE * usual_ns):
            alike_ns = [ns for ns in self._steps_ns if abs(ns - usual_ns) < jitter_ns]
            self.time_ns += round(sum(alike_ns) / len(alike_ns))
        else:
            self.time_ns += stamped_step_ns
