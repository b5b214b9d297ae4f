"""Power

Does `model.power` forecast the power that a study then has? All data is simulated. A pilot study
is itself random, so each run draws a new pilot and makes one forecast from it. Brackets hold the
Monte Carlo error.
"""

import numpy as np
import pandas as pd
from counts_and_classes import draw
from hard_designs import labels
from scipy import stats

import nbsmodels as nbs

_STUDIES_A_PILOT = 15


def _forecast(rng, model, share, n=None, **options):
    seed = int(rng.integers(2**31))
    table = model.power(0, share, n, n_simulations=_STUDIES_A_PILOT, random_state=seed, **options)
    return table["power"].item()


def _f_law_run(rng, rows, n, p, a, share):
    y, x, z = np.split(rng.standard_normal((rows, 1 + p + a)), [1, 1 + p], axis=1)
    model = nbs.NBS(y, x, x_groups=[0] * p, adjusters=z if a else None)
    return {"`power()`": _forecast(rng, model, share, n)}


def f_law(run):
    """Beside the power of the F test

    For one group and one response, the F test's power follows from the non-central F law. With d
    degrees of freedom after the adjusters, the non-centrality is d · share / (1 − share). From
    about 100 rows the selector also guards against unequal variances and looks for single
    coefficients, and the difference shows what that costs. A forecast rests on 15 studies.
    """
    names = "the pilot's rows", "planned rows", "covariates", "adjusters", "share"
    for design in (
        (24, 24, 3, 8, 0.4),
        (100, 30, 5, 2, 0.3),
        (100, 100, 1, 0, 0.07),
        (100, 100, 20, 0, 0.2),
        (40, 200, 5, 2, 0.05),
    ):
        _, n, p, a, share = design
        df = n - 1 - a
        exact = stats.ncf.sf(stats.f.isf(0.05, p, df - p), p, df - p, df * share / (1 - share))
        cells = run.cells(40, _f_law_run, *design)
        yield dict(zip(names, design, strict=True)) | cells | {"the F test": f"{exact:.3f}"}


def _study(rng, n, count, size, between, share=0.0, background=0.0):
    """Draw from a known law. Group 0 has its share of the first of two pairs of responses."""
    groups = labels([size] * count)
    covariance = between + 0.3 * np.equal.outer(groups, groups)
    np.fill_diagonal(covariance, 1.0)
    x = rng.standard_normal((n, len(groups))) @ np.linalg.cholesky(covariance).T
    y = rng.standard_normal((n, 4))
    y[:, :2] *= np.sqrt(1 - share - background)
    for columns, variance in ((groups == 0, share), (groups > 0, background)):
        coef = rng.standard_normal((len(groups), 2)) * columns[:, None]
        y[:, :2] += x @ coef * np.sqrt(variance / np.diag(coef.T @ covariance @ coef))
    return nbs.NBS(y, x, [0, 0, 1, 1], groups)


def _fresh_run(rng, n, law):
    *covariates, share, background = law
    studies = (_study(rng, n, *law) for _ in range(_STUDIES_A_PILOT))
    found = {"fresh studies": np.mean([model.select().mask[0, 0] for model in studies])}
    for name, rows in (("forecast, full pilot", n), ("from a quarter of the rows", n // 4)):
        pilot = _study(rng, rows, *covariates)
        found[name] = _forecast(rng, pilot, share, n, background_share=background)
    return found


def fresh_studies(run):
    """Beside freshly drawn studies

    The pilot has no effect, and either as many rows as the study or a quarter of them. A run has 15
    fresh studies, and as many in each forecast. A small pilot with many correlated covariates is
    the hard case.
    """
    names = "groups", "their size", "correlation", "share", "background"
    for n, law in ((100, (12, 4, 0.0, 0.12, 0.0)), (120, (40, 5, 0.4, 0.12, 0.4))):
        yield {"rows": n} | dict(zip(names, law, strict=True)) | run.cells(12, _fresh_run, n, law)


def _family_study(rng, family, size):
    x, direction = rng.standard_normal((300, 18)), rng.standard_normal((3, 3))
    eta = x[:, :3] @ (size * direction / np.linalg.norm(direction, axis=0))
    return nbs.NBS(pd.DataFrame(draw(rng, family, eta)), x, [0] * 3, labels([3] * 6), family=family)


def _family_run(rng, family, size, share):
    studies = (_family_study(rng, family, size) for _ in range(_STUDIES_A_PILOT))
    return {
        "fresh studies": np.mean([model.select().mask[0, 0] for model in studies]),
        "forecast": _forecast(rng, _family_study(rng, family, 0), share),
    }


def families(run):
    """Counts and classes

    The same for three responses on 300 rows, and six groups of three covariates. The share is on
    the link's scale, where the noise has the variance of one over an average row's weight.
    """
    for family, size in (("binomial", 0.26), ("poisson", 0.13)):
        eta = size * stats.norm.ppf(np.linspace(0, 1, 10_001)[1:-1])
        weight = stats.logistic.pdf(eta) if family == "binomial" else np.exp(eta)
        share = size**2 / (size**2 + 1 / weight.mean())
        cells = run.cells(10, _family_run, family, size, share)
        yield {"family": family, "share": f"{share:.3f}"} | cells


TABLES = f_law, fresh_studies, families
