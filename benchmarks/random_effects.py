"""Random effects, relatives, crossed clusters and own lags: level, power and time. Simulated."""

import subprocess
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import common
import field
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import nbsmodels as nbs

# Each study returns its rows, its random terms and keywords, and what draws one response's noise.


def cluster_trial(rng, count):
    site = np.repeat(np.arange(count), rng.choice([4, 8, 15, 30], count))
    rows = {"x": site % 2, "site": site}
    return rows, "+ (1|site)", {}, lambda: 0.5 * rng.standard_normal(count)[site]


def growth(rng, count):
    """The arms' slopes differ. Subjects leave after 2 to 8 visits."""
    visits = rng.integers(2, 9, count) + 1
    subject, time = np.repeat(np.arange(count), visits), np.concatenate([*map(np.arange, visits)])
    rows = {"x": time * (subject % 2), "arm": subject % 2, "time": time, "subject": subject}

    def shared():
        return rng.standard_normal(count)[subject] + rng.normal(0, 0.3, count)[subject] * time

    return rows, "+ (time|subject) | arm + time", {}, shared


def items(rng, count):
    """The covariate is a property of the items."""
    subject, item = np.divmod(np.arange(20 * count), count)
    rows = {"x": item % 2, "subject": subject, "item": item}

    def shared():
        return rng.standard_normal(20)[subject] + rng.normal(0, 0.5, count)[item]

    return rows, "+ (1|subject) + (1|item)", {}, shared


def crossed_slopes(rng, count):
    subject, item = np.divmod(np.arange(30 * count), count)
    rows = {"x": (x := (subject + item) % 2 - 0.5), "subject": subject, "item": item}

    def shared():
        slope = rng.normal(0, 0.6, 30)[subject] + rng.normal(0, 0.5, count)[item]
        return rng.standard_normal(30)[subject] + slope * x

    return rows, "+ (x|subject) + (x|item)", {}, shared


def sibships(rng, count):
    family = np.repeat(np.arange(count), rng.integers(2, 7, count))
    kinship = (np.equal.outer(family, family) + np.eye(len(family))) / 2
    root = np.linalg.cholesky(kinship)
    rows = {"x": root @ rng.standard_normal(len(root))}
    return rows, "", {"relatedness": kinship}, lambda: 1.5 * root @ rng.standard_normal(len(root))


STUDIES = (
    *((cluster_trial, count) for count in (8, 16, 40)),
    *((growth, count) for count in (12, 40)),
    (items, 12),
    (crossed_slopes, 16),
    (sibships, 40),
)
_SETS = 10


def simulate(rng, study, count, q, others):
    """Return sets of q correlated responses. The `others` vary within and between the levels."""
    rows, terms, keywords, shared = study(rng, count)
    frame = pd.DataFrame(rows)

    def draw(columns):
        return np.array([shared() + rng.standard_normal(len(frame)) for _ in range(columns)]).T

    y = draw(_SETS * q) + draw(_SETS).repeat(q, axis=1) * (q > 1) * 0.7
    y = pd.DataFrame(y, columns=[f"Y_{i // q}.{i}" for i in range(_SETS * q)])
    if others:
        names = [f"W_{i // 4}.{i}" for i in range(others)]
        frame = frame.join(pd.DataFrame(draw(others), columns=names))
    return frame, y, terms, keywords


def rates(seed, study, count, q, others):
    """The level and the power, and the power of the F test in the model of x alone."""
    frame, y, terms, keywords = simulate(np.random.default_rng(seed), study, count, q, others)
    alone = partial(nbs.fit, f"Y_* ~ x {terms}", selector="none", estimator="ols", **keywords)
    size = 2.6 / q**0.25 * alone(frame.join(y), n_jobs=1).bse.loc["x"].mean()
    moved = frame.join(y.add(size * frame.x, axis=0))
    formula = f"Y_* ~ x {'+ W_*' * bool(others)} {terms}"
    found = (nbs.select(formula, rows, n_jobs=1, **keywords) for rows in (frame.join(y), moved))
    least = alone(moved, n_jobs=1).pvalues.loc["x"].to_numpy().reshape(-1, q).min(axis=1) * q
    return [np.mean(p <= 0.05) for p in (*(s.pvalues.loc["x"] for s in found), least)]


def tests(args):
    common.header("study", "one response", "five responses", "one, beside 200 other covariates")
    for study, count in STUDIES:
        found = (
            common.replicate(rates, 40, args, study, count, *s) for s in ((1, 0), (5, 0), (1, 200))
        )
        cells = ("{:.3f} / {:.2f} / {:.2f}".format(*each.mean(axis=0)) for each in found)
        common.row(f"{study.__name__.replace('_', ' ')}, {count}", *cells)


def cluster_level(seed, study, count, columns):
    frame, y, *_ = simulate(np.random.default_rng(seed), study, count, 1, 0)
    formula = "Y_* ~ x" + " | arm + time" * (study is growth)
    found = nbs.select(formula, frame.join(y), cluster=columns, n_jobs=1).pvalues
    return np.mean(found.loc["x"] <= 0.05)


def clusters(args):
    common.header("study, with cluster=", "level")
    both = ["subject", "item"]
    studies = [(cluster_trial, 10, "site"), (growth, 12, "subject"), (growth, 60, "subject")]
    for study, count, columns in (*studies, (items, 12, both), (crossed_slopes, 16, both)):
        level = common.replicate(cluster_level, 100, args, study, count, columns).mean()
        common.row(f"{study.__name__.replace('_', ' ')}, {count}", f"{level:.3f}")


def speed(args):
    common.header(
        "1,000 responses on 300 rows", "seconds", "lmerTest's, from 60 of them", "times faster"
    )
    rng, (subject, item) = np.random.default_rng(args.seed), np.divmod(np.arange(300), 10)
    effects = rng.standard_normal((3, 30, 1000))
    y = effects[0, subject] + 0.2 * effects[1, subject] * item[:, None] + 0.5 * effects[2, item]
    frame = pd.DataFrame(y + rng.standard_normal(y.shape)).add_prefix("Y.")
    frame = frame.assign(subject=subject, item=item, time=item + rng.random(300), arm=subject % 2)
    for terms in ("(1|subject)", "(time|subject)", "(1|subject) + (1|item)"):
        side = f"arm + time + {terms}"
        fit = partial(nbs.fit, f"Y ~ {side}", frame, selector="none", n_jobs=1)
        (ours,) = common.seconds(lambda fit=fit: fit().pvalues, repeats=2)
        with tempfile.TemporaryDirectory() as folder:
            frame.to_csv(path := Path(folder, "data.csv"))
            command = ["Rscript", Path(__file__).with_suffix(".R"), path, side, "60"]
            theirs = 1000 * float(subprocess.run(command, check=True, capture_output=True).stdout)
        common.row(
            f"`{terms}`".replace("|", "\\|"), f"{ours:.1f}", f"{theirs:.0f}", f"{theirs / ours:.0f}"
        )


def growth_in_size(args):
    common.header("from 20,000 rows in 2,000 levels to ten times both", "seconds", "MB")
    for name, terms, keywords in (
        ("one intercept", "+ (1|a)", {}),
        ("two-way clusters", "", {"cluster": ["a", "b"]}),
    ):
        found = []
        for count in (2_000, 20_000):
            rng = np.random.default_rng(args.seed)
            a, b = rng.integers(0, count, (2, 10 * count))
            x, z, noise = rng.standard_normal((3, 10 * count))
            y = 0.1 * x + rng.standard_normal(count)[a] + rng.standard_normal(count)[b] + noise
            data = {"y": y, "x": x, "z": z, "a": a, "b": b}

            def work(data=data, terms=terms, keywords=keywords):
                return str(nbs.fit(f"y ~ x + z {terms}", data, n_jobs=1, **keywords).summary())

            (seconds,) = common.seconds(work, repeats=2)
            tracemalloc.start()
            work()
            found.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
            tracemalloc.stop()
        common.row(name, *(f"{small:.3g} to {large:.3g}" for small, large in np.transpose(found)))


def _series(rng, persistence, count, n=300):
    return lfilter([1], [1, -persistence], rng.standard_normal((n + 100, count)), axis=0)[100:]


def own_lag_found(seed, persistence, others):
    y = _series(rng := np.random.default_rng(seed), persistence, 1)
    x = np.column_stack([y[:-1], _series(rng, 0.8, others)[1:]])
    return nbs.NBS(y[1:], x).select(block_length=8, n_jobs=1).mask[0, 0]


def false_blocks(seed, persistence, others):
    y, x = (_series(np.random.default_rng([seed, c]), persistence, c) for c in (1, others + 1))
    return nbs.NBS(y, x[:, 1:]).select(block_length=8, n_jobs=1).mask.any()


def granger(seed, effect, q):
    """x drives the responses, and a stand-in follows their past."""
    x = _series(rng := np.random.default_rng(seed), 0.8, 1)
    y = lfilter([1], [1, -0.7], effect * x + rng.standard_normal((300, q)), axis=0)
    stand_in = np.roll(y[:, :1], 1) + rng.standard_normal(x.shape)
    model = nbs.NBS(y, np.hstack([x, stand_in]), [0] * q, own_lags=1)
    ours, exact = model.select(n_jobs=1), model.fit("ols", selector="none", joint=True, n_jobs=1)
    return *(ours.pvalues.to_numpy()[:, 0] <= 0.05), exact.pvalues.loc["x0"].min() * q <= 0.05


def series(args):
    common.header("300 rows, block_length=8", "1 covariate", "16", "200")
    for name, function, values in (
        ("own lag found", own_lag_found, (0.5, 0.9)),
        ("any false block", false_blocks, (0.8, 1)),
    ):
        for persistence in values:
            counts = (0, 15, 199) if function is own_lag_found else (1, 16, 200)
            found = (common.replicate(function, 200, args, persistence, c).mean() for c in counts)
            common.row(f"{name}, AR({persistence})", *(f"{rate:.3f}" for rate in found))
    common.header("own_lags=1", "level", "power", "the F test's", "level of a stand-in for the lag")
    for q in (1, 4):
        null, found = (
            common.replicate(granger, 400, args, e, q).mean(axis=0) for e in (0, 0.11 / q**0.5)
        )
        common.row(
            f"{q} responses", *(f"{rate:.3f}" for rate in (null[0], found[0], found[2], found[1]))
        )


def fred(args):
    frame = field.load(field.TIME_SERIES, args)
    model = nbs.NBS.from_formula(field.FORMULA, frame, own_lags=1)
    rows = np.arange(len(frame))
    found = model.cross_validate([(rows[:-168], rows[-168:])], n_jobs=args.jobs)
    common.header("FRED-MD, the last 14 years held out", "R²", "an AR(1)'s")
    for group, own in model.y_groups.items():
        common.row(
            group, *(f"{r[own].mean():.3f}" for r in (found.rsquared, found.rsquared_own_lags))
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", nbs.NBSWarning)
    parts = {part.__name__: part for part in (tests, clusters, speed, series, fred)}
    common.main(__doc__, parts | {"size": growth_in_size})
