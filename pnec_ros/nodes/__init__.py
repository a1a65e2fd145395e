"""The ROS 2 nodes: thin, and the only code that imports ROS."""

import os
import signal
import sys
from types import TracebackType

from pnec_ros.base.venv import INSTALL_REMEDY, adopt_build_venv

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def prepare_process() -> None:
    """Before a node's imports."""
    # While a node imports and compiles it has nothing to save, and a traceback helps nobody.
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))
    sys.excepthook = _explain
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # On small matrices its threads only spin.
    adopt_build_venv()


def _explain(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if isinstance(error, ModuleNotFoundError):
        print(f"[ERROR] [pnec_ros]: {error}; {INSTALL_REMEDY}", file=sys.stderr)
    elif isinstance(error, ImportError):
        print(f"[ERROR] [pnec_ros]: {error}", file=sys.stderr)
    else:
        sys.__excepthook__(kind, error, trace)


if sys.argv[:1] == ["-m"]:  # Python is on its way to `python -m pnec_ros.nodes.NAME`.
    prepare_process()
