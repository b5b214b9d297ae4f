"""How the search treats the rows: their weights, and which of them change sign together."""

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.selection.testing.null import Residuals

# A test costs the cube of the number of units, and gains next to nothing beyond this many.
MOST_UNITS = 256
# Rows are weighted where that is significant, and worth at least this many rows for each.
_UNEVEN, _WORTHWHILE = 3.0, 1.1


def sign_units(design: Design, responses: list[Residuals], run: int | None) -> list[Ints] | None:
    """Return the rows of each unit, or None where each row is one."""
    n = design.nobs
    if run is not None:
        labels = np.arange(n) // max(run, -(-n // MOST_UNITS))
    elif n <= MOST_UNITS:
        return None
    else:
        labels = np.empty(n, dtype=np.intp)
        labels[_own_order(design, responses)] = np.random.default_rng(0).permutation(n) % MOST_UNITS
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _own_order(design: Design, responses: list[Residuals]) -> Ints:
    """Order the rows by their values, so that the order in which they came does not matter."""
    rng = np.random.default_rng(0)
    sides = (design.z.values, design.x.values, design.y.values)
    keys = [side @ rng.random(side.shape[1]) for side in sides]
    keys.append(sum(np.einsum("ij,ij->i", r.values, r.values) for r in responses))
    return np.lexsort(np.round(keys, 8))


def row_precisions(squares: Floats, df: int, kept: Floats) -> Floats | None:
    """Return each row's precision, or None where rows are about equally noisy.

    `squares` (n,) sums `df` squared residuals of variance 1, of which projection `kept` a share.
    The precisions are posterior means under a gamma prior, as in a multivariate t model.
    """
    from scipy.optimize import minimize
    from scipy.special import betaln, gammaln

    free = kept > 1e-8
    sizes = squares[free] / kept[free]
    sizes *= df / sizes.mean()

    def loss(parameters: Floats) -> float:
        prior, scale = np.exp(parameters)
        tail = (prior + df) / 2 * np.log1p(sizes / (prior * scale)).mean()
        return tail + df / 2 * np.log(prior * scale) + betaln(prior / 2, df / 2) - gammaln(df / 2)

    # Fewer than 4 degrees of freedom would let rows of equal values take all the weight.
    best = minimize(loss, [np.log(10), 0], bounds=[(np.log(4), np.log(1e4)), (-3, 1)], tol=1e-12)
    prior, scale = np.exp(best.x)
    precisions = np.ones(len(squares))
    precisions[free] = (prior + df) / (prior * scale + sizes)
    even = df / 2 * (1 + np.log(2))
    worth = precisions[free].mean() * (1 / precisions[free]).mean()
    if len(sizes) * (even - best.fun) < _UNEVEN or worth < _WORTHWHILE:
        return None
    return precisions / precisions.mean()
