"""The IMU that an action camera stores in its video, by Gyroflow's telemetry-parser.

That is native code on a stranger's file, and makes a dictionary of each sample. So it runs in a
process of its own, which this file is the program of.
"""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from pnec_ros.base.arrays import Floats
from pnec_ros.base.errors import InputError
from pnec_ros.sources.imu.recorded import NO_ACCELERATION, RecordedGyro

LONGEST_WAIT_S = 300
R_CAMERA_GYRO = np.array([[0.0, -1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
"""The library gives every camera's samples in Gyroflow's axes."""


def read_telemetry(video: Path) -> RecordedGyro:
    if not find_spec("telemetry_parser"):
        raise InputError(
            f"a gyro embedded in {video} cannot be read without telemetry-parser; "
            "pip install it, or extract the gyro to a .gcsv with Gyroflow"
        )
    command = [sys.executable, "-m", __name__, str(video.absolute())]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    table: Floats
    try:
        done = subprocess.run(
            command, capture_output=True, env=environment, timeout=LONGEST_WAIT_S, check=True
        )
        table = np.frombuffer(done.stdout).reshape(-1, 7)
    except (subprocess.SubprocessError, ValueError):
        table = np.empty((0, 7))
    if len(table := table[abs(table[:, 0]) < 1e12]) < 2:
        raise InputError(
            f"{video} has no embedded gyro that we can read, as editing removes it; take the "
            "camera's own file, or name a log with --imu (imu:= in a launch)"
        )
    stamps_ns = np.rint(table[:, 0] * 1e6).astype(np.int64)
    return RecordedGyro(stamps_ns, np.radians(table[:, 1:4]), R_CAMERA_GYRO, None, table[:, 4:])


def main() -> None:
    """Writes rows of milliseconds, degrees a second and m/s^2."""
    from telemetry_parser import Parser

    for sample in Parser(sys.argv[1]).normalized_imu():
        if sample["gyro"]:
            row = sample["timestamp_ms"], *sample["gyro"], *(sample["accl"] or NO_ACCELERATION)
            sys.stdout.buffer.write(np.array(row, float).tobytes())


if __name__ == "__main__":
    main()
