"""How every Numba kernel is compiled."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np

from pnec_ros.base.kernel_cache import announce_compiling, digest, kernel_folder, short_hash
from pnec_ros.base.venv import INSTALL_REMEDY

# Numba imports coverage if it is there, and fails on the old one that Ubuntu's colcon brings.
_coverage = sys.modules.get("coverage")
try:
    sys.modules["coverage"] = None  # type: ignore[assignment]
    import llvmlite.binding
    import numba
    from numba._dispatcher import compute_fingerprint
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.registry import CPUDispatcher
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
    "no_cfunc_wrapper": True,
    # A call that is left as a call binds to one copy of its callee in the process that compiles
    # and to another in those that load the cache, and the two round differently.
    "forceinline": True,
}


KERNELS: list[Callable[..., Any]] = []
"""The Python function of each one that is defined so far."""


@cache
def build_digest() -> str:
    """All else that machine code depends on."""
    options = sorted(map(str, _OPTIONS["fastmath"])), sorted(_OPTIONS)
    config: Any = numba.config
    processor = config.CPU_NAME or llvmlite.binding.get_host_cpu_name(), config.CPU_FEATURES
    return short_hash(
        options, config.BOUNDSCHECK, processor, numba.__version__, np.__version__, sys.version
    )


def cache_name(function: Callable[..., Any]) -> str:
    """With which the names of a kernel's files begin."""
    return (
        f"{function.__name__}-{short_hash(function.__module__, digest(function), build_digest())}"
    )


class _Cache(FunctionCache):
    """Each signature has files of its own, so processes that compile at once cannot mix them up."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._use_files_of(sig)
        if (found := super().load_overload(sig, target_context)) is None:
            announce_compiling()
        return found

    def _use_files_of(self, sig: Any) -> None:
        kernel_folder().mkdir(parents=True, exist_ok=True)
        name = f"{cache_name(self._py_func)}-{short_hash(str(sig))}"
        self._cache_file = IndexDataCacheFile(str(kernel_folder()), name, 0)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._use_files_of(sig)
        super().save_overload(sig, data)


class _NamedTupleDispatcher(CPUDispatcher):
    """To tell the type of a named tuple, Numba spells out all its fields' names, which takes longer
    than many kernels do. The same values in a plain tuple tell the signature just as surely."""

    entry_points: dict[bytes, Callable[..., Any]]

    def __call__(self, *arguments: Any) -> Any:
        plain = [each[:] if isinstance(each, tuple) else each for each in arguments]
        if (types := compute_fingerprint(tuple(plain))) not in self.entry_points:
            self.entry_points[types] = self.compile(tuple(map(self.typeof_pyval, arguments)))
        return self.entry_points[types](*arguments)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk and release the GIL."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    named = any(hasattr(each, "_fields") for each in function.__annotations__.values())
    if named and isinstance(compiled, CPUDispatcher):  # NUMBA_DISABLE_JIT leaves a plain function.
        compiled.__class__, compiled.entry_points = _NamedTupleDispatcher, {}
    config: Any = numba.config
    # Numba insists on a folder of its own choice, which in a read-only install it would not find.
    users_folder = config.CACHE_DIR
    config.CACHE_DIR = str(kernel_folder())
    try:
        compiled._cache = _Cache(function)
    finally:
        config.CACHE_DIR = users_folder
    KERNELS.append(function)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """A part of a kernel that allocates. Python never calls it, so it needs no costly wrapper."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A helper that melts into the kernels that call it. It may not allocate."""
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


@inlined
def runtime(value: int) -> int:
    """Hides a constant from Numba, which would compile the callee again for that very value."""
    return value + 0
