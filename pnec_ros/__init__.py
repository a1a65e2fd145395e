"""How a camera turned, by the probabilistic normal epipolar constraint (PNEC)."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# The generated `pnec_ros.msg` lives in the workspace's install folder.
__path__ = extend_path(__path__, __name__)
__version__ = "0.3.0"
__all__ = [
    "Camera",
    "Config",
    "Estimate",
    "EstimatorSettings",
    "RelativePose",
    "RotationOdometry",
    "Status",
    "TrackerSettings",
    "estimate_relative_pose",
    "load_config",
]

if TYPE_CHECKING:
    from pnec_ros._api import *


def __getattr__(name: str) -> Any:
    """Late, so that launch files and subscribers to our messages need neither Numba nor OpenCV."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module("pnec_ros.base.venv").adopt_build_venv()
    return getattr(import_module("pnec_ros._api"), name)


def __dir__() -> list[str]:
    return __all__
