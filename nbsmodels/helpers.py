"""Helper processes, for tasks that on threads would only wait for the interpreter's lock.

A helper takes about a second to start. So tasks run here, one at a time, and each second that
others had to wait doubles the helpers. Short work starts none, and nothing waits for a start.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from nbsmodels._version import __version__
from nbsmodels.errors import warn
from nbsmodels.memory import memory_limit

_START_SECONDS, _IDLE_SECONDS, _POLL_SECONDS = 1.0, 300.0, 0.1
_MOST_FAILURES = 5
# A helper needs up to a third of this.
_BYTES_PER_HELPER = 1e9
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; import nbsmodels.helpers as h; h.serve()"


def serve() -> None:
    """Be a helper, until the caller has gone or has long been silent, or until a call fails."""
    requests, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    while True:
        idle = threading.Timer(_IDLE_SECONDS, os._exit, [0])
        idle.daemon = True
        idle.start()
        function, arguments = pickle.load(requests)
        idle.cancel()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default")
            result = function(*arguments)
        raised = [(str(warning.message), warning.category) for warning in caught]
        answers.write(pickle.dumps((result, raised), pickle.HIGHEST_PROTOCOL))
        answers.flush()


def _prepare(version: str) -> None:
    import scipy.optimize  # noqa: F401  (the slowest import that a first task would wait for)

    if version != __version__:
        raise ImportError("nbsmodels was replaced after the caller had imported it.")


class _Helper:
    """One process. It reads a pipe, so it outlives even a killed caller by one task at most."""

    def __init__(self) -> None:
        self.process: Any = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )

    def call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Return the call's result and its warnings."""
        self.process.stdin.write(pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL))
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def close(self) -> None:
        """End the process."""
        self.process.kill()
        for finish in (self.process.stdin.close, self.process.stdout.close, self.process.wait):
            with suppress(OSError):
                finish()


class Interpreters:
    """The calling process and its helpers, each of which runs one task at a time.

    Attributes
    ----------
    patience : float
        The seconds that tasks wait before further helpers are started; twice as many after each
        failure in a row.
    """

    def __init__(self, patience: float = _START_SECONDS) -> None:
        self.patience, self._waited, self._failures = patience, 0.0, 0
        self._owner = os.getpid()
        self._helpers: set[_Helper] = set()
        # None stands for this process.
        self._free: SimpleQueue[_Helper | None] = SimpleQueue()
        self._free.put(None)
        self._turn = threading.Lock()
        atexit.register(self.close)

    def run(self, most: int, function: Callable[..., Any], *arguments: Any) -> Any:
        """Make the call in the first free interpreter, and start helpers up to `most` in all."""
        if (helper := self._take(most)) is None:
            try:
                return function(*arguments)
            finally:
                self._free.put(None)
        if (answer := self._ask(helper, function, arguments)) is None:
            # If the task itself is at fault, its error now comes with a traceback.
            return function(*arguments)
        self._failures = 0
        for message, category in answer[1]:
            warn(message, category)
        return answer[0]

    def _take(self, most: int) -> _Helper | None:
        with self._turn:
            while True:
                if self._waited >= self.patience * 2**self._failures:
                    self._start(most)
                since = time.monotonic()
                try:
                    helper = self._free.get(timeout=_POLL_SECONDS)
                except Empty:
                    continue
                finally:
                    self._waited += time.monotonic() - since
                if helper is None or helper.process.poll() is None:
                    return helper
                self._discard(helper)

    def _start(self, most: int) -> None:
        self._waited, count = 0.0, len(self._helpers)
        if count + 1 >= most or not _can_start():
            return
        most = int(min(most, memory_limit() / _BYTES_PER_HELPER))
        for _ in range(min(max(count, 1), most - 1 - count)):
            with suppress(OSError):
                self._helpers.add(helper := _Helper())
                first = helper, _prepare, (__version__,)
                threading.Thread(target=self._ask, args=first, daemon=True).start()

    def _ask(
        self, helper: _Helper, function: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> Any:
        """Return the helper's answer and free it; or None if it failed, and end it."""
        try:
            answer = helper.call(function, arguments)
        except Exception:
            self._discard(helper)
            self._failures = min(self._failures + 1, _MOST_FAILURES)
            return None
        self._free.put(helper)
        return answer

    def _discard(self, helper: _Helper) -> None:
        self._helpers.discard(helper)
        self._waited = 0.0
        helper.close()

    def close(self) -> None:
        """End the helpers, unless they belong to the process from which this one was forked."""
        if os.getpid() == self._owner:
            for helper in list(self._helpers):
                self._discard(helper)


def _can_start() -> bool:
    """Tell whether there is a plain Python to start, and this process is not a worker itself."""
    from multiprocessing import parent_process

    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    return is_python and not hasattr(sys, "frozen") and parent_process() is None


_BY_PROCESS: dict[int, Interpreters] = {}


def interpreters() -> Interpreters:
    """Return those of this process; a fork must not write to its parent's pipes."""
    pid = os.getpid()
    return _BY_PROCESS.get(pid) or _BY_PROCESS.setdefault(pid, Interpreters())
