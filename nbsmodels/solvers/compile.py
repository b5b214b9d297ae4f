"""How kernels are compiled: cached on disk, free of the GIL, and announced."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from nbsmodels.runtime import is_interactive

# Reordering sums lets loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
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


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first call, and keep the machine code on disk if possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder can be written.
        return numba.njit(**_OPTIONS)(function)
