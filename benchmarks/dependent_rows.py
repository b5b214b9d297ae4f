"""Dependent rows

Random effects, clusters and series. Data is simulated, except in the last table.
[The first page](index.md#how-to-read-a-table) explains the terms and the brackets.
"""

import field
import numpy as np
import pandas as pd
import peers
from common import covered
from hard_designs import labels
from scipy import stats
from scipy.signal import lfilter

import nbsmodels as nbs

# A study gives its rows, its other terms, its keywords, and what draws one response's effects.


def cluster_trial(rng, count):
    site = np.repeat(np.arange(count), rng.choice([4, 8, 15, 30], count))
    return {"x": site % 2, "site": site}, "+ (1|site)", {}, lambda: rng.normal(0, 0.5, count)[site]


def growth(rng, count):
    visits = rng.integers(3, 10, count)
    subject, time = np.repeat(np.arange(count), visits), np.concatenate([*map(np.arange, visits)])
    rows = {"x": time * (subject % 2), "arm": subject % 2, "time": time, "subject": subject}

    def shared():
        return rng.standard_normal(count)[subject] + rng.normal(0, 0.3, count)[subject] * time

    return rows, "+ (time|subject) | arm + time", {}, shared


def items(rng, count):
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


def simulate(rng, study, count, q=1, others=0):
    """Return ten groups of q correlated responses. The `others` vary within and between levels."""
    rows, terms, keywords, shared = study(rng, count)
    frame = pd.DataFrame(rows)

    def draw(columns):
        return np.array([shared() + rng.standard_normal(len(frame)) for _ in range(columns)]).T

    y = draw(10 * q) + draw(10).repeat(q, axis=1) * (q > 1) * 0.7
    y = pd.DataFrame(y, columns=[f"Y_{i // q}.{i}" for i in range(10 * q)])
    if others:
        names = [f"W_{i // 4}.{i}" for i in range(others)]
        frame = frame.join(pd.DataFrame(draw(others), columns=names))
    return frame, y, terms, keywords


def _named(study, count):
    return {"study": f"{study.__name__.replace('_', ' ')}, {count}"}


def _random_run(rng, study, count, q, others):
    frame, y, terms, keywords = simulate(rng, study, count, q, others)
    alone = nbs.fit(f"Y_* ~ x {terms}", frame.join(y), selector="none", estimator="ols", **keywords)
    error, df = alone.bse.loc["x"], alone.summary_frame().query("covariate == 'x'")["df"]
    size, found = 2.6 / q**0.25 * error.mean(), {}
    for name, effect in (("level", 0), ("power", size)):
        moved = frame.join(y.add(effect * frame.x, axis=0))
        selection = nbs.select(f"Y_* ~ x {'+ W_*' * bool(others)} {terms}", moved, **keywords)
        found[name] = np.mean(selection.pvalues.loc["x"] <= 0.05)
        # A fixed effect moves its estimate, and nothing else.
        t = ((alone.estimates.loc["x"] + effect) / error).abs().to_numpy()
        least = 2 * stats.t.sf(t, df).reshape(-1, q).min(axis=1)
        found[f"{name} of the t test"] = np.mean(least * q <= 0.05)
    return found


def random_terms(run):
    """Block tests beside random terms

    The tested covariate is an arm of whole clusters, a difference between two arms' growth, a
    property of items that are crossed with subjects, or a trait that runs in families. The number
    is that of the clusters, subjects, items or families. Each run tests ten response groups.

    The peer is lmerTest's t test, which is told which covariate to fit and takes several responses
    by Bonferroni's rule. We compute it ourselves; the next table checks it against R. Selection
    beside crossed random slopes is too slow to repeat here, so its level is not measured.
    """
    for study, count, q, others, runs in (
        (cluster_trial, 8, 1, 0, 30),
        (cluster_trial, 16, 5, 0, 20),
        (cluster_trial, 16, 1, 200, 10),
        (growth, 12, 1, 0, 20),
        (growth, 40, 5, 0, 10),
        (items, 12, 1, 0, 15),
        (sibships, 40, 1, 0, 20),
    ):
        design = _named(study, count) | {"responses": q, "other covariates": others}
        yield design | run.cells(runs, _random_run, study, count, q, others)


def beside_lmer(run):
    """Estimates beside lmer's

    Ten responses of one study, fitted with `selector="none"` and by R's lmerTest. Cells are the
    largest differences for the tested covariate. Both fit one model, so the differences have no
    Monte Carlo error. They are largest where the variances are hard to fit, as with crossed slopes.
    """
    for study, count in ((cluster_trial, 8), (growth, 40), (items, 12), (crossed_slopes, 16)):
        frame, y, terms, _ = simulate(run.generators(1)[0], study, count)
        side = f"x {terms.replace(' | ', ' + ')}"
        table = nbs.fit(f"Y_* ~ {side}", frame.join(y), selector="none").summary_frame()
        ours = table[table.covariate == "x"]
        estimate, error, df = peers.r(run, "mixed", side, y=y, **frame)["x"]
        differences = {
            "estimate, in standard errors": (ours["estimate"] - estimate) / error,
            "standard error, relative": ours["std_err"] / error - 1,
            "degrees of freedom, relative": ours["df"] / df - 1,
        }
        yield _named(study, count) | {k: f"{v.abs().max():.0e}" for k, v in differences.items()}


def _cluster_run(rng, study, count, columns):
    frame, y, *_ = simulate(rng, study, count)
    formula = "Y_* ~ x" + " | arm + time" * (study is growth)
    return {
        name: np.mean(nbs.select(formula, frame.join(y), cluster=given).pvalues.loc["x"] <= 0.05)
        for name, given in (("level", columns), ("level without `cluster=`", None))
    }


def clusters(run):
    """The level under cluster=

    The same studies without random terms. Each run tests ten responses. The hard case is a dozen
    unequal subjects with slopes of their own; a random slope is the remedy.
    """
    for study, count, columns in (
        (cluster_trial, 10, "site"),
        (growth, 12, "subject"),
        (growth, 60, "subject"),
        (items, 12, ["subject", "item"]),
        (crossed_slopes, 16, ["subject", "item"]),
    ):
        yield _named(study, count) | run.cells(40, _cluster_run, study, count, columns)


def _caged_run(rng):
    cage, effects = labels(rng.integers(2, 8, 100)), rng.choice([-0.15, 0.15], (4, 4))
    repeats = rng.choice([1, 4, 9], len(cage))
    x = 0.7 * (rng.standard_normal((100, 40))[cage] + rng.standard_normal((len(cage), 40)))
    y = rng.standard_normal((len(cage), 8)) / np.sqrt(repeats[:, None])
    y += 0.7 * rng.standard_normal((100, 8))[cage]
    y[:, :4] += x[:, :4] @ effects
    y[rng.random(y.shape) < 0.25] = np.nan
    groups = labels([4] * 2), labels([4] * 10)
    model = nbs.NBS(pd.DataFrame(y), pd.DataFrame(x), *groups, missing="available", weights=repeats)
    res = model.fit(lam=0.01, cluster=cage)
    table = res.summary_frame().query("covariate_group == 0 and response_group == 0")
    truth = effects[table.covariate.to_numpy(int), table.response.to_numpy(int)]
    true, count = res.selection.mask[0, 0], res.selection.mask.sum()
    return {
        "power": true,
        "false share": (count - true) / max(count, 1),
        "coverage": covered(table, truth),
    }


def all_together(run):
    """Clusters, weights and gaps together

    A hundred cages of two to seven rows share half of their variance. The rows have weights, and a
    quarter of the responses' cells are missing. One block of twenty is true, and the coverage is
    that of its 95% intervals.
    """
    yield run.cells(30, _caged_run)


def _series(rng, persistence, count, n=300):
    return lfilter([1], [1, -persistence], rng.standard_normal((n + 100, count)), axis=0)[100:]


def _series_run(rng, persistence, trend):
    values = _series(rng, persistence, 44, 200)
    values += trend * np.linspace(-1, 1, 200)[:, None] * rng.standard_normal(44)
    model = nbs.NBS(values[:, :4], values[:, 4:], [0] * 4, labels([4] * 10))
    plain = model.select()
    return {
        "level, `block_length=8`": model.select(block_length=8).mask.any(),
        "level, not declared": plain.mask.any(),
        "warned": bool(plain.cautions),
    }


def series(run):
    """Series without an effect

    Four responses and ten groups of four covariates are independent series of 200 periods. A trend
    or an autocorrelation that is not declared is taken for an effect. The last column is how often
    the summary then warns.
    """
    for name, persistence, trend in (
        ("independent", 0, 0),
        ("autocorrelation 0.5", 0.5, 0),
        ("random walks", 1, 0),
        ("a shared trend", 0, 2),
    ):
        yield {"rows": name} | run.cells(100, _series_run, persistence, trend)


def _lag_run(rng, persistence, count):
    y, x = _series(rng, persistence, 1), _series(rng, 0.8, count)
    lagged = nbs.NBS(y[1:], np.column_stack([y[:-1], x[1:, 1:]]))
    return {
        "level": nbs.NBS(y, x).select(block_length=8).mask.any(),
        "own lag found": lagged.select(block_length=8).mask[0, 0],
    }


def persistent_covariates(run):
    """An own lag among persistent covariates

    One response on 300 periods, with `block_length=8`. The covariates have an autocorrelation of
    0.8 and no effect. For the last column, one of them gives way to the response's own lag. Among
    very many such covariates the background can mimic a weak lag, so declare it by `own_lags=`.
    """
    for count, runs in ((16, 150), (200, 40)):
        for persistence in (0.5, 0.9):
            design = {"covariates": count, "the response's autocorrelation": persistence}
            yield design | run.cells(runs, _lag_run, persistence, count)


def _granger_run(rng, q):
    found = {}
    for name, effect in (("level", 0), ("power", 0.11 / q**0.5)):
        x = _series(rng, 0.8, 1)
        y = lfilter([1], [1, -0.7], effect * x + rng.standard_normal((300, q)), axis=0)
        stand_in = np.roll(y[:, :1], 1) + rng.standard_normal(x.shape)
        model = nbs.NBS(y, np.hstack([x, stand_in]), [0] * q, own_lags=1)
        found[name], is_misled = model.select().pvalues.to_numpy()[:, 0] <= 0.05
    exact = model.fit("ols", selector="none", joint=True).pvalues.loc["x0"]
    return found | {"power of `lm`": exact.min() * q <= 0.05, "level of the stand-in": is_misled}


def granger(run):
    """Granger tests

    Under `own_lags=1`, one persistent covariate drives the responses on 300 periods. A second is a
    noisy stand-in for their past, and should not be found. The peer is the F test of least squares
    with the lag, and Bonferroni's rule.
    """
    for q in (1, 4):
        yield {"responses": q} | run.cells(150, _granger_run, q)


def forecasts(run):
    """Forecasts of real series

    [FRED-MD](index.md#the-real-data), one month ahead, with `own_lags=1`. The last 14 years are
    held out, so this is one run. Cells are the mean R² of a response group.
    """
    frame = field.load(field.TIME_SERIES, run)
    model, rows = nbs.NBS.from_formula(field.FORMULA, frame, own_lags=1), np.arange(len(frame))
    found = model.cross_validate([(rows[:-168], rows[-168:])])
    for group, own in model.y_groups.items():
        ours, alone = (f"{r[own].mean():.3f}" for r in (found.rsquared, found.rsquared_own_lags))
        yield {"responses": group, "ours": ours, "the own lag alone": alone}


TABLES = (
    random_terms,
    beside_lmer,
    clusters,
    all_together,
    series,
    persistent_covariates,
    granger,
    forecasts,
)
