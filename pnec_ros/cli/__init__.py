"""The `pnec` command, with a file for each subcommand."""

import os

from pnec_ros.base.venv import adopt_build_venv

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # On small matrices its threads only spin.
adopt_build_venv()
