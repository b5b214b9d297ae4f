"""Running work: threads and joblib, and progress bars."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from numbers import Integral
from types import SimpleNamespace
from typing import Any, TypeVar

from nbsmodels.errors import OptionError, check_count
from nbsmodels.runtime.blas import single_threaded_blas

Result = TypeVar("Result")

_PROGRESS_DELAY_SECONDS = 1.0
_TASKS_PER_WORKER = 8
# On smaller arrays threads only contend for the interpreter.
_THREADED_ENTRIES = 500_000
# So many fits take hours, and a share of them has a Monte Carlo error of 0.0005 at most.
_MOST_REPEATS = 1_000_000


def check_repeats(option: str, count: Any, least: int = 1) -> None:
    """Raise an OptionError unless `count` is a number of fits that can be waited for."""
    if check_count(option, count, least) > _MOST_REPEATS:
        raise OptionError(
            f"{option} asks for {count:,} fits, and at most {_MOST_REPEATS:,} are allowed. Lower "
            "it: 10,000 already give any share of them to within 0.01."
        )


def check_n_jobs(n_jobs: Any) -> None:
    """Raise an OptionError unless joblib can read `n_jobs`."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise OptionError(f"n_jobs={n_jobs!r} must be a number of cores, or -1 for all.")


@dataclass(frozen=True)
class Execution:
    """How tasks are run. No answer depends on it."""

    n_jobs: int | None = None  # By default joblib's value, else all cores or a SLURM task's
    progress: bool | None = None  # By default a bar after a second, on a terminal or in a notebook
    # The tasks are too light for threads: they run in turn, unless joblib has another backend.
    holds_interpreter: bool = False

    def __post_init__(self) -> None:
        check_n_jobs(self.n_jobs)

    def serial(self) -> "Execution":
        """Return the same on one thread."""
        return Execution(1, self.progress)

    def for_arrays_of(self, entries: int) -> "Execution":
        """Return the same for tasks whose NumPy calls are on arrays of about this size."""
        return replace(self, holds_interpreter=entries < _THREADED_ENTRIES)


# For work inside a task, whose caller has the cores and the progress bar.
WITHIN_TASK = Execution(n_jobs=1, progress=False)
_TASK = threading.local()


def is_interactive() -> bool:
    """Tell whether a person is watching: a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def stop_if_cancelled() -> None:
    """End the current task if its caller has given up, as after Ctrl-C."""
    caller = getattr(_TASK, "caller", None)
    if caller is not None and caller.gone:
        raise CancelledError


def _run_one(job: Callable[[], Result], caller: SimpleNamespace) -> Result:
    outer, _TASK.caller = getattr(_TASK, "caller", None), caller
    try:
        stop_if_cancelled()
        with single_threaded_blas():
            return job()
    finally:
        _TASK.caller = outer


def iter_tasks(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    total: int,
    execution: Execution,
    *,
    label: str = "",
    shared: bool = False,
    prefer: str = "threads",
) -> Iterator[Result]:
    """Yield ``function(*task)`` for each task, in order, on joblib's configured backend.

    The `total` tasks are consumed lazily, so that few tasks' data exist at once. `label` is the
    bar's caption. `shared` tasks read large common arrays, so they stay on local threads under any
    backend. `prefer` is "threads" or "processes": the backend unless the caller configured one.
    """
    n_jobs, progress = execution.n_jobs, execution.progress
    jobs = (partial(function, *task) for task in tasks)
    with single_threaded_blas():
        results: Iterable[Result]
        if total <= 1 or n_jobs == 1 or (shared and execution.holds_interpreter):
            results = (job() for job in jobs)
        else:
            results = _in_parallel(jobs, execution, shared, prefer)
        if progress or (progress is None and is_interactive()):
            from tqdm.auto import tqdm

            delay = 0.0 if progress else _PROGRESS_DELAY_SECONDS
            results = tqdm(results, total=total, desc=label, delay=delay, leave=False)
        yield from results


def run_tasks(function: Callable[..., Result], *arguments: Any, **options: Any) -> list[Result]:
    """Return the results of `iter_tasks` as a list."""
    return list(iter_tasks(function, *arguments, **options))


def _in_parallel(
    jobs: Iterable[Callable[[], Result]], execution: Execution, shared: bool, prefer: str
) -> Iterator[Result]:
    import joblib

    # Threads cannot be interrupted from outside, so their tasks poll this flag.
    caller, n_jobs = SimpleNamespace(gone=False), execution.n_jobs
    calls = ((job, caller) for job in jobs)
    backend = joblib.parallel.get_active_backend(prefer=prefer)[0]
    try:
        if shared or isinstance(backend, joblib.parallel.ThreadingBackend):
            threads = joblib.parallel.ThreadingBackend()
            if execution.holds_interpreter:
                yield from (job() for job in jobs)
            else:
                yield from _on_threads(calls, threads.effective_n_jobs(_configured(n_jobs, True)))
        elif getattr(backend, "supports_return_generator", False):
            n_jobs = _configured(n_jobs)
            parallel = joblib.Parallel(n_jobs, return_as="generator", batch_size=1, prefer=prefer)
            yield from parallel(joblib.delayed(_run_one)(*call) for call in calls)
        else:
            # Such a backend gives all its results at once, so it gets a few tasks at a time.
            size = _TASKS_PER_WORKER * worker_count(n_jobs)
            with joblib.Parallel(_configured(n_jobs), batch_size=1, prefer=prefer) as parallel:
                while batch := list(islice(calls, size)):
                    yield from parallel(joblib.delayed(_run_one)(*call) for call in batch)
    except BaseException:
        caller.gone = True
        raise


def _on_threads(calls: Iterable[tuple[Any, ...]], workers: int) -> Iterator[Any]:
    """Do what joblib's threads do, without its 10 ms polling: a tenth of a small fit.

    A task's arguments are made only when a worker is free, and a slow task holds up no others.
    """
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[Any]] = deque()
    try:
        for call in calls:
            pending.append(pool.submit(_run_one, *call))
            del call
            if len(running := [task for task in pending if not task.done()]) >= workers:
                wait(running, return_when=FIRST_COMPLETED)
            while pending and (pending[0].done() or len(pending) > _TASKS_PER_WORKER * workers):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _configured(n_jobs: int | None, on_threads: bool = False) -> int:
    """Return `n_jobs`, or joblib's configured value, or else the cores that are ours."""
    import joblib

    backend, configured = joblib.parallel.get_active_backend()
    if chosen := n_jobs or configured:
        return int(chosen)
    pools = joblib.parallel.ThreadingBackend, joblib.parallel.MultiprocessingBackend
    is_local = on_threads or isinstance(backend, (*pools, joblib.parallel.LokyBackend))
    # SLURM may grant a few cores without hiding the others. A cluster's workers are not its share.
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    if is_local and granted.isdecimal() and int(granted):
        return min(int(granted), int(joblib.cpu_count()))
    return -1


def worker_count(n_jobs: int | None) -> int:
    """Return how many tasks would run at once."""
    if n_jobs == 1:
        return 1
    import joblib

    return int(joblib.effective_n_jobs(_configured(n_jobs)))
