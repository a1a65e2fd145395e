"""TUM RGB-D: rgb.txt and groundtruth.txt."""

from pathlib import Path

from pnec_ros.base.text import read_table
from pnec_ros.calibration.camera_info import Calibration
from pnec_ros.sources.options import SourceOptions
from pnec_ros.sources.recording import Recording, file_images, no_calibration
from pnec_ros.sources.trajectory import Trajectory, read_stamped

# The data set ships no calibration. These are the values that Sturm et al. publish for it.
PUBLISHED = {
    "freiburg1": ((517.3, 516.5, 318.6, 255.3), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "freiburg2": ((520.9, 521.0, 325.1, 249.7), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "freiburg3": ((535.4, 539.2, 320.1, 247.6), ()),
}


def matches(path: Path) -> bool:
    return (path / "rgb.txt").exists()


def load(path: Path, options: SourceOptions) -> Recording:
    rows = read_table(path / "rgb.txt", columns=2)[1]

    def calibration(width: int, height: int) -> Calibration:
        for name, values in PUBLISHED.items():
            if name in path.name:
                return Calibration(f"the published calibration of {name}", *values, size=(640, 480))
        raise no_calibration(path)

    def truth() -> Trajectory | None:
        file = path / "groundtruth.txt"
        return read_stamped(file, "tum") if file.exists() else None

    images = file_images(
        [row.stamp_ns(0, 10**9) for row in rows], [path / row.text(1) for row in rows]
    )
    return Recording(path.name, len(rows), images, calibration, truth)
