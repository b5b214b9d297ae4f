import ctypes
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import nbsmodels as nbs
from nbsmodels.estimation import Coefficients
from nbsmodels.runtime import memory

V2, V1 = "sys/fs/cgroup", "sys/fs/cgroup/memory"


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/slurm/job_7/step_0",
            f"{V2}/slurm/job_7/step_0/memory.max": "max",
            f"{V2}/slurm/job_7/memory.max": "5000",
            f"{V2}/slurm/job_8/memory.max": "10",
        },
        {
            "proc/self/cgroup": "5:cpu:/other\n4:memory:/slurm/job_7\n0::/",
            f"{V1}/memory.limit_in_bytes": "9223372036854771712",
            f"{V1}/slurm/job_7/memory.limit_in_bytes": "5000",
            f"{V1}/other/memory.limit_in_bytes": "10",
        },
        {
            "proc/self/cgroup": "4:memory:/box/job",
            "proc/self/mountinfo": "3 2 0:9 /box /cg/m rw shared:1 - cgroup cgroup rw,memory",
            "cg/m/job/memory.limit_in_bytes": "5000",
        },
        {f"{V2}/memory.max": "5000"},
    ],
)
def test_the_limit_of_a_job_is_found(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert min(memory.cgroup_limits(tmp_path)) == 5000


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(pointer):
        # The documented layout: 64 bytes, with the length first and the physical memory at byte 8.
        words = ctypes.cast(pointer, ctypes.POINTER(ctypes.c_uint64))
        words[1] = 5000 if words[0] == 64 else 0

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    with monkeypatch.context() as patch:
        patch.setattr(ctypes, "windll", windll, raising=False)
        patch.setattr(sys, "platform", "win32")
        limit = memory.memory_limit()
    assert limit == 5000


# Each copy of x passes the check that is made beforehand, and none has room under the cap.
CAPPED = """
import resource, numpy as np, nbsmodels as nbs
x = np.random.default_rng(0).standard_normal((2500, 2500))
model = nbs.NBS(x[:, :1], x)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 20_000_000,) * 2)
for call in (lambda: nbs.NBS(x[:, :1], x), lambda: model.exog):
    try:
        call()
    except nbs.TooLargeError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_that_runs_out_under_a_cap_gets_a_remedy():
    done = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    assert len(re.findall(r"ran out \(Unable to allocate.*fewer rows", done.stdout)) == 2, done


def test_lazy_results_and_later_calls_explain_it_too(toy, monkeypatch):
    model = nbs.NBS.from_formula("y_* ~ x_*", toy)
    res = model.fit()
    monkeypatch.setattr(Coefficients, "predict", lambda *_: np.empty(2**60, dtype=np.uint8))
    for call in (
        lambda: res.params,
        lambda: res.resid,
        lambda: res.block("x_a", "y_u").params,
        res.predict,
        res.summary,
        res.plot_residuals,
        lambda: model.cross_validate(2),
    ):
        with pytest.raises(nbs.TooLargeError, match="larger machine"):
            call()
