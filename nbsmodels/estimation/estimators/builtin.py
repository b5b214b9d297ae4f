"""The estimators that come with the package."""

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.estimation.estimators.registry import ESTIMATORS, Estimator
from nbsmodels.estimation.options import FitOptions
from nbsmodels.solvers.projection import Copies, decompose, take_columns
from nbsmodels.solvers.subsets import choose_subset
from nbsmodels.solvers.tuning import Mapper, fit_penalized


def subset(x: Floats, y: Floats, nuisance: Floats, options: FitOptions, mapper: Mapper) -> Solution:
    """Refit the covariates that a lasso picks inside the block, which all its responses share."""
    copies = Copies.find(x)
    distinct, l1_ratio = take_columns(x, copies.distinct), float(options.l1_ratio)
    chosen, lasso = choose_subset(distinct, y, nuisance, options.lam, l1_ratio, options.splits)
    used = np.isin(copies.source, chosen)
    coef = np.zeros((x.shape[1], y.shape[1]))
    coef[used] = decompose(x[:, used]).solve(y)
    return Solution(coef, used, lasso.among(copies))


def shrink(x: Floats, y: Floats, nuisance: Floats, options: FitOptions, mapper: Mapper) -> Solution:
    """Fit NBSlasso: one lasso for each response, over all blocks selected for its group."""
    lasso = fit_penalized(x, y, nuisance, options.lam, options.l1_ratio, options.splits, mapper)
    return Solution(lasso.coef, lasso=lasso)


def ols(x: Floats, y: Floats, nuisance: Floats, options: FitOptions, mapper: Mapper) -> Solution:
    """Fit all columns by least squares; aliased ones share their effect."""
    return Solution(decompose(x).solve(y), used=np.ones(x.shape[1], dtype=bool))


def relax(x: Floats, y: Floats, nuisance: Floats, options: FitOptions, mapper: Mapper) -> Solution:
    """Prune NBSlasso's support and refit it; exact copies of a column stay or go together."""
    from nbsmodels.solvers.pruning import prune

    lasso = fit_penalized(x, y, nuisance, options.lam, options.l1_ratio, options.splits, mapper)
    copies, df = Copies.find(x), len(x) - nuisance.shape[1]
    distinct, start = take_columns(x, copies.distinct), copies.gather(lasso.coef)
    return Solution(copies.spread(prune(distinct, y, start, df)), lasso=lasso)


ESTIMATORS.register(
    Estimator(
        name="lasso_subset",
        fit=subset,
        penalized=True,
        refits=True,
        shares_support=True,
        by_block=True,
        path_words="which picks the covariates that are then refitted",
    )
)
ESTIMATORS.register(
    Estimator(
        name="nbslasso", fit=shrink, penalized=True, lasso_reusable=True, seeks_background=True
    )
)
ESTIMATORS.register(Estimator(name="ols", fit=ols, by_block=True, own_errors=True))
ESTIMATORS.register(
    Estimator(
        name="relaxed",
        fit=relax,
        penalized=True,
        refits=True,
        lasso_reusable=True,
        seeks_background=True,
        path_words="before pruning and refitting",
    )
)
