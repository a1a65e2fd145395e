"""What can be wrong with a gyro. `report.py` puts each into words."""

from enum import IntEnum


class GyroFault(IntEnum):
    NONE = 0
    # Of the samples around one frame, which is then estimated by vision alone.
    MISSING = 1
    FROZEN = 2
    SATURATED = 3
    BURSTS = 4
    SILENT = 5
    OTHER_CLOCK = 6
    # Of single samples.
    ABSURD = 7
    REPEATED_STAMP = 8
    OUT_OF_ORDER = 9
    # Found by comparing the gyro with vision.
    NOT_FOLLOWING = 10
    UNKNOWN_UNIT = 11
    DEGREES = 12
    LEFT_HANDED = 13
    WRONG_EXTRINSIC = 14
    # Other causes of a gyro that the images do not follow.
    ONLY_ZEROS = 15
    ZEROS_BETWEEN = 16
    ACCELERATIONS = 17
    TOO_SLOW = 18
