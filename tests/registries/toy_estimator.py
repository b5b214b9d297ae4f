"""A toy estimator: half of the least-squares coefficients."""

from nbsmodels.estimation.coefficients import Solution
from nbsmodels.estimation.estimators.registry import ESTIMATORS, Estimator
from nbsmodels.solvers.projection import decompose


def fit(x, y, nuisance, options, mapper):
    return Solution(decompose(x).solve(y) / 2)


ESTIMATORS.register(Estimator(name="halved", fit=fit))
