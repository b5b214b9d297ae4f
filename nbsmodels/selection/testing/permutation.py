"""Monte Carlo permutation p-values, free or within strata."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.runtime.tasks import stop_if_cancelled
from nbsmodels.selection.testing.group_spans import segment_sums
from nbsmodels.selection.testing.null import Residuals

_BATCH_ENTRIES = 500_000


@dataclass(frozen=True, eq=False)
class Permutations:
    """A seeded scheme for reordering rows."""

    count: int
    seed: int
    strata: Ints | None = None  # Rows move only within their stratum

    def take(self, rows: Ints) -> Permutations:
        """Return the scheme for some of the rows."""
        return self if self.strata is None else replace(self, strata=self.strata[rows])

    def draw(self, rng: np.random.Generator, n: int, size: int) -> Ints:
        """Return `size` orders of n rows."""
        strata = np.zeros(n) if self.strata is None else self.strata
        orders = np.empty((size, n), dtype=np.intp)
        orders[:, np.argsort(strata, kind="stable")] = np.argsort(strata + rng.random((size, n)))
        return orders

    def pvalues(self, bases: Sequence[Floats], residuals: Residuals) -> Floats:
        """Return (1 + hits)/(1 + count) for each basis, orthogonal to the nuisance.

        Residuals are permuted and projected again (Freedman and Lane, 1983), which is exact
        where the nuisance is the intercept, or is constant within strata.
        """
        (n, q), ranks = residuals.values.shape, np.array([basis.shape[1] for basis in bases])
        stacked = np.hstack([*bases, residuals.nuisance]).T
        lengths = np.append(ranks, residuals.nuisance.shape[1])
        observed = np.array([residuals.share_in(basis) for basis in bases])[:, None]
        rng, hits = np.random.default_rng(self.seed), np.zeros(len(bases))
        step = max(_BATCH_ENTRIES // (q * max(n, len(stacked))), 1)
        for done in range(0, self.count, step):
            stop_if_cancelled()
            size = min(step, self.count - done)
            permuted = residuals.values[self.draw(rng, n, size).T].reshape(n, size * q)
            product = (stacked @ permuted).reshape(-1, size, q)
            squares = segment_sums(np.einsum("rbq,rbq->rb", product, product), lengths)
            # The margin counts ties as hits despite rounding.
            hits += (squares[:-1] >= (observed - 1e-10) * (residuals.total - squares[-1])).sum(1)
        return (1 + hits) / (1 + self.count)
