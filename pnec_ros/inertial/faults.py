"""Detects missing, frozen, saturated and badly stamped gyro samples."""

from pnec_ros.base.arrays import Floats
from pnec_ros.base.jit import kernel
from pnec_ros.inertial.conditions import GyroFault
from pnec_ros.inertial.samples import Samples, first_after

PATIENT_FRAMES = 8
"""Before the gyro is in use, or if samples are only late, a fault must last this long to count."""


@kernel
def fault_within(
    table: Floats, start_s: float, end_s: float, period_s: float, peak: float
) -> GyroFault:
    """What is wrong with the samples between two times. `peak` is the largest rate so far."""
    if len(table) < 2 or table[0, 0] > start_s or table[-1, 0] < end_s - 1.5 * period_s:
        return GyroFault.MISSING
    last = first_after(table, end_s)
    first = max(min(first_after(table, start_s), last - 5), 1)
    hasty = repeats = clipped = 0
    for i in range(first, last + 1):
        step_s, same = table[i, 0] - table[i - 1, 0], 0
        if step_s > max(3.5 * period_s, 0.012):
            return (
                GyroFault.BURSTS
                if i > 1 and table[i - 1, 0] - table[i - 2, 0] < 0.2 * period_s
                else GyroFault.MISSING
            )
        for axis in range(1, 4):
            same += table[i, axis] == table[i - 1, axis]
            clipped += table[i, axis] == table[i - 1, axis] and abs(table[i, axis]) >= peak
        hasty, repeats = hasty + (step_s < 0.2 * period_s), (repeats + 1) * (same == 3)
        if repeats >= 5:
            return GyroFault.FROZEN
    return (
        GyroFault.SATURATED
        if clipped
        else GyroFault.BURSTS
        if 2 * hasty > last - first + 1
        else GyroFault.NONE
    )


class FaultMonitor:
    """Judges the samples around each frame."""

    def __init__(self, samples: Samples) -> None:
        self._samples = samples
        self._added = self._faulty_frames = 0
        self.fault = GyroFault.NONE

    @property
    def corrupt(self) -> bool:
        """Whether the samples are wrong, and not merely late."""
        return self.fault not in (GyroFault.NONE, GyroFault.MISSING)

    def check(
        self, table: Floats, start_s: float, end_s: float, period_s: float, resting: bool
    ) -> None:
        """The times are on the gyro's clock. `resting` is whether vision sees no turn."""
        arriving = self._samples.added > self._added
        self._added = self._samples.added
        if not self._added:
            self.fault = GyroFault.SILENT
        elif len(table) < 3 or table[-1, 0] < start_s - 1.0:
            self.fault = GyroFault.OTHER_CLOCK if arriving or len(table) < 3 else GyroFault.MISSING
        else:
            self.fault = fault_within(table, start_s, end_s, period_s, self._samples.peak)
        if self.fault is GyroFault.FROZEN and resting:  # A quiet gyro may well repeat itself.
            self._faulty_frames = -PATIENT_FRAMES
        self._faulty_frames = (self._faulty_frames + 1) * bool(self.fault)

    def is_worth_reporting(self, in_use: bool) -> bool:
        return self._faulty_frames >= (1 if in_use and self.corrupt else PATIENT_FRAMES)
