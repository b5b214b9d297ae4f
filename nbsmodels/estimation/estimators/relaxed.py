"""The relaxed estimator: NBSlasso's support, pruned and refitted by least squares."""

from nbsmodels.core.types import Floats
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.estimation.estimators.registry import ESTIMATORS, Estimator
from nbsmodels.estimation.options import FitOptions
from nbsmodels.solvers.projection import Copies, take_columns
from nbsmodels.solvers.pruning import prune
from nbsmodels.solvers.tuning import Mapper, fit_penalized


def fit(x: Floats, y: Floats, nuisance: Floats, options: FitOptions, mapper: Mapper) -> Solution:
    """Return the pruned refit; exact copies of a column stay or go together."""
    lasso = fit_penalized(x, y, nuisance, options.lam, options.l1_ratio, options.splits, mapper)
    copies, df = Copies.find(x), len(x) - nuisance.shape[1]
    distinct, start = take_columns(x, copies.distinct), copies.gather(lasso.coef)
    return Solution(copies.spread(prune(distinct, y, start, df)), lasso=lasso)


ESTIMATORS.register(
    Estimator(
        name="relaxed",
        fit=fit,
        penalized=True,
        refits=True,
        lasso_reusable=True,
        seeks_background=True,
        path_words="before pruning and refitting",
    )
)
