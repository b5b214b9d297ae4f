"""Testing the blocks of wide covariate groups, each on its own and through subsets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nbsmodels.core.constants import HALVINGS, LEAST_HALF_DF
from nbsmodels.core.types import Floats, Ints
from nbsmodels.runtime.tasks import stop_if_cancelled
from nbsmodels.selection.testing.group_spans import GroupSpans, paper_score
from nbsmodels.selection.testing.multiplicity import adjust_pvalues
from nbsmodels.selection.testing.null import Residuals, null_law
from nbsmodels.selection.testing.permutation import Permutations
from nbsmodels.solvers.projection import decompose, project_out
from nbsmodels.solvers.subsets import leading_rows

# A residual this small, against the responses' own sum of squares, is rounding error.
_EXPLAINED = 1e-20


@dataclass(frozen=True, eq=False)
class BlockTester:
    """The null law and the subset rule of one selection."""

    spans: GroupSpans
    permutations: Permutations | None  # None for p-values from the closed-form moments
    screen: str  # "lasso" or "sis"
    seed: int

    def test_wide(self, groups: Ints, residuals: Residuals) -> Floats:
        """Return the p-values, z and scores (3, g) of wide groups; NaN where there is no test.

        Beside the whole group, a subset is chosen on one half of the rows and tested on the other,
        both ways round.
        """
        tests = [_test([self.spans.basis(k) for k in groups], residuals, self.permutations)]
        for rows in self._halves:
            halves = [(half, _restrict(residuals, half)) for half in rows]
            if min(part.df for _, part in halves) < LEAST_HALF_DF:
                continue
            bases = zip(*(self._subset_bases(k, halves) for k in groups), strict=True)
            for (half, part), own in zip(halves, bases, strict=True):
                tests.append(_test(own, part, self.permutations and self.permutations.take(half)))
        return np.transpose([_combine(*block) for block in np.transpose(tests, (2, 1, 0))])

    def _subset_size(self, df: int) -> int:
        return max(min(df // 4, round(self.spans.design.nobs**0.5)), 2)

    @cached_property
    def _halves(self) -> list[tuple[Ints, Ints]]:
        n = self.spans.design.nobs
        rng = np.random.default_rng([self.seed, 1])
        orders = [rng.permutation(n) for _ in range(HALVINGS)]
        return [(np.sort(order[: n // 2]), np.sort(order[n // 2 :])) for order in orders]

    def _subset_bases(self, k: int, halves: list[tuple[Ints, Residuals]]) -> list[Floats]:
        """Return, on each half, a basis of the columns that the other half chooses."""
        stop_if_cancelled()
        x, bases = self.spans.columns(k), []
        sides = [(project_out(part.nuisance, x[rows]), part) for rows, part in halves]
        for (x_score, y_score), (x_choose, y_choose) in (sides, sides[::-1]):
            size = self._subset_size(y_score.df)
            chosen = leading_rows(x_choose, y_choose.values, size, self.screen)
            bases.append(decompose(x_score[:, chosen]).basis)
        return bases


def _restrict(residuals: Residuals, rows: Ints) -> Residuals:
    """Project the nuisance out within `rows` alone, so that the halves stay independent."""
    nuisance = decompose(np.sqrt(len(residuals.values)) * residuals.nuisance[rows]).basis
    return Residuals(project_out(nuisance, residuals.values[rows]), nuisance)


def _test(bases: Sequence[Floats], residuals: Residuals, scheme: Permutations | None) -> Floats:
    ranks, df = np.array([basis.shape[1] for basis in bases]), residuals.df
    tests, testable = np.full((3, len(bases)), np.nan), np.flatnonzero((ranks > 0) & (ranks < df))
    if residuals.total <= _EXPLAINED * residuals.values.size:
        tests[:2, testable] = [[1.0], [0.0]]
    elif len(testable):
        bases, ranks = [bases[i] for i in testable.tolist()], ranks[testable]
        share = np.minimum([[residuals.share_in(basis)] for basis in bases], 1.0)
        sums = np.array([residuals.sums_of(basis) for basis in bases])
        law = null_law(sums, residuals.sums[None], ranks, len(residuals.values), df)
        pvalue = law.pvalue(share)[:, 0] if scheme is None else scheme.pvalues(bases, residuals)
        tests[:, testable] = pvalue, law.z(share)[:, 0], paper_score(share[:, 0], ranks, df)
    return tests


def _combine(pvalues: Floats, z: Floats, scores: Floats) -> tuple[float, float, float]:
    """Join several tests of one block by Simes' rule; the first is the whole group's."""
    done, held_out = ~np.isnan(pvalues), scores[~np.isnan(scores)]
    if not done.any():
        return np.nan, np.nan, np.nan
    pvalue = adjust_pvalues(pvalues[done], "bh").min()
    score = np.median(held_out) if np.isnan(scores[0]) and len(held_out) else scores[0]
    return pvalue, z[done].max(), float(score)
