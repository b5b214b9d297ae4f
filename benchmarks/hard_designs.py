"""Designs on which a block selector is easily misled. All responses here are simulated."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import nbsmodels as nbs

REAL_SETS = (
    "Arabidopsis",
    "bglr_mice",
    "breast_tcga",
    "fred_md_lag1",
    "liver_toxicity",
    "nutrimouse",
)
PLANTINGS = ("plain", "hidden factors", "uneven rows", "weak")
_MOST_ROWS = 150


def labels(sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


def standardized(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


@cache
def real_covariates(name, arabidopsis, field):
    """A real set's covariates, without copies, and their groups."""
    if name == "Arabidopsis":
        frame, prefix = nbs.datasets.load_isoprenoid(arabidopsis), "pathway_"
    else:
        frame, prefix = pd.read_csv(Path(field) / f"{name}.csv"), "X_"
    frame = frame.loc[:, frame.columns.str.startswith(prefix)].dropna()
    frame = frame.loc[:, ~frame.T.duplicated()]
    return frame.to_numpy(float), pd.factorize(frame.columns.str.split(".").str[0])[0]


def planted(rng, x, groups, kind, n_responses=10, effect=1):
    """Plant blocks with 60 % zeros and equal variance on real covariates.

    Three blocks give R² = 0.5; when weak, one or two give 0.05 to 0.15.
    """
    x = x[rng.permutation(len(x))[:_MOST_ROWS]]
    varies = x.std(axis=0) > 0
    x, groups = standardized(x[:, varies]), groups[varies]
    count, share = (rng.integers(1, 3), rng.uniform(0.05, 0.15)) if kind == "weak" else (3, 0.5)
    true = rng.choice(np.unique(groups), count, replace=False)
    y = rng.standard_normal((len(x), n_responses))
    if kind == "uneven rows":
        y *= np.square(x).mean(axis=1, keepdims=True)
    for k in true:
        shape = ((groups == k).sum(), n_responses)
        signal = x[:, groups == k] @ (rng.standard_normal(shape) * (rng.random(shape) > 0.6))
        variance = max(signal.var(axis=0).mean(), 1e-12)
        y += effect * signal * np.sqrt(share / (1 - share) / count / variance)
    if kind == "hidden factors":
        axes = np.linalg.svd(x, full_matrices=False)[0][:, :4]
        y += standardized(axes @ rng.standard_normal((4, n_responses))) * np.sqrt(0.5)
    if kind == "small effects everywhere":
        y += standardized(x @ rng.standard_normal((x.shape[1], n_responses))) * np.sqrt(0.5)
    return nbs.NBS(y, x, labels([n_responses]), groups), set(true.tolist())


def discoveries(selection):
    """Each selected block's group with its alternatives. Groups of one span count once."""
    blocks = selection.blocks.query("selected")
    named = zip(blocks.covariate_group, blocks.alternatives, strict=True)
    return list({frozenset([k, *others]) for k, others in named})


def false_share_and_recall(found, true):
    false = sum(not names & true for names in found) / max(len(found), 1)
    return false, len(true & set().union(*found)) / len(true)


def awkward_noise(rng, kind):
    """No block is true; n = 100, 10 groups of 10 covariates and 2 of 10 responses."""
    x, y, adjusters = rng.standard_normal((100, 100)), rng.standard_normal((100, 20)), None
    if kind == "row sd exp(0.4 z) on both sides":
        sd = np.exp(0.4 * rng.standard_normal((100, 1)))
        x, y = x * sd, y * sd
    elif kind == "one row times 5":
        x[0], y[0] = 5 * x[0], 5 * y[0]
    elif kind == "variance tied to a covariate":
        y *= np.exp(x[:, :1] / 2)
    elif kind == "a hidden batch in all of X and Y":
        batch = rng.random((100, 1)) < 0.5
        x, y = x + batch * rng.standard_normal(100), y + batch * rng.standard_normal(20)
    elif kind == "pairs, given as adjusters":
        pairs = np.eye(50)[np.arange(100) // 2]
        x, y = (side + pairs @ rng.standard_normal((50, side.shape[1])) for side in (x, y))
        adjusters = pairs[:, 1:]
    elif kind == "rare binary columns on both sides":
        x, y = (side > 1.645 for side in (x, y))
    return nbs.NBS(1.0 * y, 1.0 * x, labels([10] * 2), labels([10] * 10), adjusters=adjusters)


AWKWARD_NOISE = (
    "no signal",
    "row sd exp(0.4 z) on both sides",
    "one row times 5",
    "variance tied to a covariate",
    "a hidden batch in all of X and Y",
    "pairs, given as adjusters",
    "rare binary columns on both sides",
)


def few_rows(rng, law):
    """No block is true; n = 30, and the groups of both sides have 1 to 60 columns."""
    y_groups, x_groups = labels([1, 2, 5, 20, 60]), labels([1, 1, 2, 3, 5, 8, 13, 20, 35, 60])
    draw = rng.lognormal if law == "log-normal" else rng.normal
    y, x = (draw(size=(30, len(groups))) for groups in (y_groups, x_groups))
    return nbs.NBS(y, x, y_groups, x_groups)


def common_factor(rng):
    """Twenty groups of 20, all correlated at 0.3; the first three drive five responses."""
    x = np.sqrt(0.3) * rng.standard_normal((100, 1)) + np.sqrt(0.7) * rng.normal(size=(100, 400))
    y = x[:, :60] @ rng.standard_normal((60, 5)) + rng.standard_normal((100, 5))
    return nbs.NBS(y, x, labels([5]), labels([20] * 20))


def wide_groups(rng):
    """Six groups of 300; five covariates of each of the first two drive ten responses."""
    x, coef = rng.standard_normal((100, 1800)), rng.uniform(1, 5, (10, 10))
    y = x[:, 295:305] @ (coef * rng.choice([-1, 1], coef.shape)) + rng.standard_normal((100, 10))
    return nbs.NBS(y, x, labels([10]), labels([300] * 6))


def twins(rng, correlation):
    """Group 0 is true, with 5 x 5 entries of ±0.2, and group 1 follows it; n = 100."""
    x = rng.standard_normal((100, 50))
    x[:, 5:10] = correlation * x[:, :5] + np.sqrt(1 - correlation**2) * x[:, 5:10]
    y = x[:, :5] @ rng.choice([-0.2, 0.2], (5, 5)) + rng.standard_normal((100, 5))
    return nbs.NBS(y, x, labels([5]), labels([5] * 10))


# The block's shape, and the correlation of the responses.
FAINT = {
    "one entry of 0.7 among 5 x 50": (5, 50, 0.0),
    "one entry of 0.6 among 50 x 1": (50, 1, 0.0),
    "entries of ±0.09 in 5 x 10, responses correlated at 0.5": (5, 10, 0.5),
    "one covariate with 0.2 on all of 20 responses, among 20 x 20": (20, 20, 0.0),
}


def faint(rng, kind):
    """Group 0 of 10 is true; n = 100."""
    p, q, correlation = FAINT[kind]
    x, coef = rng.standard_normal((100, 10 * p)), np.zeros((p, q))
    if kind.startswith("one entry"):
        coef[0, 0] = 0.7 if q > 1 else 0.6
    elif correlation:
        coef = rng.choice([-0.09, 0.09], (p, q))
    else:
        coef[0] = 0.2
    noise = np.sqrt(1 - correlation) * rng.standard_normal((100, q))
    noise += np.sqrt(correlation) * rng.standard_normal((100, 1))
    return nbs.NBS(x[:, :p] @ coef + noise, x, labels([q]), labels([p] * 10))
