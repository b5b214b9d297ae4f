"""Rows that come in strata, in clusters or in time: what is removed, and how they are filtered.

The filters only bring the rows near independence, for power and for the mixed model's sake. The
level of the tests rests on flipping whole clusters, or whole runs.
"""

from collections.abc import Callable

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.selection.options import SelectOptions

Filter = Callable[[Floats], Floats]

_TREND_DEGREE = 3
_MOST_CORRELATION = 0.99


def fixed_effects(options: SelectOptions, n: int) -> Floats:
    """Return columns (n, f) of length about 1, whose effects are removed from both sides."""
    parts = [np.empty((n, 0))]
    for codes in (options.strata, cluster_roles(options.clusters)[1]):
        if codes is not None:
            indicators = np.equal.outer(codes, np.unique(codes))
            parts.append(indicators / np.sqrt(indicators.sum(axis=0)))
    if options.run_length is not None:
        # No run is long enough to hold a trend.
        trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), _TREND_DEGREE)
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


def row_filter(options: SelectOptions, y: Floats) -> Filter | None:
    """Return what makes the rows of adjusted responses like `y` nearly uncorrelated."""
    clusters = cluster_roles(options.clusters)[0]
    sizes = np.sqrt(np.einsum("ij,ij->j", y, y))
    y = y[:, sizes > 1e-9] / sizes[sizes > 1e-9]
    if not y.size:
        return None
    if clusters is not None:
        return _within_clusters(np.unique(clusters, return_inverse=True)[1], y)
    return None if options.run_length is None else _in_time(y)


def _within_clusters(codes: Ints, y: Floats) -> Filter:
    """Take from each row a part of its cluster's mean, as a random intercept implies."""
    from scipy.sparse import csr_array

    counts = np.bincount(codes)
    members = csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    # Each cluster counts by its rows, not by its pairs, or the largest would decide alone.
    pairs = np.square(members @ y).sum(axis=1) - members @ np.square(y).sum(axis=1)
    several = counts > 1
    covariance = (pairs[several] / (counts[several] - 1)).sum() / max(counts[several].sum(), 1)
    correlation = np.clip(covariance * len(y) / y.shape[1], 0, _MOST_CORRELATION)
    part = (1 - np.sqrt((1 - correlation) / (1 + (counts - 1) * correlation))) / counts
    return lambda values: values - (part[:, None] * (members @ values))[codes]


def _in_time(y: Floats) -> Filter:
    """Take from each row what the one before predicts (Prais and Winsten, 1954)."""
    lagged = np.vdot(y[1:], y[:-1]) / y.shape[1]
    correlation = np.clip(lagged, -_MOST_CORRELATION, _MOST_CORRELATION)
    return lambda values: np.vstack(
        [values[:1] * np.sqrt(1 - correlation**2), values[1:] - correlation * values[:-1]]
    )
