"""Finds the packages of the virtual environment that the workspace was built in."""

import site
import sys
from pathlib import Path

INSTALL_REMEDY = (
    "make and activate the virtual environment as in pnec_ros's README, "
    "and run `colcon build` once in that terminal"
)


def adopt_build_venv() -> None:
    """Put them ahead of the system's, as activating it would, but for this process alone.

    A hook on PYTHONPATH would move the robot's other nodes to our NumPy too.
    """
    version = "python{}.{}".format(*sys.version_info)
    for folder in sys.modules["pnec_ros"].__path__:
        if not (record := Path(folder, "venv.txt")).is_file():  # CMakeLists.txt writes it.
            continue
        packages = Path(record.read_text().strip(), "lib", version, "site-packages")
        if packages.is_dir() and str(packages) not in sys.path:
            others = {*site.getsitepackages(), site.getusersitepackages()}
            first = next((k for k, path in enumerate(sys.path) if path in others), len(sys.path))
            sys.path.insert(first, str(packages))
