"""NBSlasso: one lasso for each response, over all blocks selected for its group."""

from nbsmodels.core.types import Floats
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.estimation.estimators.registry import ESTIMATORS, Estimator
from nbsmodels.estimation.options import FitOptions
from nbsmodels.solvers.tuning import Mapper, fit_penalized


def fit(x: Floats, y: Floats, nuisance: Floats, options: FitOptions, mapper: Mapper) -> Solution:
    """Return the penalised solution."""
    lasso = fit_penalized(x, y, nuisance, options.lam, options.l1_ratio, options.splits, mapper)
    return Solution(lasso.coef, lasso=lasso)


ESTIMATORS.register(
    Estimator(name="nbslasso", fit=fit, penalized=True, lasso_reusable=True, seeks_background=True)
)
