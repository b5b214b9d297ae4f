"""BLAS at one thread: our tasks fill the cores, and its fixed order makes answers repeatable."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

_LOCK = threading.Lock()
# How many calls are inside the limit, and what the first of them found in the shared pools.
_SHARED = SimpleNamespace(users=0, found={})


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _above_one(shared: bool) -> dict[Any, int]:
    """Return the sizes of the process's pools, or of this thread's, where they exceed 1.

    Only OpenBLAS on pthreads is sure to have one limit. MKL and OpenMP builds keep one by thread.
    """
    return {
        pool: size
        for pool in _libraries().lib_controllers
        if shared == (pool.internal_api == "openblas" and pool.threading_layer == "pthreads")
        and (size := pool.num_threads or 1) > 1
    }


def _resize(sizes: dict[Any, int]) -> None:
    for pool, size in sizes.items():
        pool.set_num_threads(size)
    if sizes:
        # threadpoolctl now ignores all other threads, one of which may have to restore the sizes.
        # Leaving a block, even one without limits, gives up that control.
        with _libraries().limit(limits=None):
            pass


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread inside the block. The last to leave restores a shared pool."""
    with _LOCK:
        own = _above_one(shared=False)
        if not _SHARED.users:
            _SHARED.found = _above_one(shared=True)
            _resize(dict.fromkeys(_SHARED.found, 1))
        _resize(dict.fromkeys(own, 1))
        _SHARED.users += 1
    try:
        yield
    finally:
        with _LOCK:
            _SHARED.users -= 1
            _resize(own if _SHARED.users else own | _SHARED.found)
