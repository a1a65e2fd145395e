"""Where a wide group of tracks rests and a narrower one moves, either may be the world.

The narrower group is then solved on its own. If it only slides, as a passing lorry does, both
groups agree on the rotation. If it turns, the step is in doubt by that turn.
"""

from collections import deque
from functools import reduce

import numpy as np

from pnec_ros.base.arrays import Floats, Mask
from pnec_ros.geometry import rotations
from pnec_ros.smoother.pair import PAIR_SAMPLES, Frame, Pair, solve
from pnec_ros.smoother.step import Lost
from pnec_ros.two_view.matches import Matches, match_by_id
from pnec_ros.two_view.settings import EstimatorSettings
from pnec_ros.two_view.solver import RelativePose, explains

LONGEST_BASELINE = 15
"""In steps. Over a single one, a slow turn of the world passes for an object that slides."""
RIGID_SHARE = 0.6


class Alternative:
    def __init__(self) -> None:
        self.group: Mask | None = None
        """Which of the newest frame's tracks are the narrower group, if there is such a choice."""
        self._steps: deque[tuple[Frame, Floats]] = deque(maxlen=LONGEST_BASELINE)
        """The host and the rotation of each latest step with such a choice."""

    def forget(self) -> None:
        self._steps.clear()

    def add_step(self, pair: Pair, R: Floats, settings: EstimatorSettings) -> Floats | None:
        """The turn from the step R to what the group says, or None if nothing contradicts R."""
        if self.group is None:
            self.forget()
            return None
        self._steps.append((pair.host, R))
        ids = pair.target.ids[self.group]
        bearings = pair.target.bearings.compress(self.group, axis=1)
        for count in sorted({1, len(self._steps)}):
            hosts, steps = zip(*list(self._steps)[-count:], strict=True)
            matches = match_by_id(hosts[0].ids, hosts[0].bearings, ids, bearings)
            if own := contradicting_pose(matches, product := reduce(np.matmul, steps), settings):
                return rotations.log(product.T @ own.R) / count
        return None


def contradicting_pose(
    matches: Matches, R: Floats, settings: EstimatorSettings
) -> RelativePose | None:
    """The pose of these matches, if they are rigid and no motion with the rotation R fits them."""
    try:
        own = solve(matches, R, None, settings, PAIR_SAMPLES)
    except Lost:
        return None
    is_rigid = own.inliers.mean() >= RIGID_SHARE
    return own if is_rigid and not explains(matches, own, R, settings) else None
