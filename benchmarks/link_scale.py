"""Counts and classes: the block test beside the likelihood-ratio test, on simulated studies."""

import warnings
from functools import partial

import common
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit
from scipy.stats import chi2

import nbsmodels as nbs

FAMILIES = ("binomial", "poisson", "negative_binomial")
ALPHA = 0.3


def interaction(rng, n):
    a, b = rng.integers(0, 2, (2, n))
    return "a*b", "a:b", {"a": a, "b": b}, [a, b], a * b, 1.1 * (a + b) - 1


def square(rng, n):
    a = rng.standard_normal(n)
    return "a + I(a ** 2)", "I(a ** 2)", {"a": a}, [a], a**2, 0.9 * a - 0.5


def confounded(rng, n):
    """A drug that mostly the old take."""
    age = rng.standard_normal(n)
    drug = 1 * (rng.random(n) < expit(2 * age - 1.5))
    return "drug + age", "drug", {"drug": drug, "age": age}, [age], drug, 1.2 * age - 1.2


def exposure(rng, n):
    """The log of the exposure has an sd of 1.5, and is larger in one arm."""
    arm = np.arange(n) % 2
    columns = {"arm": arm, "size": 1.5 * rng.standard_normal(n) + 0.5 * arm - 1}
    return "arm + offset(size)", "arm", columns, [], arm, 0 * arm


def two_arms(rng, n):
    arm = np.arange(n) % 2
    return "arm", "arm", {"arm": arm}, [], arm, 0 * arm + 0.3


def among_many(study, rng, n):
    """The same beside 60 null groups of five covariates, which share a factor."""
    formula, term, columns, *rest = study(rng, n)
    noise = rng.standard_normal((n, 300)) + 0.5 * rng.standard_normal((n, 1))
    columns |= {f"null_{i // 5}.{i % 5}": values for i, values in enumerate(noise.T)}
    return f"null_* + {formula}", term, columns, *rest


def draw(rng, family, eta):
    if family == "binomial":
        return rng.binomial(1, expit(eta))
    spread = rng.gamma(1 / ALPHA, ALPHA, eta.shape) if family == "negative_binomial" else 1
    return rng.poisson(np.exp(eta) * spread)


def theirs(family):
    """The likelihood-ratio test is given the true dispersion."""
    laws = sm.families.Binomial(), sm.families.Poisson(), sm.families.NegativeBinomial(alpha=ALPHA)
    return laws[FAMILIES.index(family)]


def one_run(seed, study, family, n, q):
    """Return whether we reject a null block, and whether we and the LRT find a true one."""
    rng, law = np.random.default_rng(seed), theirs(family)
    formula, term, columns, others, tested, eta = study(rng, n)
    null, offset = np.column_stack([np.ones(n), *others]), columns.get("size", np.zeros(n))
    # An effect for which the LRT should have a power near 0.7, in alternating directions.
    root = np.sqrt(law.weights(law.fitted(eta + offset)))
    left = sm.OLS(root * tested, root[:, None] * null).fit().ssr
    size = np.sqrt((6.2 if q == 1 else 12.4 * (q / 8) ** 0.4) / q / max(left, 1e-3))
    centred, found = tested - np.average(tested, weights=root**2), []
    for effect in (0, size):
        signs = (-1) ** (np.arange(q) + rng.integers(2))
        y = draw(rng, family, (eta + offset)[:, None] + effect * np.outer(centred, signs))
        frame = pd.DataFrame({f"Y.{i}": values for i, values in enumerate(y.T)} | columns)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            selection = nbs.select(f"group(Y.*) ~ {formula}", frame, family=family, n_jobs=1)
        found.append(selection.pvalues.loc[term].item() <= 0.05)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        smaller, larger = (
            sum(sm.GLM(values, x, law, offset=offset).fit().deviance for values in y.T)
            for x in (null, np.column_stack([null, tested]))
        )
    return *found, chi2.sf(smaller - larger, q) <= 0.05


def table(studies, args):
    """Cells are our level / our power / the power of the likelihood-ratio test."""
    common.header("study", "rows", "responses", *FAMILIES)
    for name, study, n, q in studies:
        runs = (common.replicate(one_run, 200, args, study, family, n, q) for family in FAMILIES)
        cells = ("{:.3f} / {:.2f} / {:.2f}".format(*found.mean(axis=0)) for found in runs)
        common.row(name, n, q, *cells)


def _named(study, n, q):
    return study.__name__.replace("_", " "), study, n, q


AMPLE = [
    _named(study, n, q)
    for study in (interaction, square, confounded, exposure)
    for n, q in ((100, 1), (100, 8), (1000, 8), (5000, 1))
]
SMALL = [_named(two_arms, *size) for size in ((12, 8), (20, 1), (40, 12))]
SMALL += [_named(study, 40, q) for study in (interaction, confounded) for q in (1, 8)]
WIDE = [
    (study.__name__, partial(among_many, study), 150, q)
    for study in (interaction, square, confounded)
    for q in (1, 8)
]

if __name__ == "__main__":
    parts = {"ample": AMPLE, "small": SMALL, "wide": WIDE}
    common.main(__doc__, {name: partial(table, studies) for name, studies in parts.items()})
