"""How every Numba kernel is compiled, and where the machine code is cached."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from pnec_ros.base.venv import INSTALL_REMEDY

# Numba imports coverage if it is there, and fails on the old one that Ubuntu's colcon brings.
_coverage = sys.modules.get("coverage")
try:
    sys.modules["coverage"] = None  # type: ignore[assignment]
    import numba
    from numba.extending import register_jitable
except Exception as error:  # A Numba that mismatches NumPy or LLVM fails in many ways.
    _remedy = (
        'in the virtual environment, run: pip install --upgrade numba "coverage>=7.6.1" '
        "\"numpy==$(python3 -c 'import numpy; print(numpy.__version__[0])').*\""
        if sys.prefix != sys.base_prefix
        else INSTALL_REMEDY
    )
    raise ImportError(f"pnec_ros needs Numba, which does not import ({error}); {_remedy}") from None
finally:
    del sys.modules["coverage"]
    if _coverage:
        sys.modules["coverage"] = _coverage

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    # A call that is left as a call binds to one copy of its callee in the process that compiles
    # and to another in those that load the cache, and the two round differently.
    "forceinline": True,
}


@cache
def cache_folder() -> Path:
    """The user's cache for kernels and rendered scenes, or a temporary one without a home."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    for folder in (home / "pnec_ros", Path(tempfile.gettempdir(), f"pnec_ros-{os.getuid()}")):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            continue
        # Cached kernels are code: never load them from a folder that someone else owns.
        if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
            return folder
    return Path(tempfile.mkdtemp(prefix="pnec_ros-"))


@cache
def _sources(module: str) -> dict[str, bytes]:
    """The code that a module's kernels can inline: its own, and that of all it imports from us."""
    file = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    if not file.is_file():
        return {}
    found = {module: (text := file.read_bytes())}
    for parent, names in re.findall(r"^from (pnec_ros\S*) import (.*)", text.decode(), re.M):
        for imported in (parent, *(f"{parent}.{name}" for name in names.split(", "))):
            found |= _sources(imported)
    return found


@cache
def _kernel_folder(module: str) -> str:
    """Numba notices a change to a kernel's own file, but neither one to the helpers that it
    inlines nor whether bounds are checked. So both are part of the folder's name."""
    digest = hashlib.sha256(b"checked" if numba.config.BOUNDSCHECK else b"")
    for _, text in sorted(_sources(module).items()):
        digest.update(text)
    root = os.environ.get("NUMBA_CACHE_DIR") or cache_folder() / "kernels"
    return str(Path(root, digest.hexdigest()[:16]))


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk and release the GIL."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, _kernel_folder(function.__module__)
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = users_folder


def inlined(function: Function) -> Function:
    """A helper that melts into the kernels that call it. It may not allocate."""
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


@inlined
def runtime(value: int) -> int:
    """Hides a constant from Numba, which would compile the callee again for that very value."""
    return value + 0
