"""How kernels are compiled: cached on disk, free of the GIL, and announced."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event

from nbsmodels.runtime.tasks import is_interactive

# numba notices a change only in a kernel's own file, so its cache is keyed to all the solvers.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()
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


class _Cache(caching.FunctionCache):
    """numba's cache, for which a damaged file is a miss and a full disk is no error."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return *super()._index_key(sig, codegen), _SOURCES

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            # An empty index lets the new code be saved.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # Saving reads the index too, which may still be the damaged one.
        with suppress(Exception):
            super().save_overload(sig, data)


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
    compiled: Any = numba.njit(**_OPTIONS)(function)
    # numba has no public hook for its cache. Where no folder can be written there is none.
    with suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function)
    return compiled
