import os
import sys
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parents[1]), str(Path(__file__).parent)]

from pnec_ros.base.venv import adopt_build_venv

adopt_build_venv()  # `colcon test` may run in a terminal without it.

import pytest
from hypothesis import HealthCheck, settings

from support.clips import render, write_kitti

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_LOCALHOST_ONLY"] = "1" if os.environ.get("ROS_DISTRO") == "humble" else "0"
os.environ["ROS_DOMAIN_ID"] = str(10 + os.getpid() % 90)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("PNEC_DATA") or Path(__file__).parents[2] / "shared/data")
    if not folder.is_dir():
        pytest.skip("the real clips are not here; set PNEC_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def clip():
    """The rendered drive's right turn, at half size."""
    return render("drive", range(24, 48))


@pytest.fixture(scope="session")
def sequence(clip, tmp_path_factory):
    return write_kitti(clip, tmp_path_factory.mktemp("kitti"))


@pytest.fixture
def bench(tmp_path):
    from support.ros import Bench

    bench = Bench(tmp_path)
    yield bench
    bench.close()
