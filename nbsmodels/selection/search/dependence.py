"""Rows that come in strata, in clusters or in time: what is removed, and how they are filtered.

The filters only bring the rows near independence, for power and for the mixed model's sake. The
level of the tests rests on flipping whole clusters, or whole runs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nbsmodels import constants
from nbsmodels._types import Floats, Ints
from nbsmodels.selection.options import SelectOptions


def fixed_effects(options: SelectOptions, n: int) -> Floats:
    """Return columns (n, f) of length about 1, whose effects are removed from both sides."""
    parts = [np.empty((n, 0))]
    for codes in (options.strata, cluster_roles(options.clusters)[1]):
        if codes is not None:
            indicators = np.equal.outer(codes, np.unique(codes))
            parts.append(indicators / np.sqrt(indicators.sum(axis=0)))
    if options.run_length is not None:
        # No run is long enough to hold a trend; but each term of one ties the runs together.
        terms = n // options.run_length // constants.RUNS_PER_TREND_TERM
        degree = np.clip(terms, 1, constants.TREND_DEGREE)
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


def independent_units(options: SelectOptions, n: int) -> Ints | None:
    """Label the sets of rows that are taken as independent of each other; None for single rows."""
    if options.run_length is None:
        return cluster_roles(options.clusters)[0]
    return long_runs(options.run_length, n)


def long_runs(least: int, n: int) -> Ints:
    """Label runs of a series that are long enough for their sums to be nearly independent."""
    return np.arange(n) // max(least, int(np.sqrt(n)))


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
    most, step = constants.MOST_ROW_CORRELATION, constants.ROW_CORRELATION_STEP
    return float(np.tanh(np.round(np.arctanh(np.clip(correlation, -most, most)) / step) * step))


@dataclass(frozen=True, eq=False)
class RowFilter:
    """What makes rows uncorrelated and equally noisy.

    Each row loses a part of its cluster's mean, or of the row before (Prais and Winsten, 1954).
    Then it is multiplied by its `scale`.
    """

    clusters: Ints | None = None
    correlation: float = 0.0
    scale: Floats | None = None

    @property
    def is_identity(self) -> bool:
        """Whether the rows stay as they are."""
        return not self.correlation and self.scale is None

    def __call__(self, values: Floats) -> Floats:
        """Filter columns (n, c)."""
        return self._scaled(self._decorrelated(values, slice(1, None), slice(-1)))

    def transposed(self, values: Floats) -> Floats:
        """Multiply columns (n, c) by the filter's transpose."""
        return self._decorrelated(self._scaled(values), slice(-1), slice(1, None))

    def _scaled(self, values: Floats) -> Floats:
        return values if self.scale is None else values * self.scale[:, None]

    def _decorrelated(self, values: Floats, rows: slice, neighbours: slice) -> Floats:
        if not (correlation := self.correlation):
            return values
        if self.clusters is None:
            filtered = np.array(values)
            filtered[0] *= np.sqrt(1 - correlation**2)
            filtered[rows] -= correlation * values[neighbours]
            return filtered
        codes, counts, members = self._membership
        part = (1 - np.sqrt((1 - correlation) / (1 + (counts - 1) * correlation))) / counts
        return values - (part[:, None] * (members @ values))[codes]

    @cached_property
    def _membership(self) -> tuple[Ints, Ints, Any]:
        assert self.clusters is not None
        return _membership(self.clusters)


def _membership(clusters: Ints) -> tuple[Ints, Ints, Any]:
    from scipy.sparse import csr_array

    _, codes, counts = np.unique(clusters, return_inverse=True, return_counts=True)
    return codes, counts, csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
