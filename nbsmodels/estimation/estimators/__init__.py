"""The estimators, one a file. Importing a file registers its estimator."""

from nbsmodels.estimation.estimators import lasso_subset, nbslasso, ols, relaxed  # noqa: F401
from nbsmodels.estimation.estimators.registry import (
    ESTIMATORS,
    Estimator,
    check_estimator,
    estimator_for,
    is_blockwise,
)

__all__ = ["ESTIMATORS", "Estimator", "check_estimator", "estimator_for", "is_blockwise"]
