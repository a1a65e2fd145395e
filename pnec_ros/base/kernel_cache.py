"""Where compiled kernels are kept, and what decides whether one is still good.

Numba goes by the date of a kernel's file, and overlooks the helpers that it inlines. Here a
kernel's digest covers the code and the constants that it reaches, and nothing else. So an edit
recompiles just the kernels that it changes, and a comment none.
"""

import ast
import hashlib
import inspect
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

SIMD_MODULE = "pnec_ros.base.lanes"
"""Its operators are registered with Numba, and reached by no name, so all its code counts."""
log = logging.getLogger(__name__)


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


def kernel_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder() / "kernels")


def short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def digest(function: Callable[..., Any]) -> str:
    assert isinstance(function, FunctionType)
    codes = list(_nested(function.__code__))
    names = list(dict.fromkeys(name for code in codes for name in code.co_names))
    own = [
        (
            code.co_code,
            code.co_names,
            [each for each in code.co_consts if _is_value(each, function)],
        )
        for code in codes
    ]
    reached = [
        _describe(function.__globals__[name], names)
        for name in names
        # A function may use an attribute of its own name.
        if name in function.__globals__ and name != function.__name__
    ]
    return short_hash(own, function.__defaults__, reached)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_value(constant: object, function: FunctionType) -> bool:
    return not isinstance(constant, CodeType) and constant != (function.__doc__ or object())


def _describe(value: Any, names: list[str]) -> object:
    """`names` are all that the function uses, and so include the attributes of a module."""
    function = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    if getattr(function, "__module__", None) == SIMD_MODULE:
        return _simd_digest()
    if isinstance(value, ModuleType):
        ours = value.__name__.startswith("pnec_ros")
        return [_describe(vars(value)[name], []) for name in names if ours and name in vars(value)]
    if isinstance(function, FunctionType):
        return digest(function) if function.__module__.startswith("pnec_ros") else function.__name__
    if isinstance(value, type):  # A named tuple or an enumeration.
        return getattr(value, "_fields", None), getattr(value, "__members__", None)
    return value.tolist() if isinstance(value, np.ndarray) else value


@cache
def _simd_digest() -> str:
    return short_hash(ast.dump(ast.parse(inspect.getsource(sys.modules[SIMD_MODULE]))))


@cache
def announce_compiling() -> None:
    log.info("Compiling a kernel that is not in the cache; this happens once")
