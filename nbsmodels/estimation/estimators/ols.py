"""Least squares on all columns of a cell."""

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.estimation.estimators.registry import ESTIMATORS, Estimator
from nbsmodels.estimation.options import FitOptions
from nbsmodels.solvers.projection import decompose
from nbsmodels.solvers.tuning import Mapper


def fit(x: Floats, y: Floats, nuisance: Floats, options: FitOptions, mapper: Mapper) -> Solution:
    """Return the least-squares solution; aliased columns share their effect."""
    return Solution(decompose(x).solve(y), used=np.ones(x.shape[1], dtype=bool))


ESTIMATORS.register(Estimator(name="ols", fit=fit, by_block=True, own_errors=True))
