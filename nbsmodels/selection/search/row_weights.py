"""Weights for rows whose noise follows the size of their covariates, equation (15)."""

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats


def row_sizes(x: Floats, kept: Floats) -> Floats | None:
    """Return the log of each row's mean square, centred; None if weights could change little.

    `kept` (n,) is the share of each row's variance that the adjusters leave.
    """
    squares = np.einsum("ij,ij->j", x, x)
    sizes = np.einsum("ij,ij,j->i", x, x, (squares > 1e-8) / np.maximum(squares, 1e-8))
    free = kept > 1e-8
    sizes = sizes[free] / kept[free]
    logs = np.zeros(len(x))
    logs[free] = np.log(np.maximum(sizes, constants.LEAST_MEAN_SQUARE * np.median(sizes) + 1e-300))
    logs[free] -= logs[free].mean()
    return logs if _is_worthwhile(constants.LARGEST_POWER * logs) else None


def row_scale(sizes: Floats, squares: Floats, counts: Floats) -> Floats | None:
    """Return what divides each row by its sd, or None where rows are about equally noisy.

    Each row has `counts` residuals of variance 1 on average, whose sum of squares is `squares`.
    """
    from scipy.optimize import minimize_scalar

    def loss(power: float) -> float:
        scale = squares @ np.exp(-power * sizes)
        return float(counts.sum() * np.log(scale) + power * counts @ sizes) / 2

    power = minimize_scalar(loss, bounds=(0, constants.LARGEST_POWER), method="bounded").x
    if loss(0) - loss(power) < constants.WEIGHTS_EVIDENCE or not _is_worthwhile(power * sizes):
        return None
    return np.exp(-power * sizes / 2)


def _is_worthwhile(log_variances: Floats) -> bool:
    """Tell whether weighting makes a mean enough more precise."""
    worth = np.exp(log_variances).mean() * np.exp(-log_variances).mean()
    return bool(worth >= constants.WEIGHTS_WORTH)
