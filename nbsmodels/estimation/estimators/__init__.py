"""The estimators. Importing a file registers those that it holds."""

from nbsmodels.estimation.estimators import builtin  # noqa: F401
from nbsmodels.estimation.estimators.registry import (
    ESTIMATORS,
    Estimator,
    check_estimator,
    estimator_for,
    is_blockwise,
)

__all__ = ["ESTIMATORS", "Estimator", "check_estimator", "estimator_for", "is_blockwise"]
