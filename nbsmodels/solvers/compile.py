"""How kernels are compiled: cached on disk, free of the GIL, and announced."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core import event

from nbsmodels.runtime.tasks import is_interactive

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    # A helper that is not inlined is optimised twice, and a fresh process and a cached one
    # call different copies, which round differently.
    "forceinline": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


class _CompileNotice(event.Listener):
    """Explain the pause, once, when a kernel is compiled and not loaded from the cache."""

    said = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("nbsmodels.")
        if ours and not self.said and is_interactive():
            self.said = True
            print("nbsmodels: compiling a solver, which takes a few seconds.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Say nothing more; numba requires the method."""


event.register("numba:compile", _CompileNotice())


class _ForgivingCache:
    """numba's cache, for which a damaged file is a miss and a full disk is no error."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # Unpickling a damaged file can raise anything.
            # An empty index lets the new code be saved.
            with suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        # Saving reads the index too, which may still be the damaged one.
        with suppress(Exception):
            self._cache.save_overload(*arguments)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` into the kernels that call it, without a costly entry for Python."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


@helper
def padded(length: int) -> int:
    """Round a length up, so that a vector loop over it leaves no remainder."""
    return (length + 15) // 16 * 16


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first call, and keep the machine code on disk if possible."""
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):
        # Neither the install nor the user's cache folder can be written.
        return numba.njit(**_OPTIONS)(function)
    # numba has no public hook for errors of its cache. With its JIT disabled there is no cache.
    if hasattr(compiled, "_cache"):
        compiled._cache = _ForgivingCache(compiled._cache)
    return compiled
