"""Coverage of the intervals and accuracy of the estimators, on simulated designs and real data."""

import common
import field
import numpy as np
import pandas as pd

import nbsmodels as nbs

PAPER_FITS = {
    "nbslasso, auto": {},
    "joint OLS, auto": {"estimator": "ols", "joint": True},
    "nbslasso, split": {"inference": "split"},
    "nbslasso, debiased": {"inference": "debiased"},
    "nbslasso, support": {"inference": "support"},
    "relaxed, support": {"estimator": "relaxed", "inference": "support"},
    "per-block OLS, auto": {"estimator": "ols"},
    "lasso_subset, auto": {"estimator": "lasso_subset"},
    "lasso_subset, support": {"estimator": "lasso_subset", "inference": "support"},
    "joint lasso_subset, support": {
        "estimator": "lasso_subset",
        "joint": True,
        "inference": "support",
    },
}
REAL_FITS = {
    "debiased, all blocks": {"inference": "debiased", "selector": "none"},
    "debiased": {"inference": "debiased"},
    "auto": {},
    "split": {"inference": "split"},
    "support": {"inference": "support"},
}
_PLANTED_ROWS = 250
COVERAGE = "non-zero entries", "zero entries", "median width", "true entries with an interval"


def coverage(res, truth):
    """Counts of covered and of all intervals, for non-zero and zero entries; the median width."""
    table = res.summary_frame().dropna(subset="std_err")
    rows, columns = (
        truth.index.get_indexer(table.covariate),
        truth.columns.get_indexer(table.response),
    )
    true = truth.to_numpy()[rows, columns]
    covered = ((table.ci_low <= true) & (true <= table.ci_high)).to_numpy()
    counts = (
        covered[true != 0].sum(),
        (true != 0).sum(),
        covered[true == 0].sum(),
        (true == 0).sum(),
    )
    return (
        *counts,
        (table.ci_high - table.ci_low).median(),
        (true != 0).sum() / (truth != 0).sum().sum(),
    )


def coverage_rows(found, names, *lead):
    for name, part in zip(names, found.transpose(1, 2, 0), strict=True):
        shares = common.ratio_and_error(part[0], part[1]), common.ratio_and_error(part[2], part[3])
        common.row(*lead, name, *shares, f"{np.nanmean(part[4]):.2f}", f"{part[5].mean():.3f}")


def fit_each(model, fits, **shared):
    """Yield the fits; those that would make the same selection share it."""
    selection = model.select(n_jobs=1, **shared)
    for options in fits.values():
        reused = {} if options.get("inference") == "split" else {"selector": selection}
        yield model.fit(n_jobs=1, **shared, **reused | options)


def paper_coverage(seed, fits, n, heteroskedastic):
    sim = nbs.datasets.make_blocks(n, zeros=(0.3, 0.6, 0.9)[seed % 3], random_state=seed)
    y = sim.Y
    if heteroskedastic:
        mean = sim.X @ sim.coef
        spread = np.sqrt(0.1 + 0.9 * (sim.X.iloc[:, ::40] ** 2).mean(axis=1))
        y = mean + (y - mean).mul(spread, axis=0)
    model = nbs.NBS(y, sim.X, sim.y_groups, sim.x_groups)
    return [coverage(res, sim.coef) for res in fit_each(model, fits)]


def real_x_coverage(seed, frame, n_true, low, high):
    """Two groups of 10 simulated responses; each uses n_true genes from 3 pathways of its group."""
    rng, x = np.random.default_rng(seed), frame.filter(like="pathway_")
    x = (x - x.mean()) / x.std(ddof=0)
    pathway = np.array([name.split(".")[0] for name in x])
    single = ~x.T.duplicated(keep=False).to_numpy()
    truth = pd.DataFrame(0.0, x.columns, [f"y{i}" for i in range(20)])
    for group in range(2):
        pool = []
        while len(pool) < 2 * n_true:
            pool = np.flatnonzero(single & np.isin(pathway, rng.choice(np.unique(pathway), 3)))
        for response in range(10 * group, 10 * group + 10):
            values = rng.uniform(low, high, n_true) * rng.choice([-1, 1], n_true)
            truth.iloc[rng.choice(pool, n_true, replace=False), response] = values
    y = x @ truth + rng.standard_normal((len(x), 20))
    model = nbs.NBS(y, x, np.arange(20) // 10, pathway)
    return [coverage(res, truth) for res in fit_each(model, REAL_FITS, random_state=seed)]


def accuracy(seed, zeros):
    sim = nbs.datasets.make_blocks(zeros=zeros, n_test=500, random_state=seed)
    true, oracle = sim.coef.to_numpy() != 0, {}
    x, x_test = (np.c_[np.ones(len(d)), d[sim.X.columns]] for d in (sim.data, sim.test))
    for response, used in zip(sim.Y, np.c_[np.ones(200, dtype=bool), true.T], strict=True):
        oracle[response] = x_test[:, used] @ np.linalg.lstsq(x[:, used], sim.Y[response])[0]
    best = common.scaled_mse(pd.DataFrame(oracle, sim.test.index), sim.data, sim.test)
    model, found = nbs.NBS.from_formula(sim.formula, sim.data), []
    fits = {name: {"estimator": name, "inference": "none"} for name in ("nbslasso", "relaxed")}
    for res in fit_each(model, fits):
        kept = res.params.to_numpy()[1:] != 0
        mse = common.scaled_mse(res.predict(sim.test), sim.data, sim.test)
        shares = (kept & ~true).sum() / kept.sum(), (kept & true).sum() / true.sum()
        found.append((mse, best, *shares, res.background.any()))
    return found


def planted_coverage(seed, x, groups, share):
    """Ten responses: two planted blocks hold 0.4 of the variance, and a background `share`."""
    rng = np.random.default_rng(seed)
    x = x.iloc[rng.permutation(len(x))[:_PLANTED_ROWS]]
    x = ((x - x.mean()) / x.std(ddof=0)).fillna(0.0)
    planted = np.isin(groups, rng.choice(np.unique(groups), 2, replace=False))
    blocks = rng.standard_normal((x.shape[1], 10)) * (rng.random((x.shape[1], 10)) < 0.4)
    blocks[~planted] = 0
    spread = rng.standard_normal(blocks.shape)
    truth = sum(
        coef * np.sqrt(part / max((x @ coef).var().mean(), 1e-12))
        for coef, part in ((blocks, 0.4), (spread, share))
    )
    y = x @ truth + np.sqrt(0.6 - share) * rng.standard_normal((len(x), 10))
    model = nbs.NBS(y, x, np.zeros(10, dtype=int), groups)
    selection, found = model.select(n_jobs=1), []
    for background in ("auto", False):
        res = model.fit(selector=selection, background=background, n_jobs=1)
        table = res.summary_frame().dropna(subset="std_err")
        true = truth[x.columns.get_indexer(table.covariate), table.response.to_numpy(int)]
        covered = ((table.ci_low <= true) & (true <= table.ci_high)).sum()
        found.append((covered, len(table), res.background.iloc[0] > 0, res.inference == "debiased"))
    return found


def block_test_rejects(seed, n, cluster_size):
    """A true null of 3 covariates by 3 responses, with heteroskedastic, correlated noise."""
    rng, cluster = np.random.default_rng(seed), np.arange(n) // cluster_size
    x, noise = (
        rng.standard_normal((n, width)) + rng.standard_normal((n, width))[cluster]
        for width in (6, 4)
    )
    noise = (noise[:, :3] + noise[:, 3:]) * np.sqrt(0.5 + x[:, [0]] ** 2 / 4)
    model = nbs.NBS(x[:, 3:] + noise, x, [0, 0, 0], [0, 0, 0, 1, 1, 1])
    kinds = [{"cov_type": f"HC{i}"} for i in range(4)]
    if cluster_size > 1:
        kinds = [{"cov_type": "cluster", "cov_kwds": {"groups": cluster}}]
    fits = (model.fit("ols", joint=True, selector="none", n_jobs=1, **kind) for kind in kinds)
    return [res.wald_test(block=(0, 0)).pvalue < 0.05 for res in fits]


def paper(args):
    common.header("noise", "fit", *COVERAGE)
    found = common.replicate(paper_coverage, 102, args, PAPER_FITS, 150, False)
    coverage_rows(found, PAPER_FITS, "equal variance")
    robust = {f"nbslasso, auto, {kind}": {"cov_type": kind} for kind in ("HC2", "HC3")}
    robust["joint OLS, auto, HC3"] = {"estimator": "ols", "joint": True, "cov_type": "HC3"}
    for n in (150, 600):
        found = common.replicate(paper_coverage, 102, args, robust, n, True)
        coverage_rows(found, robust, f"heteroskedastic, n = {n}")


def real_x(args):
    common.header("true coefficients a response", "inference", *COVERAGE)
    frame = nbs.datasets.load_isoprenoid(args.data)
    for n_true, low, high in ((3, 0.5, 1), (5, 1, 5), (10, 1, 5)):
        found = common.replicate(real_x_coverage, 50, args, frame, n_true, low, high)
        coverage_rows(found, REAL_FITS, f"{n_true}, of size {low} to {high}")


def relaxed(args):
    common.header(
        "zeros",
        "estimator",
        "test MSE over the oracle's",
        "entry FDR",
        "true entries found",
        "fits with a background",
    )
    for zeros in (0.3, 0.6, 0.9):
        found = common.replicate(accuracy, 100, args, zeros)
        for name, part in zip(("nbslasso", "relaxed"), found.transpose(1, 2, 0), strict=True):
            ratio = common.ratio_and_error(part[0], part[1])
            common.row(f"{zeros:.0%}", name, ratio, *map(common.mean_and_error, part[2:]))


def planted(args):
    common.header(
        "covariates",
        "background",
        "runs that found one",
        "runs debiased",
        "coverage",
        "with background=False",
    )
    for name in field.SETS:
        x = field.load(name, args).filter(regex="^X_")
        groups = np.array([column.split(".")[0] for column in x])
        for share in (0, 0.3):
            found = common.replicate(planted_coverage, 40, args, x, groups, share)
            ours, plain = found.transpose(1, 2, 0)
            shares = (common.ratio_and_error(part[0], part[1]) for part in (ours, plain))
            common.row(name, f"{share:.0%}", *(f"{v.mean():.2f}" for v in ours[2:]), *shares)


def block_tests(args):
    common.header("rows", "errors", "true nulls rejected at 5 %")
    for n, size in ((60, 1), (250, 1), (250, 5), (250, 10)):
        found = common.replicate(block_test_rejects, 1000, args, n, size)
        names = [f"HC{i}" for i in range(4)] if size == 1 else [f"{n // size} clusters"]
        for name, rejected in zip(names, found.T, strict=True):
            common.row(n, name, common.mean_and_error(rejected))


if __name__ == "__main__":
    parts = {"paper": paper, "real-x": real_x, "planted": planted, "block-tests": block_tests}
    common.main(__doc__, parts | {"relaxed": relaxed})
