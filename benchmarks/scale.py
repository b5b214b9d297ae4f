"""Time and memory on large simulated problems, and start-up costs. Unix only."""

import multiprocessing
import os
import re
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common
import numpy as np

import nbsmodels as nbs

GENOME = {"n": 500, "p": 20_000, "q": 5_000}


def peak_gb():
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage would also count the parent's peak.
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def fit_cost(size, repeats):
    """Seconds for a warm default fit, the process's peak memory, the data's size, and recall."""
    small = nbs.datasets.make_blocks()
    nbs.fit(small.formula, small.data)
    sim, fits = nbs.datasets.make_blocks(**size, n_blocks=3), []

    def fit():
        fits[:] = [nbs.fit(sim.formula, sim.data).selected]

    time = min(common.seconds(fit, 1) for _ in range(repeats))
    hits = (fits[0] & sim.blocks).sum().sum()
    quality = hits / fits[0].sum().sum(), hits / sim.blocks.sum().sum()
    return time, peak_gb(), sim.data.memory_usage().sum() / 1e9, *quality


def genome(args):
    sim = nbs.datasets.make_blocks(**GENOME, n_blocks=3)
    x, y = np.asfortranarray(sim.X), np.asfortranarray(sim.Y)
    out = np.zeros((x.shape[1], y.shape[1]))
    product = common.seconds(lambda: np.matmul(x.T, y, out=out), 5)
    times = {
        "one X'Y product, all cores": product,
        "formula and design": common.seconds(
            lambda: nbs.NBS.from_formula(sim.formula, sim.data), 3
        ),
        "marginal selection": common.seconds(
            lambda: nbs.select(sim.formula, sim.data, selector="marginal"), 3
        ),
        "default fit": common.seconds(lambda: nbs.fit(sim.formula, sim.data), 2),
    }
    common.header("n = 500, P = 20,000, Q = 5,000", "seconds", "products")
    for name, time in times.items():
        common.row(name, f"{time:.2f}", f"{time / product:.1f}")


def growth(args):
    base = {"n": 500, "p": 2_000, "q": 500}
    sizes = [base, *({**base, name: 10 * base[name]} for name in base), GENOME]
    sizes += [{"n": n, "p": 500, "q": 100} for n in (10_000, 100_000)]
    common.header("n", "P", "Q", "seconds", "peak GB", "data GB", "precision", "recall")
    for size in sizes:
        time, *rest = in_fresh_process(fit_cost, size, 1 if size is GENOME else 2)
        cells = (f"{value:.3f}" for value in rest)
        common.row(*(f"{value:,}" for value in size.values()), f"{time:.2f}", *cells)


def start_up(args):
    def python(code, **environment):
        subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | environment)

    common.header("start-up", "seconds")
    for code in ("import pandas, formulaic", "import nbsmodels"):
        common.row(f"`{code}`", f"{common.seconds(lambda c=code: python(c), 11):.2f}")
    script = "import nbsmodels as n; n.fit('Y_* ~ pathway_*', n.datasets.make_pathways())"
    with tempfile.TemporaryDirectory() as cache:
        for name in ("a whole script with one small fit, compiling", "the same, from the cache"):
            time = common.seconds(lambda: python(script, NUMBA_CACHE_DIR=cache), 1)
            common.row(name, f"{time:.2f}")


if __name__ == "__main__":
    common.main(__doc__, {"genome": genome, "growth": growth, "start-up": start_up})
