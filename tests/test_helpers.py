import multiprocessing
import os
import subprocess
import sys
import threading
import time
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs
from nbsmodels import helpers, runtime

LIGHT = runtime.Execution(n_jobs=2).for_arrays_of(1)


@pytest.fixture
def eager(monkeypatch):
    """Interpreters that start a helper without waiting."""
    own = helpers.Interpreters(patience=0.0)
    monkeypatch.setattr(runtime, "interpreters", lambda: own)
    yield own
    own.close()


@pytest.fixture
def elsewhere(eager):
    """The same while this process is busy, so that every task goes to a helper."""
    busy, release = threading.Event(), threading.Event()
    holder = threading.Thread(target=eager.run, args=(1, lambda: busy.set() or release.wait()))
    holder.start()
    busy.wait()
    yield eager
    release.set()
    holder.join()


def process_ids(execution=LIGHT, **options):
    return set(runtime.run_tasks(os.getpid, [()] * 4, 4, execution, **options))


def test_short_work_starts_no_helper(eager):
    eager.patience = 60.0
    assert process_ids() == {os.getpid()}
    assert not eager._helpers


@pytest.mark.parametrize("n_jobs", [2, 4])
def test_tasks_that_wait_start_helpers_up_to_the_cores_allowed(eager, monkeypatch, n_jobs):
    monkeypatch.setattr(helpers, "memory_limit", lambda: 1e12)
    eager.patience = 0.05
    runtime.run_tasks(time.sleep, [(0.1,)] * 8, 8, runtime.Execution(n_jobs).for_arrays_of(1))
    assert len(eager._helpers) == n_jobs - 1


@pytest.mark.parametrize(
    "reason", ["one job", "threads", "shared", "large", "frozen", "worker", "memory"]
)
def test_no_helper_starts_where_it_is_unwanted_or_unsafe(eager, monkeypatch, reason):
    execution = {"one job": LIGHT.serial(), "large": LIGHT.for_arrays_of(10**7)}.get(reason, LIGHT)
    if reason == "frozen":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
    if reason == "worker":
        monkeypatch.setattr(multiprocessing, "parent_process", multiprocessing.current_process)
    if reason == "memory":
        monkeypatch.setattr(helpers, "memory_limit", lambda: 5e8)
    with joblib.parallel_config(**({"backend": "threading"} if reason == "threads" else {})):
        assert process_ids(execution, shared=reason == "shared") == {os.getpid()}
    assert not eager._helpers


def test_helpers_give_the_serial_answer_to_the_bit(elsewhere, toy, pathways):
    assert os.getpid() not in process_ids()
    scattered = toy[toy.columns[np.random.default_rng(0).permutation(toy.shape[1])]]
    models = [
        nbs.NBS.from_formula("Y_* ~ pathway_*", pathways),
        nbs.NBS.from_formula("y_* ~ x_* | age + site", scattered),
        nbs.NBS.from_formula("y_* ~ x_*", toy, weights="age"),
    ]
    for model, options in zip(models, [{}, {"cluster": "firm"}, {}], strict=True):
        spread, serial = (model.select(n_jobs=n_jobs, **options).blocks for n_jobs in (2, 1))
        pd.testing.assert_frame_equal(spread, serial, check_exact=True)
    model = models[1]
    assert model.stability(4, n_jobs=2).equals(model.stability(4, n_jobs=1))
    assert model.cross_validate(n_jobs=2).predictions.equals(
        model.cross_validate(n_jobs=1).predictions
    )


def test_a_helpers_warnings_reach_the_caller(elsewhere):
    with pytest.warns(nbs.ConvergenceWarning, match="unsettled"):
        elsewhere.run(2, warnings.warn, "unsettled", nbs.ConvergenceWarning)


def test_a_killed_helper_is_replaced(elsewhere):
    (first,) = process_ids()
    (helper,) = elsewhere._helpers
    helper.process.kill()
    helper.process.wait()
    assert process_ids().isdisjoint({first, os.getpid()})


def test_an_idle_helper_ends(elsewhere, monkeypatch):
    program = helpers._PROGRAM.replace("h.serve", "h._IDLE_SECONDS = 2; h.serve")
    monkeypatch.setattr(helpers, "_PROGRAM", program)
    process_ids()
    (helper,) = elsewhere._helpers
    assert helper.process.wait(60) == 0


def test_what_a_helper_cannot_do_is_done_here(elsewhere):
    assert elsewhere.run(2, lambda: os.getpid()) == os.getpid()
    with pytest.raises(ZeroDivisionError):
        elsewhere.run(2, divmod, 1, 0)
    assert os.getpid() not in process_ids()


@pytest.mark.parametrize("name", ["_PROGRAM", "__version__"])
def test_a_helper_that_fails_to_start_or_has_another_version_gets_no_work(eager, monkeypatch, name):
    monkeypatch.setattr(helpers, name, "0")
    for _ in range(300):
        if not eager._failures:
            assert runtime.run_tasks(time.sleep, [(0.05,)] * 2, 2, LIGHT) == [None] * 2
    assert eager._failures
    assert process_ids() == {os.getpid()}


def test_an_interruption_ends_a_helpers_task(elsewhere):
    def tasks():
        yield (600,)
        time.sleep(0.3)
        raise KeyboardInterrupt

    process_ids()
    (helper,) = elsewhere._helpers
    with pytest.raises(KeyboardInterrupt):
        runtime.run_tasks(time.sleep, tasks(), 2, LIGHT)
    assert helper.process.wait(30)


SCRIPT = """
import os, time
from nbsmodels import runtime
print("once", flush=True)
light, others = runtime.Execution(2).for_arrays_of(1), set()
while not others:
    runtime.run_tasks(time.sleep, [(0.1,)] * 2, 2, light)
    others = set(runtime.run_tasks(os.getpid, [()] * 4, 4, light)) - {os.getpid()}
if not os.fork():
    print(set(runtime.run_tasks(os.getpid, [()] * 4, 4, light)) == {os.getpid()})
    raise SystemExit
os.wait()
print(others <= set(runtime.run_tasks(os.getpid, [()] * 4, 4, light)), *others)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_script_needs_no_main_guard_may_fork_and_leaves_nothing_behind(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "script.py"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    *printed, helper = done.stdout.split()
    assert (printed, done.returncode) == (["once", "True", "True"], 0), done.stderr
    with pytest.raises(ProcessLookupError):
        os.kill(int(helper), 0)
