"""Speed

Times are wall seconds on an idle machine, and vary by a third from run to run. So read the ratios,
whose two sides come from the same run. Our time is that of the whole warm `nbs.fit` call on all
cores, with the formula and the selection. It is the median of a few calls, or one call where that
takes long. A peer runs on one core, at its default tolerances.
"""

import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import field
import numpy as np
import pandas as pd
import peers
from common import means
from hard_designs import labels, standardized
from small_studies import gene_peer, gene_study, gene_table

import nbsmodels as nbs

_MOST_CALLS, _ENOUGH_SECONDS = 9, 2.0
# cv.glmnet takes minutes on these, so it is timed on this many responses and scaled up.
_SAMPLED = {"breast_tcga": 20, "bglr_mice": 2, "fred_md_lag1": 10}


def once(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def seconds(run, work, timer=once, warm_up=None):
    """The median over a few calls, after one that may compile or load kernels."""
    timer(warm_up or work)
    times = [timer(work)]
    while len(times) < _MOST_CALLS and sum(times) < _ENOUGH_SECONDS * run.options.scale:
        times.append(timer(work))
    return np.median(times)


def folds_of(rows):
    return np.random.default_rng(0).permutation(len(rows)) % 5


def glmnet_loop(run, x, y, allowed=True, most=None):
    """The seconds of cv.glmnet for all responses, scaled up from `most`; their coefficients."""
    x, y = (standardized(np.asarray(side, dtype=float)) for side in (x, y))
    some = field.spaced(y.shape[1], run.scaled(most) if most else y.shape[1])
    allowed = np.broadcast_to(allowed, (x.shape[1], y.shape[1]))[:, some]
    found = peers.r(run, "lasso_loop", x=x, y=y[:, some], allowed=allowed, folds=folds_of(x))
    return found["seconds"].item() * y.shape[1] / len(some), found["coef"]


def entries(blocks):
    return blocks.to_numpy().repeat(20, axis=0).repeat(20, axis=1)


def block_rates(selected, true):
    hits = (selected & true).sum()
    return {"precision": f"{hits / selected.sum():.2f}", "recall": f"{hits / true.sum():.2f}"}


def paper_design(run):
    """The paper's design beside cv.glmnet

    [The design](../paper.md#the-design) has 150 rows, 200 covariates and 200 responses. cv.glmnet
    loops over the responses, with our five folds and as many penalties. Against the default it is
    handed the true blocks, which we must find. Against `method="paper"` it gets all columns, as in
    the paper, and its time is scaled up from a fifth of the responses.
    """
    for method, name in ((None, "the default"), ("paper", '`method="paper"`')):
        for zeros in (0.3, 0.6, 0.9):
            sim = nbs.datasets.make_blocks(zeros=zeros, random_state=run.options.seed)
            options = {"cv": folds_of(sim.data)} | ({"method": method} if method else {})
            fit = partial(nbs.fit, sim.formula, sim.data, **options)
            rival = {"most": 40} if method else {"allowed": entries(sim.blocks), "most": 200}
            theirs = glmnet_loop(run, sim.X, sim.Y, **rival)[0]
            ours, serial = seconds(run, fit), seconds(run, partial(fit, n_jobs=1))
            yield {
                "our fit": name,
                "zeros": f"{zeros:.0%}",
                "cv.glmnet's columns": "all" if method else "the true blocks",
                "cv.glmnet, s": f"{theirs:.1f}",
                "ours, s": f"{ours:.2f}",
                "times faster": f"{theirs / ours:.1f}",
                "the same on one core": f"{theirs / serial:.1f}",
            }


def _scaled_design(random_state, q, zeros):
    """The paper's design; its training and its test rows as (x, y), scaled by the former."""
    sim = nbs.datasets.make_blocks(q=q, zeros=zeros, n_test=1000, random_state=random_state)
    scaled = ((rows - sim.data.mean()) / sim.data.std(ddof=0) for rows in (sim.data, sim.test))
    return sim, *((rows[sim.X.columns], rows[sim.Y.columns]) for rows in scaled)


def _objective_excess(x, y, coef, allowed, penalties):
    from sklearn.linear_model import Lasso

    for response, ours, used, lam in zip(y.T, coef.T, allowed.T, penalties, strict=True):
        tight = Lasso(lam, fit_intercept=False, tol=1e-12, max_iter=10**6).fit(x[:, used], response)
        mine, best = (
            np.mean((response - x[:, used] @ b) ** 2) / 2 + lam * np.abs(b).sum()
            for b in (ours[used], tight.coef_)
        )
        yield mine / best - 1


def same_answer(run):
    """The answer is not looser

    Here we fit glmnet's model: a lasso without a background, on the paper's design with 40
    responses. The test error is on 1,000 new rows. The last column is our objective's largest
    relative excess, over all responses, above scikit-learn's `Lasso` at the same penalty and a
    tolerance of 10⁻¹². Brackets hold the Monte Carlo error.
    """
    for zeros in (0.3, 0.6, 0.9):
        found, excess = [], []
        for rng in run.generators(3):
            sim, (x, y), test = _scaled_design(rng, 40, zeros)
            res = nbs.fit(sim.formula, y.join(x), cv=folds_of(x), background=False)
            ours = res.params.loc[x.columns, y.columns].to_numpy()
            x, y, new, truth = (side.to_numpy() for side in (x, y, *test))
            theirs = glmnet_loop(run, x, y, entries(sim.blocks))[1]
            errors = [np.mean((truth - new @ coef) ** 2) for coef in (ours, theirs)]
            found.append({"test error over cv.glmnet's": errors})
            excess += _objective_excess(x, y, ours, entries(res.selected), res.lam)
        yield {"zeros": f"{zeros:.0%}", **means(found), "objective's excess": f"{max(excess):.0e}"}


def group_lasso(run):
    """Beside adelie's group lasso

    adelie's `cv_grpnet` tunes one multi-response group lasso for each response group, on five folds
    and 100 penalties. Its default path ends at a tenth of the largest penalty, which can be too
    early for the least error, so it also gets a longer one. Each design is one data set of the
    paper's kind, with 80 responses and so 40 blocks.

    A block counts as selected if it is not zero. Precision is the share of selected blocks that are
    true, and recall the share of true blocks that are selected. The test error is on 1,000 new
    rows, in units of each response's variance.
    """
    groups = {"x_groups": labels([20] * 10), "y_groups": labels([20] * 4)}
    for zeros in (0.3, 0.9):
        sim, (x, y), (new, truth) = _scaled_design(run.options.seed, 80, zeros)
        fit = partial(nbs.fit, sim.formula, y.join(x))
        ours, res = seconds(run, fit), fit()
        rows = {"nbsmodels": (ours, res.selected.to_numpy(), res.predict(new).to_numpy())}
        for name, end in (("adelie", "0.1"), ("adelie, `min_ratio=0.01`", "0.01")):
            found = peers.adelie(run, end, x=x, y=y, **groups)
            kept = found["coef"].reshape(10, 20, 4, 20).any(axis=(1, 3))
            rows[name] = found["seconds"].item(), kept, new.to_numpy() @ found["coef"]
        for name, (taken, selected, predicted) in rows.items():
            yield {
                "zeros": f"{zeros:.0%}",
                "program": name,
                "seconds": f"{taken:.2f}",
                "over ours": f"{taken / ours:.1f}",
                **block_rates(selected, sim.blocks.to_numpy()),
                "test error": f"{np.mean((predicted - truth.to_numpy()) ** 2):.3f}",
            }


def summary_of(frame):
    return str(nbs.fit(field.FORMULA, frame, cv=folds_of(frame)).summary())


def real_data(run):
    """Real data

    cv.glmnet uses all columns of [each set](index.md#the-real-data). Our time includes the printed
    summary, with its intervals and shares. On breast_tcga, bglr_mice and fred_md_lag1, glmnet's
    time is scaled up from a few responses. Below 1, we are the slower.
    """
    for name in field.SETS:
        x, y = field.sides(frame := field.load(name, run))
        theirs = glmnet_loop(run, x, y, most=_SAMPLED.get(name))[0]
        ours = seconds(run, partial(summary_of, frame), warm_up=partial(summary_of, frame[:300]))
        yield {
            "data": name,
            "rows, covariates, responses": "{:,} × {:,} × {:,}".format(*x.shape, y.shape[1]),
            "cv.glmnet, s": f"{theirs:.2f}",
            "ours, s": f"{ours:.2f}",
            "times faster": f"{theirs / ours:.1f}",
        }


def large_design(n, p, q, background):
    """Three true blocks a response group; optionally 5 factors in X and small effects in Y."""
    sim = nbs.datasets.make_blocks(n, p, q, n_blocks=3)
    if not background:
        return sim.formula, sim.data, sim.blocks.to_numpy()
    rng = np.random.default_rng(0)
    values, factors = np.array(sim.data, order="F"), rng.standard_normal((n, 5))
    y, x = values[:, :q], values[:, q:]
    for group in range(0, p, 20):
        x[:, group : group + 20] += factors @ rng.normal(0, 0.3, (5, 20))
    for j, true in enumerate(sim.blocks.to_numpy().T):
        columns = np.flatnonzero(true.repeat(20))
        effects = rng.standard_normal((p, 20)) / np.sqrt(p)
        effects[columns] += rng.standard_normal((len(columns), 20)) / np.sqrt(len(columns) / 2)
        y[:, 20 * j : 20 * j + 20] = x @ effects + rng.standard_normal((n, 20))
    frame = pd.DataFrame(values, columns=sim.data.columns, copy=False)
    return sim.formula, frame, sim.blocks.to_numpy()


def _large_fit(n, p, q, background):
    nbs.fit(*large_design(150, 200, 40, background)[:2])
    formula, data, true = large_design(n, p, q, background)
    start = time.perf_counter()
    selected = nbs.fit(formula, data).selected.to_numpy()
    taken = time.perf_counter() - start
    # getrusage would also count the parent's peak.
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    y, x = (np.asfortranarray(side) for side in np.split(data.to_numpy(), [q], axis=1))
    multiply = partial(np.matmul, x.T, y, out=np.zeros((p, q)))
    product = np.median([once(multiply) for _ in range(5)])
    return {
        "seconds": f"{taken:.1f}",
        "X'Y, s": f"{product:.3f}",
        "products": f"{taken / product:.0f}",
        "peak GB": f"{int(peak[1]) * 1024 / 1e9:.2f}" if peak else "-",
    } | block_rates(selected, true)


def large_problems(run):
    """Wide and tall data

    Simulated groups of 20, with three true blocks for each response group. A background adds five
    factors to the covariates, and a small effect of every covariate. "Products" is the fit's time
    in units of one product X'Y on all cores, the least that any method needs. Each row is one fit
    in a fresh process, whose peak memory includes the data and Python.

    Precision counts only the planted blocks. Tall data suffices to show a background's small
    effects, so there all blocks are selected.
    """
    for n, p, q, background in (
        (500, 10_000, 2_000, False),
        (500, 10_000, 2_000, True),
        (10_000, 500, 100, False),
        (10_000, 500, 100, True),
        (100_000, 500, 100, False),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            cells = pool.submit(_large_fit, n, p, q, background).result()
        size = {"rows, covariates, responses": f"{n:,} × {p:,} × {q:,}"}
        yield size | {"background": "yes" if background else "no"} | cells


def family_design(family, n=3000):
    """Twenty groups of ten covariates, of which three drive twenty responses."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, 200))
    eta = x[:, :30] @ rng.normal(0, 0.1, (30, 20))
    y = {
        "gaussian": eta + rng.standard_normal(eta.shape),
        "binomial": rng.binomial(1, 1 / (1 + np.exp(-eta))),
        "poisson": rng.poisson(3 * np.exp(eta)),
        "negative_binomial": rng.poisson(3 * np.exp(eta) * rng.gamma(3, 1 / 3, eta.shape)),
    }[family]
    return nbs.NBS(y, x, labels([20]), labels([10] * 20), family=family)


def families(run):
    """Counts and classes

    3,000 simulated rows with twenty groups of ten covariates, of which three drive 20 responses.
    """
    names = "gaussian", "binomial", "poisson", "negative_binomial"
    times = [
        seconds(run, lambda n=n: family_design(n).fit(), warm_up=family_design(n, 300).fit)
        for n in names
    ]
    for name, taken in zip(names, times, strict=True):
        yield {
            "family": name,
            "seconds": f"{taken:.2f}",
            "over Gaussian": f"{taken / times[0]:.1f}",
        }


def gaps_design(q, group_size):
    """One of two groups of five covariates drives all responses; a tenth of those are missing."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((100, 10))
    y = x[:, :5] @ rng.normal(0, 0.3, (5, q)) + rng.standard_normal((100, q))
    y[rng.random(y.shape) < 0.1] = np.nan
    return nbs.NBS(y, x, np.arange(q) // group_size, labels([5] * 2), missing="available")


def _summary_after(fit):
    res = fit()
    return once(lambda: str(res.summary()))


def gaps(run):
    """The summary with gaps

    100 simulated rows and ten covariates. A tenth of the responses' cells are missing, so each
    response has rows of its own. The time is that of the first summary after the fit. Ten times the
    responses should take ten times as long.
    """
    for name, size in (("groups of 20", 20), ("one group", None)):
        fits = [gaps_design(q, size or q).fit for q in (60, 600)]
        few, many = (seconds(run, fit, _summary_after, warm_up=fits[0]) for fit in fits)
        yield {
            "responses in": name,
            "60 responses, s": f"{few:.2f}",
            "600 responses, s": f"{many:.2f}",
            "ratio": f"{many / few:.1f}",
        }


def _beside(work, peer, theirs, ours):
    times = {"peer, s": f"{theirs:.2f}", "ours, s": f"{ours:.2f}"}
    return {"work": work, "peer": peer} | times | {"times faster": f"{theirs / ours:.1f}"}


def other_work(run):
    """Mixed models, genes and files

    The mixed models have 1,000 responses on 300 rows, and lmerTest's time is scaled up from 30 of
    them. The genes are 15,000 counts on 8 samples, under `moderate=True`; edgeR runs
    `estimateDisp`, `glmQLFit` and `glmQLFTest`. Both times include the p-values. The files hold
    numbers only. All data is simulated.
    """
    rng, (subject, item) = np.random.default_rng(0), np.divmod(np.arange(300), 10)
    effects = rng.standard_normal((3, 30, 1000))
    y = effects[0, subject] + 0.2 * effects[1, subject] * item[:, None] + 0.5 * effects[2, item]
    y += rng.standard_normal(y.shape)
    rows = {"subject": subject, "item": item, "time": item + rng.random(300), "x": subject % 2}
    frame = pd.DataFrame(y).add_prefix("Y.").assign(**rows)
    for terms in ("(1|subject)", "(time|subject)", "(1|subject) + (1|item)"):
        side, count = f"x + time + {terms}", run.scaled(30)
        theirs = peers.r(run, "mixed", side, y=y[:, :count], **rows)["seconds"].item()
        ours = seconds(run, lambda s=side: nbs.fit(f"Y ~ {s}", frame, selector="none").pvalues)
        yield _beside(f"`{terms}`", "lmerTest", theirs * 1000 / count, ours)

    study = gene_study(rng, 4, "negative_binomial", 100, count=15_000)
    theirs = gene_peer(run, [study], "negative_binomial")["seconds"].item()
    ours = seconds(run, partial(gene_table, study, "negative_binomial", moderate=True))
    yield _beside("a table of genes", "edgeR", theirs, ours)

    with tempfile.TemporaryDirectory() as folder:
        for shape in ((50_000, 50), (125, 20_000)):
            numbers = pd.DataFrame(rng.normal(size=shape).round(4)).add_prefix("x")
            numbers.to_csv(path := Path(folder, "simulated.csv"), index=False)
            times = (seconds(run, partial(read, path)) for read in (pd.read_csv, nbs.read_table))
            yield _beside("`read_table`, {:,} × {:,}".format(*shape), "`pandas.read_csv`", *times)


def start_up(run):
    """Start-up

    A whole script that imports the package and makes one small fit. Its first run compiles the
    kernels, and later runs load them from a cache.
    """
    script = "import nbsmodels as n; n.fit('Y_* ~ pathway_*', n.datasets.make_pathways())"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        python = partial(
            subprocess.run, [sys.executable, "-c", script], check=True, env=environment
        )
        first, second = once(python), once(python)
    yield {
        "first run, s": f"{first:.1f}",
        "second run, s": f"{second:.1f}",
        "ratio": f"{first / second:.1f}",
    }


TABLES = (
    paper_design,
    same_answer,
    group_lasso,
    real_data,
    large_problems,
    families,
    gaps,
    other_work,
    start_up,
)
