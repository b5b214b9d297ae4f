"""Rows that come in strata, in clusters or in time: what is removed, and how they are filtered.

The filters only bring the rows near independence, for power and for the mixed model's sake. The
level of the tests rests on flipping whole clusters, or whole runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.design.random_terms import coarsest_units
from nbsmodels.mixed.random.covariance import RowWhitener
from nbsmodels.selection.options import SelectOptions
from nbsmodels.solvers.leverage import cluster_sums


def fixed_effects(options: SelectOptions, n: int) -> Floats:
    """Return columns (n, f) of length about 1, whose effects are removed from both sides."""
    parts = [np.empty((n, 0))]
    if options.strata is not None:
        indicators = np.equal.outer(options.strata, np.unique(options.strata))
        parts.append(indicators / np.sqrt(indicators.sum(axis=0)))
    if options.run_length is not None:
        # No run is long enough to hold a trend; but each term of one ties the runs together.
        terms = n // options.run_length // constants.RUNS_PER_TREND_TERM
        degree = np.clip(terms, 1, constants.TREND_DEGREE)
        trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), int(degree))
        parts.append(trend[:, 1:] / np.sqrt(n))
    return np.hstack(parts)


def cluster_roles(clusters: Ints | None) -> tuple[Ints | None, Ints | None]:
    """Return the independent clusters; if two kinds are crossed, the finer and the coarser."""
    if clusters is None:
        return None, None
    coarse, *finer = sorted(clusters.T, key=lambda codes: len(np.unique(codes)))
    if not finer or len(np.unique(clusters, axis=0)) == len(np.unique(finer[0])):
        return coarse, None
    return finer[0], coarse


def ways_to_flip(options: SelectOptions) -> list[SelectOptions]:
    """Return the options as they are; for crossed clusters, one for each kind and for both."""
    if options.clusters is None or cluster_roles(options.clusters)[1] is None:
        return [options]
    cells = np.unique(options.clusters, axis=0, return_inverse=True)[1].ravel()
    return [replace(options, clusters=codes[:, None]) for codes in (*options.clusters.T, cells)]


def crossed_pvalues(each: Sequence[Floats]) -> Floats:
    """Join the p-values of the `ways_to_flip`.

    The two kinds' variances add up, less that of their intersections, as in two-way clustered
    errors. Each is the estimate's square over z². No p-value is below either kind's own.
    """
    from scipy.special import chdtrc, chdtri

    if len(each) == 1:
        return each[0]
    first, second, both = 1 / np.maximum(chdtri(1, np.clip(each, 1e-300, 1)), 1e-12)
    return chdtrc(1, 1 / np.maximum(first + second - both, np.maximum(first, second)))


def independent_units(options: SelectOptions, design: Design) -> Ints | None:
    """Label the sets of rows that are taken as independent of each other; None for single rows."""
    if options.run_length is not None:
        return long_runs(options.run_length, design.nobs)
    return coarsest_units(design.random) if design.random else cluster_roles(options.clusters)[0]


def long_runs(least: int, n: int) -> Ints:
    """Label runs of a series that are long enough for their sums to be nearly independent."""
    return np.arange(n) // max(least, int(np.sqrt(n)))


def cluster_correlation(clusters: Ints, y: Floats) -> float:
    """Return the correlation of adjusted responses (n, q) within clusters."""
    y = y / np.sqrt(np.maximum(np.einsum("ij,ij->j", y, y), 1e-300) * y.shape[1])
    counts = np.unique(clusters, return_counts=True)[1]
    pairs = (np.square(cluster_sums(y, clusters)) - cluster_sums(y**2, clusters)).sum(axis=1)
    # Each cluster counts by its rows, not by its pairs, or the largest would decide alone.
    several = counts > 1
    covariance = (pairs[several] / (counts[several] - 1)).sum() / max(counts[several].sum(), 1)
    return float(np.clip(covariance * len(y), 0.0, constants.MOST_ROW_CORRELATION))


def less_cluster_means(values: Floats, clusters: Ints) -> Floats:
    """Return how columns (n, c) vary within the clusters."""
    _, codes, counts = np.unique(clusters, return_inverse=True, return_counts=True)
    return values - (cluster_sums(values, clusters) / counts[:, None])[codes]


def has_two_effects(x: Floats, clusters: Ints) -> bool:
    """Tell whether a group's columns (n, c) vary both within the clusters and between them."""
    within, total = np.square(less_cluster_means(x, clusters)).sum(), np.square(x).sum()
    return bool(max(within, total - within) < constants.SAME_EFFECT * total)


def by_cluster_covariance(clusters: Ints, correlation: float, power: float, x: Floats) -> Floats:
    """Multiply columns (n, c) by a `power` of the covariance that this correlation implies."""
    _, codes, counts = np.unique(clusters, return_inverse=True, return_counts=True)
    added = ((1 + counts * correlation / (1 - correlation)) ** power - 1) / counts
    return x + (added[:, None] * cluster_sums(x, clusters))[codes]


@dataclass(frozen=True, eq=False)
class RowFilter:
    """What makes rows uncorrelated and equally noisy.

    Each row loses a part of its cluster's mean, or of the row before (Prais and Winsten, 1954); or
    the random terms are whitened. Then it is multiplied by its `scale`.
    """

    correlation: float = 0.0
    whitener: RowWhitener | None = None
    clusters: Ints | None = None
    scale: Floats | None = None

    @property
    def is_identity(self) -> bool:
        """Whether the rows stay as they are."""
        return not self.correlation and self.whitener is None and self.scale is None

    def __call__(self, values: Floats) -> Floats:
        """Filter columns (n, c)."""
        if self.whitener is not None:
            return self._scaled(self.whitener(values[:, None])[:, 0])
        return self._scaled(self._decorrelated(values, slice(1, None), slice(-1)))

    def transposed(self, values: Floats) -> Floats:
        """Multiply columns (n, c) by the filter's transpose."""
        if self.whitener is not None:
            return self.whitener.transposed(self._scaled(values)[:, None])[:, 0]
        return self._decorrelated(self._scaled(values), slice(-1), slice(1, None))

    def _scaled(self, values: Floats) -> Floats:
        return values if self.scale is None else values * self.scale[:, None]

    def _decorrelated(self, values: Floats, rows: slice, neighbours: slice) -> Floats:
        if not self.correlation:
            return values
        if self.clusters is not None:
            return by_cluster_covariance(self.clusters, self.correlation, -0.5, values)
        filtered = np.array(values)
        filtered[0] *= np.sqrt(1 - self.correlation**2)
        filtered[rows] -= self.correlation * values[neighbours]
        return filtered
