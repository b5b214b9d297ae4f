"""Prediction

Errors are mean squared errors on held-out rows, in units of each response's training variance. A
run is one split of the rows. The peers are `cv.glmnet`'s lasso, ridge and multi-task lasso, at
`lambda.min` on five folds. "The best" of them is picked for each row with hindsight, so a ratio
below 1 means that we beat all three. Brackets hold the Monte Carlo error, which one run does not
have. The method was developed on these sets, so expect a little less elsewhere.
"""

import field
import numpy as np
import pandas as pd
import peers
from common import means
from intervals import Planted

import nbsmodels as nbs

_RIVALS = {"lasso": "lasso", "ridge": "ridge", "mgaussian": "multi-task"}
_MOST_RESPONSES, _MOST_ROWS, _N_TEST = 40, 500, 500


def _errors(run, train, test):
    """Return each method's error, and the coverage of our prediction intervals."""
    mean, sd = train.mean(), train.std(ddof=0)
    train, test = (((rows - mean) / sd).loc[:, sd > 0] for rows in (train, test))
    (x, y), (new, truth) = field.sides(train), field.sides(test)
    folds = np.random.default_rng(0).permutation(len(train)) % 5
    # With many rows, the last hundredth of the lasso's penalties would take cv.glmnet minutes.
    end = "1e-2" if len(x) > 450 else "1e-4"
    theirs = peers.r(
        run, "predictions", "gaussian", end, cached=True, x=x, y=y, new=new, folds=folds
    )
    ours = nbs.fit(field.FORMULA, train).get_prediction(test)
    low, high = ours.conf_int(obs=True).to_numpy().T
    observed = truth[ours.predicted.columns].to_numpy().T.ravel()
    predicted = {name: theirs[key] for key, name in _RIVALS.items()}
    predicted["ours"] = ours.predicted[y.columns].to_numpy()
    errors = {name: np.mean((values - truth.to_numpy()) ** 2) for name, values in predicted.items()}
    return errors, np.mean((low <= observed) & (observed <= high))


def _table(run, sets):
    """Yield a row for each name and its splits, and two that sum up the ratios."""
    ratios = []
    for name, splits in sets:
        errors, coverage = zip(*(_errors(run, *split) for split in splits), strict=True)
        mean = pd.DataFrame(errors).mean()
        best = mean.drop("ours").idxmin()
        ratios.append(mean["ours"] / mean[best])
        found = [
            {"ours over the best": (each["ours"], each[best]), "coverage": share}
            for each, share in zip(errors, coverage, strict=True)
        ]
        yield {"data": name, "runs": len(found), **mean.map("{:.3f}".format)} | means(found)
    yield {"data": "geometric mean", "ours over the best": f"{np.exp(np.log(ratios).mean()):.3f}"}
    yield {"data": "median", "ours over the best": f"{np.median(ratios):.3f}"}


def _real_splits(run, name, count, rows=_MOST_ROWS):
    x, y = field.sides(field.load(name, run))
    frame = y.iloc[:, field.spaced(y.shape[1], _MOST_RESPONSES)].join(x)
    if name == field.TIME_SERIES:
        orders, cut = [np.arange(len(frame))], len(frame) * 3 // 4
    else:
        orders = [rng.permutation(len(frame)) for rng in run.generators(count)]
        cut = 100 if name == "Arabidopsis" else round(0.8 * len(frame))
    return [(frame.iloc[order[:cut][-rows:]], frame.iloc[order[cut:]]) for order in orders]


def real_data(run):
    """Real data

    [The sets](index.md#the-real-data) are cut to 40 evenly spaced responses. Four fifths of the
    rows train, but at most 500, and 100 for Arabidopsis. On bglr_mice and fred_md_lag1, glmnet's
    lasso paths stop at a hundredth of the largest penalty. Coverage is that of our 95% prediction
    intervals.

    fred_md_lag1 is a series, and is tested on its last quarter. There one covariate lies hundreds
    of standard deviations out, so a method's error rests on the coefficient that it gives that
    column. A background gives every covariate one. So this row can be far worse than glmnet's, and
    it changes much with the choice of responses.
    """
    counts = {"birthwt": 10, "nutrimouse": 8, "breast_tcga": 2, "bglr_mice": 1}
    return _table(run, ((n, _real_splits(run, n, counts.get(n, 4))) for n in field.SETS))


def on_25_rows(run):
    """Real data, 25 training rows

    The same with very few rows, where a background is often fitted to noise.
    """
    return _table(run, ((name, _real_splits(run, name, 3, 25)) for name in field.SETS))


def on_50_rows(run):
    """Real data, 50 training rows

    The sets that have more than 50 rows to train on.
    """
    names = [name for name in field.SETS if name not in ("nutrimouse", "spls_mice")]
    return _table(run, ((name, _real_splits(run, name, 3, 50)) for name in names))


def _frames(x, y, x_size, y_size):
    names = [f"Y_{i // y_size:02}.y{i}" for i in range(y.shape[1])]
    names += [f"X_{i // x_size:02}.x{i}" for i in range(x.shape[1])]
    frame = pd.DataFrame(np.hstack([y, x]), columns=names)
    return frame.iloc[:-_N_TEST], frame.iloc[-_N_TEST:]


def _spectra(rng):
    n, waves = 80 + _N_TEST, np.linspace(0, 1, 300)
    centres, widths = rng.random((12, 3, 1)), rng.uniform(0.03, 0.15, (12, 3, 1))
    pure = np.exp(-(((waves - centres) / widths) ** 2)).sum(axis=1)
    amounts = 1 + rng.standard_normal((n, 12)) * rng.permutation(np.geomspace(0.3, 0.02, 12))
    x = (amounts @ pure) * rng.normal(1, 0.03, (n, 1)) + rng.normal(0, 0.3, (n, 1))
    x += rng.normal(0, 0.2, (n, 1)) * waves + rng.normal(0, 1e-3, x.shape)
    y = amounts[:, :4] + 0.05 * amounts[:, :4].std(axis=0) * rng.standard_normal((n, 4))
    return _frames(x, y, 20, 2)


def _sparse(rng, is_shared):
    n, coef = 100 + _N_TEST, np.zeros((200, 20))
    x = rng.normal(size=(n, 200)) + 0.4 * rng.normal(size=(n, 3)) @ rng.normal(size=(3, 200))
    if is_shared:
        coef[rng.choice(200, 6, replace=False)] = rng.standard_normal((6, 20))
    else:
        for column in coef.T:
            column[rng.choice(200, 3, replace=False)] = rng.choice([-1, 1], 3)
    signal = x @ coef
    return _frames(x, signal + signal.std(axis=0) * rng.standard_normal(signal.shape), 10, 5)


def _blocks(rng):
    sim = nbs.datasets.make_blocks(150 + _N_TEST, q=20, zeros=0.6, random_state=rng)
    x, y = sim.X.to_numpy(), sim.Y.to_numpy()
    return _frames(x, y + x @ rng.normal(0, 0.15, (200, 20)), 20, 20)


def simulated_data(run):
    """Simulated data

    Kinds that the real sets lack. The spectra are 80 mixtures at 300 collinear wavelengths, with
    little noise. In the two sparse truths the groups mean nothing, which suits a lasso: each of 20
    responses has three covariates of its own among 200, or all share six. The last is the paper's
    design, with small effects added everywhere.
    """
    makers = {
        "spectra": _spectra,
        "scattered covariates": lambda rng: _sparse(rng, is_shared=False),
        "shared covariates": lambda rng: _sparse(rng, is_shared=True),
        "blocks on a background": _blocks,
    }
    return _table(run, ((name, map(make, run.generators(3))) for name, make in makers.items()))


def _background_run(rng, design, real):
    model, keywords, *_ = design.draw(rng, real)
    return {"fits with a background": model.fit(lam=0.1, **keywords).background.any()}


def backgrounds(run):
    """Who gets a background

    How often the default predicts with a background, on [planted blocks](intervals.md). Only the
    last design has one. Where the selection misses a block, a background can stand in for it.
    """
    for design in (
        Planted(100, (200, 10, 0.2), 5, ()),
        Planted(150, (100, 5, 0.2), 3, (), rows="a series"),
        Planted(100, (8, 1, 0.2), 1, (0.15, 0.1, 0.1)),
        Planted(150, (100, 5, 0.2), 3, (0.3,), 0.15),
    ):
        yield design.cells(run, 60, _background_run)


TABLES = real_data, on_25_rows, on_50_rows, simulated_data, backgrounds
