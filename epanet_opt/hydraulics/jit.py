"""How functions are compiled with Numba: once, cached on disk, and without the GIL."""

import hashlib
import logging
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from epanet_opt.hydraulics.compile_cache import CheckedCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_log = logging.getLogger(__name__)
_PACKAGE = Path(__file__).parents[1]
# Compiled code never allocates: without reference counts it compiles sooner and runs faster.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


@cache
def _shared_source_digest(folder: Path) -> str:
    """Return a digest of all the source that compiled code in a folder can take in."""
    kernels = {*Path(__file__).parent.glob("*.py"), *(folder.glob("*.py") if folder.name == "simulation" else ())}
    files = [_PACKAGE / "units.py", _PACKAGE / "network" / "model.py", *sorted(kernels)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    # Numba notices only changes to the function's own file. The name of the cache covers the rest.
    function.__qualname__ += f"_{_shared_source_digest(Path(function.__code__.co_filename).parent)}"
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        dispatcher._cache = CheckedCache(function)  # noqa: SLF001  This is what `cache=True` does, with Numba's own.
    except RuntimeError:  # Neither the installation nor the user's cache folder can be written in.
        _announcer.outlook = "every time, as no folder can keep the result. Set NUMBA_CACHE_DIR to one that can"
    return cast(_Function, dispatcher)


def compiled_by_precision(function: _Function) -> dict[str, _Function]:
    """Compile a kernel for "float32" and for "float64", each when it is first called.

    Each has a cache of its own, since two processes that fill one cache at once can mix up its signatures.
    """
    kernels = {}
    for precision in ("float32", "float64"):
        copy = FunctionType(function.__code__, function.__globals__)
        copy.__qualname__ = f"{function.__qualname__}_{precision}"
        kernels[precision] = compiled(cast(_Function, copy))
    return kernels


def inlined(function: _Function) -> _Function:
    """Compile a small function into each compiled function that calls it."""
    return cast(_Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def helper(function: _Function) -> _Function:
    """Let compiled code call a function. Called from Python, it stays plain Python."""
    return cast(_Function, register_jitable(**_OPTIONS)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait, the first time that one of our functions is not found in the cache."""

    def __init__(self) -> None:
        self.announced, self.seconds, self.outlook = False, 0.0, "only once"
        self.began: list[float] = []

    def on_start(self, compilation: Any) -> None:
        if not self.announced and compilation.data["dispatcher"].py_func.__module__.startswith("epanet_opt"):
            self.announced = True
            _log.info("Compiling for this computer. This takes some seconds and happens %s.", self.outlook)
        self.began.append(time.time())

    def on_end(self, compilation: Any) -> None:
        began = self.began.pop()
        if not self.began:  # Compilations nest.
            self.seconds += time.time() - began


_announcer = _Announcer()
event.register("numba:compile", _announcer)


def is_compiling() -> bool:
    return bool(_announcer.began)


def seconds_compiling() -> float:
    """Return how long this process has spent compiling, up to this moment."""
    return _announcer.seconds + sum(time.time() - began for began in _announcer.began[:1])
