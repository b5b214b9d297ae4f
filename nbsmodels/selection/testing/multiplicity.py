"""Rules that turn p-values or scores into a set of blocks."""

import numpy as np

from nbsmodels._types import Bools, Floats

CONTROL_NAMES = {"bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli", "holm": "Holm"}


def _multipliers(n_tests: int, control: str) -> Floats:
    """Return the factor by which the i-th smallest p-value is held against alpha."""
    place = np.arange(1, n_tests + 1)
    if control == "holm":
        return n_tests + 1.0 - place
    return n_tests / place * (np.sum(1 / place) if control == "by" else 1.0)


def adjust_pvalues(pvalues: Floats, control: str) -> Floats:
    """Return adjusted p-values of the same shape. NaN is no test, and stays NaN."""
    adjusted = np.full(pvalues.shape, np.nan)
    tested = np.flatnonzero(~np.isnan(pvalues))
    order = tested[np.argsort(pvalues.flat[tested], kind="stable")]
    scaled = pvalues.flat[order] * _multipliers(len(order), control)
    if control == "holm":
        adjusted.flat[order] = np.maximum.accumulate(scaled)
    else:
        adjusted.flat[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return np.minimum(adjusted, 1.0)


def cutoff(n_selected: int, n_tests: int, alpha: float, control: str) -> float:
    """Return the largest p-value that a block may have among `n_selected` blocks."""
    return float(alpha / _multipliers(max(n_tests, 1), control)[max(n_selected, 1) - 1])


def mirror_threshold(scores: Floats, alpha: float) -> float | None:
    """Return the threshold of the paper's Algorithm 1, or None where it selects nothing.

    It is the smallest score c in (0, 1) with #{score < 2c/(c - 1)} ≤ alpha #{score > c}.
    """
    ordered = np.sort(scores[~np.isnan(scores)])
    candidates = ordered[(ordered > 0) & (ordered < 1)]
    above = len(ordered) - np.searchsorted(ordered, candidates, side="right")
    mirrored = np.searchsorted(ordered, 2 * candidates / (candidates - 1), side="left")
    passes: Bools = (above > 0) & (mirrored / np.maximum(above, 1) <= alpha)
    return float(candidates[passes.argmax()]) if passes.any() else None
