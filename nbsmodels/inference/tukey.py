"""The law of the studentised range, for Tukey's comparisons of all pairs of k means.

SciPy has it too, and is the test oracle. It integrates anew for each value, which takes minutes for
a table of genes, and finds small p-values only as 1 less a probability.
"""

from functools import cache
from typing import Any

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.working.whitening import batches

_WIDEST, _NODES = 50.0, 400


@cache
def _log_range_tail(k: int) -> Any:
    """Return the log chance that k standard normal values span more than w, as a function of w."""
    from scipy.interpolate import CubicSpline
    from scipy.special import log_ndtr

    w, (z, step) = np.linspace(0, _WIDEST, 2501), np.linspace(-9, 35, 441, retstep=True)
    # The largest lies at z, and not all the others lie within w of it.
    below = np.minimum(np.exp(log_ndtr(z - w[:, None]) - log_ndtr(z)), 1 - 1e-16)
    largest = k * np.exp((k - 1) * log_ndtr(z) - z**2 / 2) / np.sqrt(2 * np.pi)
    return CubicSpline(w, np.log(-np.expm1((k - 1) * np.log1p(-below)) @ largest * step))


def tukey_pvalues(statistic: Floats, k: int, law: Floats) -> Floats:
    """Return the chance that some pair's |t| exceeds `statistic`, on `law` degrees of freedom."""
    from scipy.special import gammaln

    ranges, tail = np.sqrt(2) * np.abs(statistic), _log_range_tail(k)
    pvalues, estimated = np.exp(tail(np.minimum(ranges, _WIDEST))), np.flatnonzero(np.isfinite(law))
    for some in batches(len(estimated), _NODES):
        q, df = ranges[estimated[some], None], law[estimated[some], None]
        # The trapezoid rule in the log of the estimated sd, around the peak of the integrand.
        left, right = 30 / df + 6 / np.sqrt(df), 6 / np.sqrt(df)
        peak = -np.log1p(q**2 / (2 * df)) / 2
        step = (left + right - peak) / (_NODES - 1)
        u = peak - left + step * np.arange(_NODES)
        half = df / 2
        density = np.log(2) + half * np.log(half) - gammaln(half) + df * (u - np.exp(2 * u) / 2)
        terms = np.exp(density + tail(np.minimum(q * np.exp(u), _WIDEST)))
        pvalues[estimated[some]] = (terms * step).sum(axis=1)
    return np.minimum(pvalues, 1.0)


def tukey_critical(alpha: float, k: int, law: Floats) -> Floats:
    """Return the |t| at which `tukey_pvalues` is `alpha`."""
    from scipy.optimize.elementwise import find_root

    def excess(log: Floats, df: Floats) -> Floats:
        return alpha - tukey_pvalues(np.exp(log), k, df)

    distinct, position = np.unique(law, return_inverse=True)
    return np.exp(find_root(excess, (-10.0, 30.0), args=(distinct,)).x)[position]
