"""Weights for rows that differ in noise."""

import numpy as np

from nbsmodels._types import Floats

# Rows are weighted where that is significant, and worth at least this many rows for each.
_UNEVEN, _WORTHWHILE = 3.0, 1.1


def row_precisions(squares: Floats, df: int, kept: Floats) -> Floats | None:
    """Return each row's precision, or None where rows are about equally noisy.

    `squares` (n,) sums `df` squared residuals of variance 1, of which projection `kept` a share.
    The precisions are posterior means under a gamma prior, as in a multivariate t model.
    """
    from scipy.optimize import minimize
    from scipy.special import betaln, digamma, gammaln

    free = kept > 1e-8
    sizes = squares[free] / kept[free]
    sizes *= df / sizes.mean()

    def loss(parameters: Floats) -> tuple[float, list[float]]:
        prior, scale = np.exp(parameters)
        tail = np.log1p(sizes / (prior * scale)).mean()
        value = (prior + df) / 2 * tail + df / 2 * np.log(prior * scale)
        by_scale = df / 2 - (prior + df) / 2 * (sizes / (prior * scale + sizes)).mean()
        by_prior = prior / 2 * (tail + digamma(prior / 2) - digamma((prior + df) / 2)) + by_scale
        return value + betaln(prior / 2, df / 2) - gammaln(df / 2), [by_prior, by_scale]

    # Fewer than 4 degrees of freedom would let rows of equal values take all the weight.
    bounds = [(np.log(4), np.log(1e4)), (-3, 1)]
    best = minimize(loss, [np.log(10), 0], jac=True, bounds=bounds, tol=1e-12)
    prior, scale = np.exp(best.x)
    precisions = np.ones(len(squares))
    precisions[free] = (prior + df) / (prior * scale + sizes)
    even = df / 2 * (1 + np.log(2))
    worth = precisions[free].mean() * (1 / precisions[free]).mean()
    if len(sizes) * (even - best.fun) < _UNEVEN or worth < _WORTHWHILE:
        return None
    return precisions / precisions.mean()
