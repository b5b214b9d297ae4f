"""Least squares on the covariates that a lasso picks inside the block."""

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.estimation.estimators.registry import ESTIMATORS, Estimator
from nbsmodels.estimation.options import FitOptions
from nbsmodels.solvers.projection import Copies, decompose, take_columns
from nbsmodels.solvers.subsets import choose_subset
from nbsmodels.solvers.tuning import Mapper


def fit(x: Floats, y: Floats, nuisance: Floats, options: FitOptions, mapper: Mapper) -> Solution:
    """Return the refit on the chosen covariates, which all responses of the cell share."""
    copies = Copies.find(x)
    distinct, l1_ratio = take_columns(x, copies.distinct), float(options.l1_ratio)
    chosen, lasso = choose_subset(distinct, y, nuisance, options.lam, l1_ratio, options.splits)
    used = np.isin(copies.source, chosen)
    coef = np.zeros((x.shape[1], y.shape[1]))
    coef[used] = decompose(x[:, used]).solve(y)
    return Solution(coef, used, lasso.among(copies))


ESTIMATORS.register(
    Estimator(
        name="lasso_subset",
        fit=fit,
        penalized=True,
        refits=True,
        shares_support=True,
        by_block=True,
        path_words="which picks the covariates that are then refitted",
    )
)
