import errno
import os
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import nbsmodels as nbs
from nbsmodels.estimation import estimate
from nbsmodels.runtime import blas
from nbsmodels.runtime import tasks as runtime


@pytest.fixture(scope="module")
def sim():
    return nbs.datasets.make_blocks(80, 60, 60, x_sizes=5, y_sizes=5, n_blocks=2)


def assert_identical(one, other):
    for name in ("params", "bse", "blocks"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


@contextmanager
def dask_backend():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        yield client


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("formula", ["Y_* ~ X_*", "Y_01 ~ X_*"])
def test_the_answer_does_not_depend_on_n_jobs(sim, formula):
    before = [pool["num_threads"] for pool in threadpool_info()]
    assert_identical(*(nbs.fit(formula, sim.data, n_jobs=n_jobs) for n_jobs in (1, 3)))
    assert [pool["num_threads"] for pool in threadpool_info()][: len(before)] == before


def blas_sizes():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def overlap(sizes):
    """Let one thread enter the limit before another, and leave before it; return what they see."""
    first, second = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
    with first, second:
        limits = {first: blas.single_threaded_blas(), second: blas.single_threaded_blas()}
        for thread, limit in limits.items():
            thread.submit(limit.__enter__).result()
        seen = []
        for thread, limit in limits.items():
            seen.append(thread.submit(sizes).result())
            thread.submit(limit.__exit__, None, None, None).result()
        return seen, [thread.submit(sizes).result() for thread in limits]


def test_the_callers_threads_leave_blas_as_they_found_it():
    code = """
import scipy.linalg, threadpoolctl, test_runtime as t
threadpoolctl.threadpool_limits(3)
with threadpoolctl.threadpool_limits(None): pass  # gives up the control
assert t.overlap(t.blas_sizes) == ([{1}, {1}], [{3}, {3}])
with threadpoolctl.threadpool_limits(2): assert t.blas_sizes() == {2}
"""
    run_python(f"import sys; sys.path.append({os.path.dirname(__file__)!r})" + code)


def test_a_limit_that_is_kept_by_thread_is_set_and_restored_in_each(monkeypatch):
    class OpenMPBuild(threading.local):
        internal_api, threading_layer, num_threads = "openblas", "openmp", 4

        def set_num_threads(self, size):
            self.num_threads = size

    pool = OpenMPBuild()
    libraries = SimpleNamespace(lib_controllers=[pool], limit=lambda limits: nullcontext())
    monkeypatch.setattr(blas, "_libraries", lambda: libraries)
    assert overlap(lambda: pool.num_threads) == ([1, 1], [4, 4])


def test_repeats_that_nobody_could_wait_for_are_refused(toy):
    splitters = pytest.importorskip("sklearn.model_selection")
    model = nbs.NBS.from_formula("y_* ~ x_*", toy)
    endless = splitters.RepeatedKFold(n_repeats=10**10)
    for name, call in [
        ("n_subsamples", lambda: model.stability(10**10)),
        ("n_subsamples", lambda: model.fit().plot_stability(n_subsamples=10**10)),
        ("folds", lambda: model.cross_validate(10**10)),
        ("folds", lambda: model.cross_validate(endless)),
        ("cv", lambda: model.fit(cv=endless)),
    ]:
        with pytest.raises(nbs.OptionError, match=f"{name} asks for .0,000,000,000 fits"):
            call()


def worker_ids(execution):
    return set(
        runtime.run_tasks(lambda: (os.getpid(), threading.get_ident()), [()] * 4, 4, execution)
    )


def test_light_tasks_run_in_turn_or_on_the_chosen_backend():
    light = runtime.Execution(n_jobs=2).for_arrays_of(1)
    assert worker_ids(light) == {(os.getpid(), threading.get_ident())}
    with joblib.parallel_config(backend="loky"):
        assert os.getpid() not in dict(worker_ids(light))


def test_processes_give_the_serial_answer_to_the_bit(toy):
    scattered = toy[toy.columns[np.random.default_rng(0).permutation(toy.shape[1])]]
    model = nbs.NBS.from_formula("y_* ~ x_* | age + site", scattered)

    def answers(n_jobs):
        blocks, folds = model.select(n_jobs=n_jobs).blocks, model.cross_validate(n_jobs=n_jobs)
        return blocks, model.stability(4, n_jobs=n_jobs), folds.predictions

    with joblib.parallel_config(backend="loky"):
        spread = answers(2)
    for one, other in zip(spread, answers(1), strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


WATCHED = """
import sys, time, joblib, nbsmodels as nbs
from nbsmodels.runtime import tasks as runtime
model = nbs.NBS.from_formula("Y_* ~ pathway_*", nbs.datasets.make_pathways())
model.select(n_jobs=1)
starts = ("subprocess.Popen", "os.fork", "os.posix_spawn", "os.exec", "os.system")
sys.addaudithook(lambda event, _: event in starts and print(event))
model.stability(4)
runtime.run_tasks(time.sleep, [(0.4,)] * 6, 6, runtime.Execution(2).for_arrays_of(1))
print("done")
"""


def test_a_default_call_starts_no_process():
    assert run_python(WATCHED).stdout.split() == ["done"]


def test_a_light_task_may_run_light_tasks():
    light = runtime.Execution(n_jobs=2).for_arrays_of(1)
    inner = (pow, [(2, 3), (3, 2)], 2, light)
    assert runtime.run_tasks(runtime.run_tasks, [inner] * 3, 3, light) == [[8, 9]] * 3


@pytest.mark.parametrize(("granted", "workers"), [("3", 3), ("99", 8), ("0", 8), ("", 8), ("x", 8)])
def test_the_default_keeps_to_the_cores_that_slurm_grants(monkeypatch, granted, workers):
    for module in (joblib, joblib._parallel_backends):
        monkeypatch.setattr(module, "cpu_count", lambda: 8)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", granted)
    monkeypatch.setattr(runtime, "_on_threads", lambda _, count: [count])
    assert runtime.run_tasks(int, [()] * 2, 2, runtime.Execution()) == [workers]
    assert (runtime.worker_count(None), runtime.worker_count(5)) == (workers, 5)
    with joblib.parallel_config(n_jobs=4):
        assert runtime.worker_count(None) == 4


def test_a_task_carries_only_its_own_columns(sim, monkeypatch):
    solve, shapes = estimate._solve, set()
    monkeypatch.setattr(
        estimate, "_solve", lambda data, *rest: shapes.add(data[0].shape) or solve(data, *rest)
    )
    nbs.fit(sim.formula, sim.data, selector=sim.blocks)
    assert shapes == {(80, 10)}


def test_dask_gives_the_serial_answer_also_when_a_worker_dies(sim, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "died"

    class DieOnce(distributed.WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 2 and not marker.exists():
                marker.touch()
                os._exit(1)

    model = nbs.NBS.from_formula(sim.formula, sim.data)
    # A cluster takes seconds to start, so this one also shows that SLURM does not limit it.
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    with dask_backend() as client:
        assert runtime.worker_count(None) == 2
        selection = model.select()
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        client.register_plugin(DieOnce())
        spread, frequency = model.fit(), model.stability(6)
    assert sum(done.values()) >= len(model.y_groups)
    pd.testing.assert_frame_equal(selection.blocks, model.select(n_jobs=1).blocks, check_exact=True)
    assert marker.exists()
    assert_identical(spread, model.fit(n_jobs=1))
    assert frequency.equals(model.stability(6, n_jobs=1))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_backend_without_generators_gives_the_serial_answer(sim):
    serial = nbs.fit(sim.formula, sim.data, n_jobs=1)
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        assert_identical(nbs.fit(sim.formula, sim.data), serial)
        tasks = ((i, 2) for i in range(40))
        assert runtime.run_tasks(pow, tasks, 40, runtime.Execution()) == [i**2 for i in range(40)]


def test_a_slow_task_holds_up_no_others():
    last_ran = threading.Event()

    def task(i):
        if i == 7:
            last_ran.set()
        return i if i or last_ran.wait(30) else None

    tasks = [(i,) for i in range(8)]
    assert runtime.run_tasks(task, tasks, 8, runtime.Execution(n_jobs=2)) == list(range(8))


def test_adjusters_and_r_squared_do_not_depend_on_the_rows_taken_at_once(monkeypatch):
    frame = nbs.datasets.make_pathways().assign(age=lambda d: np.arange(len(d)) % 7)
    whole = nbs.fit("Y_* ~ pathway_* | age", frame)
    monkeypatch.setattr(estimate, "_ROWS_AT_ONCE", 25)
    parts = nbs.fit("Y_* ~ pathway_* | age", frame)
    np.testing.assert_allclose(parts.params, whole.params, atol=1e-10)
    observed = parts.fittedvalues + parts.resid
    np.testing.assert_allclose(parts.rsquared, 1 - parts.resid.var() / observed.var())


def test_running_tasks_stop_when_the_caller_is_interrupted():
    running, stopped = threading.Event(), threading.Event()

    def task(interrupts):
        if interrupts:
            running.wait(30)
            raise KeyboardInterrupt
        running.set()
        try:
            for _ in range(3000):
                stopped.wait(0.01)
                runtime.stop_if_cancelled()
        except CancelledError:
            stopped.set()

    with pytest.raises(KeyboardInterrupt):
        runtime.run_tasks(task, [(True,), (False,)], 2, runtime.Execution(n_jobs=2))
    assert stopped.wait(30)


def test_a_problem_too_large_is_refused_with_its_size(rng, monkeypatch):
    monkeypatch.setattr("nbsmodels.runtime.memory.memory_limit", lambda: 1e9)
    model = nbs.NBS(rng.standard_normal((10, 4000)), rng.standard_normal((10, 4000)))
    with pytest.raises(nbs.TooLargeError, match=r"16,000,000 blocks would need about 3\.1 GB"):
        model.fit()


def test_tall_data_needs_no_square_matrix():
    small, tall = (nbs.datasets.make_blocks(n, 125, 25, x_sizes=5, y_sizes=5) for n in (50, 30_000))
    nbs.fit(small.formula, small.data).summary()
    tracemalloc.start()
    nbs.fit(tall.formula, tall.data, n_jobs=1).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * tall.data.memory_usage().sum()


def test_import_loads_nothing_heavy():
    code = "import sys, nbsmodels; print(*sys.modules)\n"
    code += "from nbsmodels import *; print(*sys.modules)"
    bare, loaded = (set(line.split()) for line in run_python(code).stdout.splitlines())
    assert not bare & {"numpy", "pandas"}
    assert "pandas" in loaded
    assert not loaded & {"numba", "statsmodels", "matplotlib", "sklearn", "joblib", "pooch"}
    assert set(nbs.__all__) <= set(dir(nbs))
    assert not hasattr(nbs, "nothing")


def test_compiling_is_announced_once_and_the_cache_gives_the_same_bits(tmp_path):
    code = (
        "import sys; sys.stderr.isatty = lambda: True; import nbsmodels as n;"
        "sim = n.datasets.make_blocks(80, 60, 60, x_sizes=5, y_sizes=5, n_blocks=2);"
        "print(n.fit(sim.formula, sim.data, progress=False).params.to_numpy().tobytes().hex())"
    )
    first, second = (run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert (first.stderr.count("compiling"), second.stderr) == (1, "")
    assert bytes.fromhex(first.stdout) == bytes.fromhex(second.stdout)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("is_full", [False, True])
def test_a_damaged_or_full_cache_costs_only_a_compilation(tmp_path, monkeypatch, suffix, is_full):
    import numba

    from nbsmodels.solvers.compile import kernel

    def total(values):
        return values[0] + values[1]

    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    kernel(total)(np.ones(2))
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(b"")
    if is_full:
        monkeypatch.setattr(os, "replace", refuse)
    assert kernel(total)(np.ones(2)) == (again := kernel(total))(np.ones(2)) == 2
    assert bool(again.stats.cache_hits) != is_full


def test_a_change_in_any_solver_makes_the_cache_miss(tmp_path, monkeypatch):
    import numba

    from nbsmodels.solvers import compile

    def total(values):
        return values[0] + values[1]

    def is_loaded():
        compiled = compile.kernel(total)
        assert compiled(np.ones(2)) == 2
        return bool(compiled.stats.cache_hits)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert (is_loaded(), is_loaded()) == (False, True)
    monkeypatch.setattr(compile, "_SOURCES", "after a fix in another file")
    assert not is_loaded()


def test_kernels_compile_where_no_cache_can_be_written():
    from nbsmodels.solvers.compile import kernel

    # numba finds no place to cache a function without a file, as in a read-only install.
    namespace = {"__name__": "elsewhere"}
    exec("def total(values): return values[0] + values[1]", namespace)
    assert kernel(namespace["total"])(np.array([1.0, 2.0])) == 3


def test_threads_on_wide_data_with_a_background_give_the_serial_answer(monkeypatch):
    monkeypatch.setattr(runtime, "_THREADED_ENTRIES", 0)
    rng = np.random.default_rng(0)
    x = rng.standard_normal((100, 1200)) + rng.standard_normal((100, 1))
    y = x @ rng.normal(0, 0.05, (1200, 12)) + x[:, :3] @ rng.standard_normal((3, 12))
    y += rng.standard_normal(y.shape)
    model = nbs.NBS(y, x, np.arange(12) // 4, np.arange(1200) // 10)
    serial, threaded = (model.fit(n_jobs=n_jobs) for n_jobs in (1, 3))
    assert serial.state.coefficients.background is not None
    assert_identical(serial, threaded)
