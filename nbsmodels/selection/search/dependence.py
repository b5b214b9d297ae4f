"""Rows that come in strata, in clusters or in time: what is removed, and how they are filtered.

The filters only bring the rows near independence, for power and for the mixed model's sake. The
level of the tests rests on flipping whole clusters, or whole runs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.selection.options import SelectOptions

Filter = Callable[[Floats], Floats]

_TREND_DEGREE, _RUNS_PER_TERM = 3, 10
_MOST_CORRELATION, _ROUNDING = 0.99, 0.1


def fixed_effects(options: SelectOptions, n: int) -> Floats:
    """Return columns (n, f) of length about 1, whose effects are removed from both sides."""
    parts = [np.empty((n, 0))]
    for codes in (options.strata, cluster_roles(options.clusters)[1]):
        if codes is not None:
            indicators = np.equal.outer(codes, np.unique(codes))
            parts.append(indicators / np.sqrt(indicators.sum(axis=0)))
    if options.run_length is not None:
        # No run is long enough to hold a trend; but each term of one ties the runs together.
        degree = np.clip(n // options.run_length // _RUNS_PER_TERM, 1, _TREND_DEGREE)
        trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), int(degree))
        parts.append(trend[:, 1:] / np.sqrt(n))
    return np.hstack(parts)


def cluster_roles(clusters: Ints | None) -> tuple[Ints | None, Ints | None]:
    """Return the clusters that flip, and those of a second, crossed kind that are removed."""
    if clusters is None:
        return None, None
    coarse, *finer = sorted(clusters.T, key=lambda codes: len(np.unique(codes)))
    if not finer or len(np.unique(clusters, axis=0)) == len(np.unique(finer[0])):
        return coarse, None
    return finer[0], coarse


def row_correlation(options: SelectOptions, y: Floats) -> float:
    """Return the correlation of adjusted responses within clusters, or from row to row.

    It is rounded, so that response groups can share a filter and the axes that go with it.
    """
    y = y / np.sqrt(np.einsum("ij,ij->j", y, y) * y.shape[1])
    if (clusters := cluster_roles(options.clusters)[0]) is None:
        correlation = float(np.vdot(y[1:], y[:-1]))
    else:
        _, counts, members = _membership(clusters)
        pairs = np.square(members @ y).sum(axis=1) - members @ np.square(y).sum(axis=1)
        # Each cluster counts by its rows, not by its pairs, or the largest would decide alone.
        several = counts > 1
        covariance = (pairs[several] / (counts[several] - 1)).sum() / max(counts[several].sum(), 1)
        correlation = max(covariance * len(y), 0.0)
    angle = np.arctanh(np.clip(correlation, -_MOST_CORRELATION, _MOST_CORRELATION))
    return float(np.tanh(np.round(angle / _ROUNDING) * _ROUNDING))


def row_filter(options: SelectOptions, correlation: float) -> Filter:
    """Return what makes rows of this correlation uncorrelated.

    Each row loses a part of its cluster's mean, or of the row before (Prais and Winsten, 1954).
    """
    if (clusters := cluster_roles(options.clusters)[0]) is None:
        return lambda values: np.vstack(
            [values[:1] * np.sqrt(1 - correlation**2), values[1:] - correlation * values[:-1]]
        )
    codes, counts, members = _membership(clusters)
    part = (1 - np.sqrt((1 - correlation) / (1 + (counts - 1) * correlation))) / counts
    return lambda values: values - (part[:, None] * (members @ values))[codes]


def _membership(clusters: Ints) -> tuple[Ints, Ints, Any]:
    from scipy.sparse import csr_array

    _, codes, counts = np.unique(clusters, return_inverse=True, return_counts=True)
    return codes, counts, csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
