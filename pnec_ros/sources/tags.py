"""Decides whether to apply the rotation that a video or a photo is tagged with."""

import logging
import math

from pnec_ros.calibration.files import read_calibration
from pnec_ros.sources.options import SourceOptions

log = logging.getLogger(__name__)


def quarter_turns(turn_deg: int, options: SourceOptions, height: int, width: int) -> int:
    """For `np.rot90`. Images stay as stored, where the shutter runs down the rows, unless the
    turned ones fit the given calibration better."""
    if not turn_deg:
        return 0
    turns, used = 0, "used as stored, so a calibration must be of the stored pixels"
    if turn_deg != 180 and options.calib:
        stated = read_calibration(options.calib, max(options.camera, 0))
        size = stated.size or [2 * centre for centre in stated.intrinsics[2:]] or (width, height)
        if math.dist(size, (height, width)) < math.dist(size, (width, height)):
            turns = -turn_deg // 90
            used = "turned so, to fit the calibration"
    log.warning(f"the images are tagged as turned by {turn_deg} degrees, and are {used}")
    return turns
