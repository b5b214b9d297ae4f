"""Shares of variance, tests of single covariates and conditional intervals, on planted truth."""

import subprocess
import tempfile
from pathlib import Path

import common
import field
import numpy as np
import pandas as pd

import nbsmodels as nbs

MODES = "auto", "conditional"
REAL = {
    "nutrimouse": 40,
    "liver_toxicity": 64,
    "arabidopsis": 118,
    "breast_tcga": 110,
    "spls_yeast": 270,
}


def simulated_covariates(rng, n, p, size, between):
    """Groups of `size`, correlated 0.3 within and `between` across; also their covariance."""
    groups = np.arange(p) // size
    own, common_part = rng.standard_normal((n, p // size)), rng.standard_normal((n, 1))
    x = np.sqrt(0.7 - between) * rng.standard_normal((n, p))
    x += np.sqrt(0.3) * own[:, groups] + np.sqrt(between) * common_part

    def times_covariance(coef):
        sums = coef.reshape(-1, size, coef.shape[1]).sum(axis=1)
        return (0.7 - between) * coef + 0.3 * sums[groups] + between * coef.sum(axis=0)

    return x, groups, times_covariance


def real_covariates(rng, frame, n):
    """At most n rows of a real set, whose whole is the population."""
    groups = np.unique([column.split(".")[0] for column in frame], return_inverse=True)[1]
    whole = ((frame - frame.mean()) / frame.std(ddof=0)).fillna(0.0).to_numpy()
    x = whole[rng.permutation(len(whole))[:n]]
    return x, groups, lambda coef: whole.T @ (whole @ coef) / len(whole)


def planted(rng, groups, times_covariance, q, shares, background, pattern):
    """Return coefficients (P, q): blocks of these variances, and a background on other groups."""

    def scaled(coef, variance):
        have = np.einsum("ij,ij->j", coef, times_covariance(coef))
        return coef * np.sqrt(variance / np.maximum(have, 1e-12))

    chosen = rng.choice(groups.max() + 1, len(shares), replace=False)
    total = scaled(rng.standard_normal((len(groups), q)) * ~np.isin(groups, chosen)[:, None], 1)
    total *= np.sqrt(background)
    for k, share in zip(chosen, shares, strict=True):
        coef = rng.standard_normal((len(groups), q)) * (groups == k)[:, None]
        if pattern == "sparse":
            coef[rng.permutation(np.flatnonzero(groups == k))[2:]] = 0.0
        if pattern == "positive":
            coef = np.abs(coef)
        if pattern == "uneven":
            share = share * np.linspace(0, 2, q)
        total += scaled(coef, share)
    return total, chosen


def noise(rng, n, q, rows):
    """Errors of variance 1, correlated 0.3 across responses."""

    def draw(count):
        return np.sqrt(0.7) * rng.standard_normal((count, q)) + np.sqrt(0.3) * rng.normal(
            size=(count, 1)
        )

    if rows == "clusters":
        return np.sqrt(0.5) * (draw(n) + draw(n)[np.arange(n) // 5])
    return series(draw(n)) if rows == "time" else draw(n)


def series(values):
    """Turn independent rows into an AR(0.7) series of the same variance."""
    values = values.copy()
    for i in range(1, len(values)):
        values[i] = 0.7 * values[i - 1] + np.sqrt(0.51) * values[i]
    return values


def make(rng, source, n, q, shares, background, pattern="dense", rows="plain"):
    """Return a model, the keywords that declare its rows, and the truth."""
    if isinstance(source, tuple):
        x, groups, times_covariance = simulated_covariates(rng, n, *source)
    else:
        x, groups, times_covariance = real_covariates(rng, source, n)
    n, keywords = len(x), {}
    if rows == "clusters":
        other = simulated_covariates(rng, n, *source)[0]
        x, keywords = np.sqrt(0.5) * (x + other[np.arange(n) // 5]), {"cluster": np.arange(n) // 5}
    if rows == "time":
        x, keywords = series(x), {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}}
    coef, chosen = planted(rng, groups, times_covariance, q, shares, background, pattern)
    left = 1 - sum(shares) - background
    errors = np.sqrt(left) * noise(rng, n, q, rows)
    if rows == "uneven":
        keywords = {"cov_type": "HC1"}
        errors *= np.sqrt(0.2 + 0.8 * x[:, groups == chosen[0]][:, :1] ** 2)
    y = x @ coef + errors
    if rows == "gaps":
        y[rng.random(y.shape) < 0.2] = np.nan
    products = coef * times_covariance(coef)
    by_group = np.bincount(groups, (products / (products.sum(axis=0) + left)).mean(axis=1))
    y, x = pd.DataFrame(y), pd.DataFrame(x)
    model = nbs.NBS(y, x, [0] * q, groups, missing="available" if rows == "gaps" else "raise")
    return model, keywords, coef, chosen, by_group


def share_errors(seed, *design):
    """For the clear block, the other selected ones and the background: their count and sums."""
    model, keywords, _, chosen, truth = make(np.random.default_rng(seed), *design)
    res = model.fit(n_jobs=1, lam=0.1, **keywords)
    table = res.anova().set_index("covariate_group")
    selected = res.selected.index[res.selected[0]].to_numpy()
    true = pd.Series(
        {
            **dict(zip(selected, truth[selected], strict=True)),
            "background": np.delete(truth, selected).sum(),
        }
    )
    table = table.drop("residual").assign(true=true)
    assert table.true.notna().all()
    error, width = table.share - table.true, table.share_high - table.share_low
    covered = table.true.between(table.share_low, table.share_high)
    kinds = [table.index == chosen[0], table.index == "background"]
    kinds.insert(1, ~(kinds[0] | kinds[1]))
    return [[kind.sum(), *(v[kind].sum() for v in (error, covered, width))] for kind in kinds]


def share_row(args, count, name, *design):
    found = common.replicate(share_errors, count, args, *design)
    cells = []
    for cases, *sums in found.sum(axis=0):
        cells += [int(cases), *(f"{total / cases:z.3f}" if cases else "-" for total in sums)]
    common.row(name, *cells)


def entry_coverage(table, coef):
    """The count of intervals, those that cover, and their total width; also for true entries."""
    true = coef[table.covariate.to_numpy(int), table.response.to_numpy(int)]
    covered = ((table.ci_low <= true) & (true <= table.ci_high)).to_numpy()
    size = (table.estimate * true).sum(), true @ true
    width = (table.ci_high - table.ci_low).sum()
    return len(table), covered.sum(), (true != 0).sum(), covered[true != 0].sum(), width, *size


def conditional_coverage(seed, *design):
    """The coverage inside the planted block, if it is selected, by default and conditionally."""
    model, _, coef, chosen, _ = make(np.random.default_rng(seed), *design)
    selection = model.select(n_jobs=1)
    if not selection.selected.loc[chosen[0], 0]:
        return np.zeros((2, 7))
    fits = (model.fit(selector=selection, inference=mode, lam=0.1, n_jobs=1) for mode in MODES)
    return [entry_coverage(res.block(chosen[0], 0).summary_frame().dropna(), coef) for res in fits]


def conditional_row(args, count, name, *design):
    found = common.replicate(conditional_coverage, count, args, *design)
    default, ours = sums = found.sum(axis=0)
    cells = [f"{v[a] / v[b]:.3f}" for a, b in ((1, 0), (3, 2), (5, 6)) for v in sums]
    common.row(
        name, f"{(found[:, 0, 0] > 0).sum()} of {len(found)}", *cells, f"{ours[4] / default[4]:.2f}"
    )


def covariate_errors(seed, *design):
    """The false share of the covariates found, the share of true ones found, and the coverage."""
    model, keywords, coef, *_ = make(np.random.default_rng(seed), *design)
    res = model.fit(n_jobs=1, **keywords)
    true, table = coef.any(axis=1), res.covariate_tests()
    found = true[table.covariate[table.q_value <= 0.05].to_numpy(int)]
    counts = entry_coverage(res.summary_frame().dropna(), coef)[:4]
    false = (~found).sum() / max(len(found), 1)
    return false, found.sum() / true.sum(), "debiased" in res.inference, *counts


def covariate_row(args, count, name, *design):
    false, found, wide, *counts = common.replicate(covariate_errors, count, args, *design).T
    covered = (common.ratio_and_error(counts[i + 1], counts[i]) for i in (0, 2))
    common.row(
        name,
        len(false),
        common.mean_and_error(false),
        f"{found.mean():.2f}",
        f"{wide.mean():.2f}",
        *covered,
    )


def covariates_of(name, args):
    return field.load(name, args).filter(regex="^X_")


def shares(args):
    cells = "cases", "bias", "coverage", "width"
    kinds = "clear block", "other blocks", "background"
    common.header(
        "n, P, group size, responses", "truth", *(f"{k}: {c}" for k in kinds for c in cells)
    )
    for count, n, p, size, between, q, background, pattern, rows in (
        (200, 60, 20, 5, 0, 1, 0, "dense", "plain"),
        (100, 60, 100, 5, 0, 1, 0.3, "dense", "plain"),
        (60, 60, 2000, 10, 0, 5, 0.3, "dense", "plain"),
        (100, 100, 200, 40, 0, 5, 0, "uneven", "plain"),
        (60, 100, 200, 10, 0.3, 5, 0.3, "positive", "plain"),
        (100, 150, 200, 10, 0, 1, 0.3, "sparse", "plain"),
        (100, 1000, 20, 5, 0.3, 3, 0.02, "dense", "plain"),
        (20, 1000, 2000, 20, 0, 1, 0.2, "dense", "plain"),
        (80, 150, 100, 5, 0, 3, 0, "dense", "clusters"),
        (60, 150, 100, 5, 0, 3, 0.2, "dense", "time"),
        (60, 150, 100, 5, 0, 3, 0, "dense", "gaps"),
        (80, 150, 100, 5, 0, 3, 0, "dense", "uneven"),
    ):
        truth = f"{pattern}, background {background}" + ", correlated groups" * bool(between)
        name = f"{n}, {p}, {size}, {q} | {truth}" + f", {rows}" * (rows != "plain")
        share_row(
            args, count, name, (p, size, between), n, q, (0.4, 0.1), background, pattern, rows
        )
    for name, n in REAL.items():
        for background, pattern in ((0, "sparse"), (0.3, "dense")):
            design = covariates_of(name, args), n, 3, (0.4, 0.1), background, pattern
            share_row(args, 50, f"{name}, {n} rows | {pattern}, background {background}", *design)


def varpart_gap(seed, n):
    """The largest difference from vegan's adjusted R², over three independent groups."""
    design = (15, 5, 0), n, 4, (0.3, 0.15, 0.05), 0
    model = make(np.random.default_rng(seed), *design)[0]
    ours = model.fit(n_jobs=1).anova().set_index("covariate_group").share
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            path := Path(folder, "data.txt"), np.c_[model.design.x.values, model.design.y.values]
        )
        command = ["Rscript", Path(__file__).with_name("varpart.R"), path]
        text = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    *alone, residual = np.array(text.split(), dtype=float)
    gaps = ours[[0, 1, 2]].to_numpy() - np.reshape(alone, (2, 3))
    return *np.abs(gaps).max(axis=1), abs(ours["residual"] - residual)


def varpart(args):
    common.header("rows", "from each group's own R²", "from its unique fraction", "residual")
    for n in (1000, 10_000):
        found = common.replicate(varpart_gap, 8, args, n)
        common.row(n, *(f"{gaps.mean():.4f}, at most {gaps.max():.4f}" for gaps in found.T))


def conditional(args):
    cells = (
        f"{what}, {mode}" for what in ("coverage", "true entries", "inflation") for mode in MODES
    )
    common.header("n, P, group size, responses", "share", "selected", *cells, "width ratio")
    for count, n, p, size, q, share, pattern in (
        (1000, 100, 20, 1, 1, 0.05, "dense"),
        (600, 100, 50, 5, 1, 0.08, "dense"),
        (400, 100, 50, 5, 3, 0.04, "dense"),
        (600, 200, 100, 10, 1, 0.04, "sparse"),
        (100, 100, 50, 5, 3, 0.4, "sparse"),
    ):
        name = f"{n}, {p}, {size}, {q} | {share}, {pattern}"
        conditional_row(args, count, name, (p, size, 0), n, q, (share,), 0, pattern)
    design = covariates_of("spls_yeast", args), 150, 2, (0.06,), 0, "sparse"
    conditional_row(args, 200, "spls_yeast, 150 rows | 0.06, sparse", *design)


def covariates(args):
    cells = "false share", "found", "runs debiased", "coverage", "of true entries"
    common.header("n, P, group size, responses", "truth", "runs", *cells)
    for count, n, p, size, q, sizes, rows in (
        (200, 100, 100, 10, 3, (0.08, 0.08), "plain"),
        (200, 100, 100, 10, 5, (0.3, 0.1), "plain"),
        (150, 60, 400, 40, 5, (0.3, 0.2, 0.2), "plain"),
        (60, 150, 100, 10, 3, (0.3, 0.1), "clusters"),
        (60, 150, 100, 10, 3, (0.3, 0.1), "time"),
        (60, 150, 100, 10, 3, (0.3, 0.1), "gaps"),
    ):
        name = f"{n}, {p}, {size}, {q} | shares {sizes}" + f", {rows}" * (rows != "plain")
        covariate_row(args, count, name, (p, size, 0.2), n, q, sizes, 0, "sparse", rows)
    for name, n in REAL.items():
        design = covariates_of(name, args), n, 5, (0.4, 0.2), 0, "sparse"
        covariate_row(args, 60, f"{name}, {n} rows | shares (0.4, 0.2)", *design)


def wide(args):
    cells = "false share", "found", "runs debiased", "coverage", "of true entries"
    common.header("covariates", "truth", "runs", *cells)
    for name, source, n in (
        ("60 rows, groups of 40", (400, 40, 0.2), 60),
        ("arabidopsis", covariates_of("arabidopsis", args), 118),
    ):
        for pattern, background in (("sparse", 0), ("dense", 0), ("dense", 0.2)):
            sizes = (0.3, 0.2, 0.2) if n == 60 else (0.2,) + (0.05,) * 11
            design = source, n, 5 if n == 60 else 20, sizes, background, pattern
            covariate_row(
                args, 30 if n == 60 else 15, f"{name} | {pattern}, background {background}", *design
            )


def has_background(seed, *design):
    model, keywords, *_ = make(np.random.default_rng(seed), *design)
    return model.fit(n_jobs=1, lam=0.1, **keywords).background.any()


def backgrounds(args):
    common.header("n, P, group size, responses", "blocks", "background", "rows", "runs with one")
    for n, p, size, q, sizes, background, rows in (
        (100, 200, 10, 5, (), 0, "plain"),
        (150, 100, 5, 3, (), 0, "time"),
        (150, 100, 5, 3, (), 0, "clusters"),
        (150, 100, 5, 3, (0.3, 0.1), 0, "plain"),
        (100, 8, 1, 1, (0.3, 0.2, 0.2), 0, "plain"),
        (100, 8, 1, 1, (0.15, 0.1, 0.1), 0, "plain"),
        (150, 100, 5, 3, (0.3,), 0.15, "plain"),
    ):
        design = (p, size, 0.2), n, q, sizes, background, "dense", rows
        found = common.replicate(has_background, 100, args, *design)
        common.row(
            f"{n}, {p}, {size}, {q}",
            sizes or "none",
            background,
            rows,
            common.mean_and_error(found, 2),
        )


if __name__ == "__main__":
    parts = shares, varpart, covariates, conditional, wide, backgrounds
    common.main(__doc__, {part.__name__: part for part in parts})
