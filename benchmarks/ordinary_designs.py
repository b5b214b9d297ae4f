"""Ordinary studies, on which a textbook test is at hand. All data here is simulated."""

import numpy as np
import pandas as pd
from hard_designs import labels
from scipy import stats

import nbsmodels as nbs

# Draws with a mean of 2, and a spread that is wide or narrow.
SKEWED = {
    "counts": lambda rng, wide, shape: rng.poisson(2 * _gamma(rng, np.where(wide, 0.5, 20), shape)),
    "log-normal": lambda rng, wide, shape: 2 * _lognormal(rng, np.where(wide, 1.0, 0.4), shape),
    "gamma": lambda rng, wide, shape: 2 * _gamma(rng, np.where(wide, 0.5, 4), shape),
}


def _gamma(rng, shape_parameter, shape):
    return rng.gamma(shape_parameter, 1 / shape_parameter, shape)


def _lognormal(rng, sd, shape):
    return rng.lognormal(-(sd**2) / 2, sd, shape)


def unequal_spread(rng, law, n, q, wide_share=0.5):
    """Two arms of equal mean, beside four null covariates."""
    wide = np.arange(n)[:, None] < wide_share * n
    x = np.column_stack([wide, rng.standard_normal((n, 4))])
    return nbs.NBS(1.0 * SKEWED[law](rng, wide, (n, q)), x, labels([q]))


def _frame(y, **covariates):
    y = np.reshape(y, (len(y), -1))
    return pd.DataFrame({f"Y_all.{i}": 1.0 * column for i, column in enumerate(y.T)} | covariates)


def _with_nulls(y, x):
    columns = {f"x{i}": column for i, column in enumerate(x.T)}
    return "Y_* ~ " + " + ".join(columns), _frame(y, **columns)


def binary(rng, effect, n, rate):
    x = rng.standard_normal((n, 5))
    slope = effect * 3.2 / np.sqrt(n * rate * (1 - rate))
    chance = 1 / (1 + (1 - rate) / rate * np.exp(slope**2 / 2 - slope * x[:, 0]))
    return _with_nulls(rng.random(n) < chance, x)


def zero_inflated(rng, effect, n, zeros):
    x = rng.standard_normal((n, 5))
    slope = effect * 3.2 * np.sqrt((zeros + 1 / 3) / (1 - zeros) / n)
    return _with_nulls(rng.poisson(3 * np.exp(slope * x[:, 0])) * (rng.random(n) > zeros), x)


def rare_variant(rng, effect, n, carriers):
    x = np.column_stack([rng.permutation(n) < carriers for _ in range(10)]) * 1.0
    return _with_nulls(effect * 3.5 / np.sqrt(carriers) * x[:, 0] + rng.standard_normal(n), x)


def one_way(rng, effect, levels, replicates, q=1):
    """One level differs from the others, in responses that are correlated at 0.5."""
    level = labels([replicates] * levels)
    y = rng.standard_normal((len(level), q)) + (q > 1) * rng.standard_normal((len(level), 1))
    size = (3 + levels / 8) / np.sqrt(replicates * (1 - 1 / levels))
    direction = rng.standard_normal(q)
    y += (
        effect
        * (1 + (q > 1) / 3)
        * size
        * np.outer(level == 0, direction / np.linalg.norm(direction))
    )
    return "Y_* ~ x0", _frame(y, x0=[f"level {i}" for i in level])


def two_way(rng, effect, rows, columns, replicates):
    """The second factor is strong, and there is no interaction."""
    first, second = np.divmod(labels([replicates] * (rows * columns)), columns)
    size = (3.3 + rows / 8) / np.sqrt(replicates * columns * (1 - 1 / rows))
    y = effect * (size * (first == 0) + 3 * second) + rng.standard_normal(len(first))
    return "Y_* ~ x0 * x1", _frame(y, x0=pd.Categorical(first), x1=pd.Categorical(second))


TEXTBOOK = {
    "binary, 10 % ones, n = 200": (binary, 200, 0.1),
    "binary, 4 % ones, n = 500": (binary, 500, 0.04),
    "counts, 50 % extra zeros, n = 200": (zero_inflated, 200, 0.5),
    "counts, 80 % extra zeros, n = 200": (zero_inflated, 200, 0.8),
    "rare variant, 4 of 400": (rare_variant, 400, 4),
    "rare variant, 12 of 400": (rare_variant, 400, 12),
    "rare variant, 30 of 1,000": (rare_variant, 1000, 30),
    "one-way, 3 levels of 4": (one_way, 3, 4),
    "one-way, 6 levels of 3": (one_way, 6, 3),
    "one-way, 2 levels of 15": (one_way, 2, 15),
    "one-way, 4 levels of 10": (one_way, 4, 10),
    "one-way, 10 levels of 4": (one_way, 10, 4),
    "two-way, 2 x 2 x 3": (two_way, 2, 2, 3),
    "two-way, 3 x 2 x 4": (two_way, 3, 2, 4),
    "two-way, 4 x 2 x 5": (two_way, 4, 2, 5),
    "MANOVA, 3 levels of 10, 4 responses": (one_way, 3, 10, 4),
    "MANOVA, 2 levels of 15, 8 responses": (one_way, 2, 15, 8),
}


def pillai_pvalues(model):
    """Each group's type II test by Pillai's trace; for one response, the F test."""
    y, x = model.endog, pd.DataFrame(model.exog, columns=model.exog_names)

    def residual(columns):
        return y - x[columns].to_numpy() @ np.linalg.lstsq(x[columns], y, rcond=None)[0]

    error, df, pvalues = residual(list(x)), len(y) - np.linalg.matrix_rank(x), []
    for name, columns in model.x_groups.items():
        higher = [c for g, cs in model.x_groups.items() if name in str(g).split(":") for c in cs]
        others = [c for c in x if c not in (*columns, *higher)]
        gain = residual(others) - residual(others + columns)
        h, (p, q) = gain.T @ gain, (len(columns), y.shape[1])
        trace, s = np.trace(np.linalg.solve(h + error.T @ error, h)), min(p, q)
        top, bottom = p * q, s * (df - q + s)
        pvalues.append(stats.f.sf(bottom / top * trace / (s - trace), top, bottom))
    return np.array(pvalues)


def beside_the_textbook(rng, kind, effect):
    """The blocks that we select, and those of Pillai's test with Benjamini and Hochberg's rule."""
    make, *settings = TEXTBOOK[kind]
    model = nbs.NBS.from_formula(*make(rng, effect, *settings))
    theirs = stats.false_discovery_control(pillai_pvalues(model)) <= 0.05
    return model.select(n_jobs=1).mask[:, 0], theirs


def proxy(rng, n, noise):
    """Covariates 0 and 1 are true, 2 is their sum with noise, and seven more are null."""
    x = rng.standard_normal((n, 10))
    x[:, 2] = x[:, 0] + x[:, 1] + noise * x[:, 2]
    return nbs.NBS(0.5 * (x[:, 0] + x[:, 1]) + rng.standard_normal(n), x, x_groups=range(10))


def many_true(rng, n, count, width, share, decay):
    """The first `share` of the groups are true, each `decay` times as strong as the one before."""
    x, true = rng.standard_normal((n, count * width)), round(share * count)
    sizes = np.where(np.arange(count) < true, decay ** np.arange(count), 0) / np.sqrt(width)
    coef = sizes.repeat(width) * rng.choice([-1, 1], count * width) * (0.4 if decay == 1 else 1)
    y = x @ coef + rng.standard_normal(n)
    return nbs.NBS(y, x, x_groups=labels([width] * count)), true


def pairs(rng, effect, count=4, q=300):
    """Each subject is treated once; a tenth of the responses change."""
    subject, treated = np.divmod(np.arange(2 * count), 2)
    y = rng.standard_normal((2 * count, q)) + rng.standard_normal((count, q))[subject]
    y[:, : q // 10] += effect * np.outer(treated, rng.choice([-1, 1], q // 10))
    return _frame(y, subject=pd.Categorical(subject), treated=treated)
