"""False alarms and power of the selection on clustered rows and time series; all simulated."""

import common
import numpy as np
from hard_designs import labels
from scipy.signal import lfilter

import nbsmodels as nbs

X_GROUPS, Y_GROUPS = labels([4] * 10), labels([4] * 2)
SELECTORS = ("calibrated", "marginal")


def clustered(seed, count, effect):
    """Clusters of 1 to 12 rows, covariates of whole clusters, and errors correlated at 0.5."""
    rng = np.random.default_rng(seed)
    codes = labels(rng.integers(1, 13, count))
    x = rng.standard_normal((count, 40))
    y = rng.standard_normal((count, 8))
    y[:, :4] += x[:, :4] @ rng.choice([-effect, effect], (4, 4))
    y = y[codes] + rng.standard_normal((len(codes), 8))
    model = nbs.NBS(y, x[codes], Y_GROUPS, X_GROUPS)
    means = np.array([y[codes == c].mean(axis=0) for c in range(count)])
    found = [model.select(name, cluster=codes, n_jobs=1).mask for name in SELECTORS]
    found += [nbs.NBS(means, x, Y_GROUPS, X_GROUPS).select(name).mask for name in SELECTORS]
    return [mask[0, 0] if effect else mask.any() for mask in found]


def crossed(seed):
    """A panel of 30 subjects and 10 periods, with effects of both on both sides."""
    rng, (subject, period) = np.random.default_rng(seed), np.divmod(np.arange(300), 10)
    values = rng.standard_normal((300, 48))
    values += rng.standard_normal((30, 48))[subject] + rng.standard_normal((10, 48))[period]
    model = nbs.NBS(values[:, :8], values[:, 8:], Y_GROUPS, X_GROUPS)
    return [model.select(name, cluster=[subject, period]).mask.any() for name in SELECTORS]


def series(seed, correlation, trend):
    """Independent AR(1) series of 200 periods, which may share a linear trend."""
    rng = np.random.default_rng(seed)
    values = lfilter([1], [1, -correlation], rng.standard_normal((300, 48)), axis=0)[100:]
    values += trend * np.linspace(-1, 1, 200)[:, None] * rng.standard_normal(48)
    model = nbs.NBS(values[:, :8], values[:, 8:], Y_GROUPS, X_GROUPS)
    found = [model.select(name, block_length=8).mask.any() for name in SELECTORS]
    robust = model.fit("ols", joint=True, cov_type="HAC", cov_kwds={"maxlags": 4}, n_jobs=1)
    plain = model.select()
    return [*found, robust.selected.any(axis=None), plain.mask.any(), bool(plain.cautions)]


def clusters(args):
    common.header("design", *SELECTORS, *(f"{name}, on cluster means" for name in SELECTORS))
    for count in (20, 50, 200):
        for what, effect in (("false alarms", 0), ("power", 2 / np.sqrt(count))):
            found = common.replicate(clustered, 200, args, count, effect)
            common.row(f"{count} clusters: {what}", *map(common.mean_and_error, found.T))
    found = common.replicate(crossed, 200, args)
    common.row(
        "30 subjects by 10 periods: false alarms", *map(common.mean_and_error, found.T), "", ""
    )


def time(args):
    common.header(
        "rows", "`block_length=8`", "the same, marginal", "HAC, 4 lags", "neither", "flagged"
    )
    for name, *settings in (
        ("independent", 0, 0),
        ("AR(0.5)", 0.5, 0),
        ("AR(0.8)", 0.8, 0),
        ("random walks", 1, 0),
        ("a shared trend", 0, 2),
    ):
        found = common.replicate(series, 200, args, *settings)
        common.row(name, *map(common.mean_and_error, found.T))


if __name__ == "__main__":
    common.main(__doc__, {"clusters": clusters, "time": time})
