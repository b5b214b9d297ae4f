"""Coverage of the intervals and accuracy of the estimators, on simulated designs and real data."""

import common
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
COVERAGE = "non-zero entries", "zero entries", "median width", "true entries with an interval"


def coverage(res, truth):
    """Counts of covered and of all intervals, for non-zero and zero entries; the median width."""
    table = res.summary_frame()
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


def paper_coverage(seed, fits, n, heteroskedastic):
    sim = nbs.datasets.make_blocks(n, zeros=(0.3, 0.6, 0.9)[seed % 3], random_state=seed)
    y = sim.Y
    if heteroskedastic:
        mean = sim.X @ sim.coef
        spread = np.sqrt(0.1 + 0.9 * (sim.X.iloc[:, ::40] ** 2).mean(axis=1))
        y = mean + (y - mean).mul(spread, axis=0)
    model = nbs.NBS(y, sim.X, sim.y_groups, sim.x_groups)
    return [coverage(model.fit(n_jobs=1, **options), sim.coef) for options in fits.values()]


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
    return [
        coverage(model.fit(n_jobs=1, random_state=seed, **o), truth) for o in REAL_FITS.values()
    ]


def accuracy(seed, zeros):
    sim = nbs.datasets.make_blocks(zeros=zeros, n_test=500, random_state=seed)
    true, oracle = sim.coef.to_numpy() != 0, {}
    x, x_test = (np.c_[np.ones(len(d)), d[sim.X.columns]] for d in (sim.data, sim.test))
    for response, used in zip(sim.Y, np.c_[np.ones(200, dtype=bool), true.T], strict=True):
        oracle[response] = x_test[:, used] @ np.linalg.lstsq(x[:, used], sim.Y[response])[0]
    best = common.scaled_mse(pd.DataFrame(oracle, sim.test.index), sim.data, sim.test)
    model, found = nbs.NBS.from_formula(sim.formula, sim.data), []
    for estimator in ("nbslasso", "relaxed"):
        res = model.fit(estimator, inference="none", n_jobs=1)
        kept = res.params.to_numpy()[1:] != 0
        mse = common.scaled_mse(res.predict(sim.test), sim.data, sim.test)
        found.append(
            (mse, best, (kept & ~true).sum() / kept.sum(), (kept & true).sum() / true.sum())
        )
    return found


def real_prediction(seed, frame):
    train, test = common.train_and_test(frame, 100, seed)
    model = nbs.NBS.from_formula(common.ISOPRENOID_FORMULA, train)
    fits = [{"selector": "none"}, {}, {"l1_ratio": "cv"}, {"estimator": "relaxed"}]
    predicted = [model.fit(inference="none", n_jobs=1, **options).predict(test) for options in fits]
    return [common.scaled_mse(values, train, test) for values in predicted]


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
        "zeros", "estimator", "test MSE over the oracle's", "entry FDR", "true entries found"
    )
    for zeros in (0.3, 0.6, 0.9):
        found = common.replicate(accuracy, 100, args, zeros)
        for name, part in zip(("nbslasso", "relaxed"), found.transpose(1, 2, 0), strict=True):
            ratio = common.ratio_and_error(part[0], part[1])
            common.row(f"{zeros:.0%}", name, ratio, *map(common.mean_and_error, part[2:]))


def real(args):
    found = common.replicate(real_prediction, 20, args, nbs.datasets.load_isoprenoid(args.data))
    common.header("fit", "test MSE", "over the plain lasso's")
    for name, mse in zip(
        ("plain lasso", "default", '`l1_ratio="cv"`', "relaxed"), found.T, strict=True
    ):
        common.row(name, common.mean_and_error(mse), common.ratio_and_error(mse, found[:, 0]))


if __name__ == "__main__":
    common.main(__doc__, {"paper": paper, "real-x": real_x, "relaxed": relaxed, "real": real})
