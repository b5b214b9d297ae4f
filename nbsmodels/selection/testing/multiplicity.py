"""Adjusting p-values for their number, those of blocks and of coefficients alike.

statsmodels has these rules too, and is their test oracle; importing it would slow every fit.
"""

import numpy as np

from nbsmodels.core.types import Floats

ADJUSTMENTS = ("bh", "by", "holm", "fdr_bh", "fdr_by", "bonferroni", "sidak", "holm-sidak")


def multipliers(n_tests: int, control: str, count: int | None = None) -> Floats:
    """Return the factor by which the i-th smallest p-value is held against alpha, up to `count`."""
    from scipy.special import digamma

    place = np.arange(1, 1 + (n_tests if count is None else count))
    if control in ("bonferroni", "sidak"):
        return np.full(len(place), float(n_tests))
    if control in ("holm", "holm-sidak"):
        return n_tests + 1.0 - place
    return n_tests / place * (digamma(n_tests + 1) + np.euler_gamma if control == "by" else 1.0)


def adjust_pvalues(pvalues: Floats, control: str, unseen: int = 0) -> Floats:
    """Return p-values adjusted by one of `ADJUSTMENTS`. NaN is no test, and stays NaN.

    Another `unseen` tests count with a p-value of 1.
    """
    control = control.removeprefix("fdr_")
    adjusted = np.full(pvalues.shape, np.nan)
    tested = np.flatnonzero(~np.isnan(pvalues))
    order = tested[np.argsort(pvalues.flat[tested], kind="stable")]
    ordered, factors = pvalues.flat[order], multipliers(len(order) + unseen, control, len(order))
    if control.endswith("sidak"):
        with np.errstate(divide="ignore"):
            scaled = -np.expm1(factors * np.log1p(-ordered))
    else:
        scaled = ordered * factors
    if control in ("bh", "by"):
        adjusted.flat[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    else:
        adjusted.flat[order] = np.maximum.accumulate(scaled)
    return np.minimum(adjusted, 1.0)


def cutoff(n_selected: int, n_tests: int, alpha: float, control: str) -> float:
    """Return the largest p-value that a block may have among `n_selected` blocks."""
    return float(alpha / multipliers(max(n_tests, 1), control)[max(n_selected, 1) - 1])
