"""The prior on a landmark's inverse depth: near the mean of 1, and not behind the camera.

Without it, free depths would absorb the noise of a camera that only turns, and feign a move.
"""

from pnec_ros.base.jit import inlined
from pnec_ros.base.lanes import Lanes, maximum, minimum

INFORMATION = 0.3
HEAVY_TAIL = 0.25
"""1 / c^2 of its Geman-McClure loss, since a few landmarks are always much nearer."""
BEHIND_INFORMATION = 100.0


@inlined
def depth_prior(rho: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Its cost, half its gradient, and its information."""
    behind = BEHIND_INFORMATION * minimum(maximum(-1e4 * rho, 0.0), 1.0)
    robust = 1.0 / (1.0 + HEAVY_TAIL * (rho - 1.0) * (rho - 1.0))
    near = INFORMATION * robust
    cost = near * (rho - 1.0) * (rho - 1.0) + behind * rho * rho
    return cost, near * robust * (rho - 1.0) + behind * rho, near * robust + behind
