"""Testing one block on its own, through subsets where its covariate group is wide."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.selection.testing.group_spans import GroupSpans, paper_score
from nbsmodels.selection.testing.null import Residuals, null_law
from nbsmodels.selection.testing.permutation import Permutations
from nbsmodels.solvers.projection import decompose, project_out
from nbsmodels.solvers.subsets import leading_rows

# Each half must keep this many degrees of freedom for a subset to be scored on it.
MIN_HALF_DF = 5
_N_SPLITS = 2
# A residual this small, against the responses' own sum of squares, is rounding error.
_EXPLAINED = 1e-20


class Test(NamedTuple):
    """One block's test. A NaN p-value means that no test was possible."""

    pvalue: float = np.nan
    z: float = np.nan
    score: float = np.nan


@dataclass(frozen=True, eq=False)
class BlockTester:
    """The null law and the subset rule of one selection.

    Attributes
    ----------
    spans : GroupSpans
    permutations : Permutations or None
        None for p-values from the closed-form moments.
    screen : {"lasso", "sis"}
    seed : int
    """

    spans: GroupSpans
    permutations: Permutations | None
    screen: str
    seed: int

    def test_group(self, k: int, residuals: Residuals) -> Test:
        """Test group k on its own."""
        whole = _test(self.spans.basis(k), residuals, self.permutations)
        return self._with_subsets(k, residuals, whole) if self.spans.wide[k] else whole

    def _subset_size(self, df: int) -> int:
        return max(min(df // 4, round(self.spans.design.nobs**0.5)), 2)

    @cached_property
    def _halves(self) -> list[tuple[Ints, Ints]]:
        n = self.spans.design.nobs
        rng = np.random.default_rng([self.seed, 1])
        orders = [rng.permutation(n) for _ in range(_N_SPLITS)]
        return [(np.sort(order[: n // 2]), np.sort(order[n // 2 :])) for order in orders]

    def _with_subsets(self, k: int, residuals: Residuals, whole: Test) -> Test:
        """Choose a subset on one half of the rows and test it on the other, both ways round."""
        x, tests = self.spans.columns(k), [whole]
        for halves in self._halves:
            parts = [_restrict(x, residuals, rows) for rows in halves]
            if min(part.df for _, part in parts) < MIN_HALF_DF:
                continue
            for choosing, scoring in ((0, 1), (1, 0)):
                (x_choose, y_choose), (x_score, y_score) = parts[choosing], parts[scoring]
                size = self._subset_size(y_score.df)
                rows = leading_rows(x_choose, y_choose.values, size, self.screen)
                scheme = self.permutations and self.permutations.take(halves[scoring])
                tests.append(_test(decompose(x_score[:, rows]).basis, y_score, scheme))
        return _combine(tests, whole)


def _restrict(x: Floats, residuals: Residuals, rows: Ints) -> tuple[Floats, Residuals]:
    """Project the nuisance out within `rows` alone, so that the halves stay independent."""
    nuisance = decompose(np.sqrt(len(x)) * residuals.nuisance[rows]).basis
    part = Residuals(project_out(nuisance, residuals.values[rows]), nuisance)
    return project_out(nuisance, x[rows]), part


def _test(basis: Floats, residuals: Residuals, scheme: Permutations | None) -> Test:
    (n, rank), df = basis.shape, residuals.df
    if not 0 < rank < df:
        return Test()
    if residuals.total <= _EXPLAINED * residuals.values.size:
        return Test(1.0, 0.0)
    share = np.array(min(residuals.share_in(basis), 1.0))
    law = null_law(residuals.sums_of(basis)[None], residuals.sums[None], np.array([rank]), n, df)
    pvalue = law.pvalue(share) if scheme is None else scheme.pvalues([basis], residuals)
    return Test(pvalue.item(), law.z(share).item(), float(paper_score(share, rank, df)))


def _combine(tests: Sequence[Test], whole: Test) -> Test:
    """Join several tests of one block by Simes' rule."""
    done = np.array([test for test in tests if not np.isnan(test.pvalue)])
    if not len(done):
        return Test()
    pvalue = (np.sort(done[:, 0]) * len(done) / np.arange(1, len(done) + 1)).min()
    scores = done[~np.isnan(done[:, 2]), 2]
    held_out = np.median(scores) if len(scores) else np.nan
    score = held_out if np.isnan(whole.score) else whole.score
    return Test(float(pvalue), done[:, 1].max(), float(score))
