"""Learns how far a ramp of light across a patch is to be ignored.

In uneven light a ramp passes for a shift. In even light, ignoring it wastes much of what a soft
patch shows. So a few features, the probes, always ignore it, and their residuals tell the light.
"""

import numpy as np

from pnec_ros.base.arrays import Floats, Integers
from pnec_ros.base.jit import inlined, kernel
from pnec_ros.tracking.patch import INVERSE, RAMP_SHARE

SLOTS_PER_PROBE = 8
EVEN_SHARE, UNEVEN_SHARE = 0.1, 0.25
"""Of a probe's squared residual that is a ramp. Noise alone gives up to the first."""
MEMORY = 0.8


@inlined
def is_probe(slot: int) -> bool:
    return slot % SLOTS_PER_PROBE == 0


class Lighting:
    def __init__(self) -> None:
        self._ramp_share = EVEN_SHARE

    @property
    def ramp_freedom(self) -> float:
        """From 0 in even light to 1."""
        return min(max((self._ramp_share - EVEN_SHARE) / (UNEVEN_SHARE - EVEN_SHARE), 0.0), 1.0)

    def learn(self, templates: Floats, slots: Integers) -> None:
        """From the features that have just been aligned."""
        if shares := sorted(_ramp_shares(templates, slots).tolist()):
            self._ramp_share += (1 - MEMORY) * (shares[len(shares) // 2] - self._ramp_share)


@kernel
def _ramp_shares(templates: Floats, slots: Integers) -> Floats:
    shares, count = np.empty(len(slots)), 0
    for slot in slots:
        shares[count] = templates[slot, INVERSE, RAMP_SHARE]
        count += is_probe(slot)
    return shares[:count]
