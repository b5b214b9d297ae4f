"""Conditional re-scoring and forward selection for one response group."""

from __future__ import annotations

import numpy as np

from nbsmodels._types import Bools, Floats, Ints
from nbsmodels.runtime import Execution, stop_if_cancelled
from nbsmodels.selection.evidence import Evidence
from nbsmodels.selection.search.conditioning import Conditioned
from nbsmodels.selection.testing.block_tests import BlockTester
from nbsmodels.selection.testing.marginal_pass import Marginal
from nbsmodels.selection.verdicts import Verdicts

# The search starts from at most this many groups, filling at most this share of the df.
_START_GROUPS, _START_SHARE = 8, 0.7
# A failed test counts against a block only with this share of the df to spare, or if an effect
# of the block's marginal size would have shown at this many standard deviations.
_AMPLE_SHARE, _WOULD_SHOW = 0.25, 5.0
# A group with this share of the df is projected out through its subset, if the rest is idle.
_LARGE_SHARE, _IDLE_PVALUE = 1 / 3, 0.05
# The unselected groups hold signal together if their summed z is this many sds above zero.
_TOGETHER_Z = 4.0
# A search is complete if the pooled columns that it left out stay below this z (about 5 %).
_COMPLETE_Z = 1.65
# Below this many multiplications in a product, threads only contend for the interpreter.
_THREADED_FLOPS = 2e7


def search_execution(evidence: Evidence) -> Execution:
    """Return how to run the searches: on one thread where the products are small."""
    tester = evidence.tester
    is_small = 50 * tester.spans.design.x.values.size < _THREADED_FLOPS
    if is_small and tester.permutations is None and not tester.spans.wide.any():
        return evidence.execution.serial()
    return evidence.execution


class Search:
    """Add and drop covariate groups for response group j. Twins move as one."""

    def __init__(self, tester: BlockTester, marginal: Marginal, j: int) -> None:
        self.tester, self.spans, self.j = tester, tester.spans, j
        self.pvalue, self.z = marginal.pvalue[:, j], marginal.z[:, j]
        self.share = marginal.share[:, j]
        distinct = self.spans.twin == np.arange(len(self.z))
        self.groups = np.flatnonzero(distinct & ~np.isnan(self.pvalue))
        self._subsets: dict[int, Floats] = {}
        self._sparse: dict[int, bool] = {}

    def _basis(self, k: int) -> Floats:
        return self._subset(k) if self._is_sparse(k) else self.spans.basis(k)

    def _width(self, k: int) -> int:
        return self._subset(k).shape[1] if self._is_sparse(k) else int(self.spans.ranks[k])

    def _is_sparse(self, k: int) -> bool:
        """Tell whether a subset stands for group k: it is wide, or large and its rest is idle."""
        if self.spans.wide[k] or self.spans.ranks[k] <= _LARGE_SHARE * self.spans.df:
            return bool(self.spans.wide[k])
        if k not in self._sparse:
            left = self._given([k], by_subset=True).residuals
            self._sparse[k] = self.tester.test_group(k, left).pvalue > _IDLE_PVALUE
        return self._sparse[k]

    def _subset(self, k: int) -> Floats:
        if k not in self._subsets:
            self._subsets[k] = self.tester.subset_basis(k, self.spans.responses[self.j])
        return self._subsets[k]

    def _given(self, members: list[int], by_subset: bool = False) -> Conditioned:
        stop_if_cancelled()
        if by_subset:
            widths = [self._subset(k).shape[1] for k in members]
            return Conditioned(self.tester, self.j, members, widths, self._subset)
        return Conditioned(self.tester, self.j, members, [*map(self._width, members)], self._basis)

    def _best_first(self, groups: Ints) -> Ints:
        return groups[np.lexsort((-self.z[groups], self.pvalue[groups]))]

    def _verdicts(self, members: list[int] | Ints, found: Floats, ordered: bool) -> Verdicts:
        """Gather the outcome; `found` (K, 2 or more) has NaN where the marginal test stands."""
        step = np.zeros(len(self.z), dtype=np.intp)
        step[members] = np.arange(1, len(members) + 1)
        conditional, twin = ~np.isnan(found[:, 0]), self.spans.twin
        return Verdicts(
            step[twin] > 0,
            conditional[twin],
            np.where(conditional, found[:, 0], self.pvalue)[twin],
            np.where(conditional, found[:, 1], self.z)[twin],
            step[twin] * ordered,
        )

    def rescore(self, passed: Bools, keep_below: float, add_below: float) -> Verdicts:
        """Re-score every block with the other selected groups projected out.

        A group that `passed` the marginal rule needs a p-value of at most `keep_below`, and any
        other at most `add_below`. Where the rows cannot decide, the marginal verdict stands.
        """
        candidates = self._best_first(self.groups[passed[self.groups]])
        found = np.full((len(self.z), 3), np.nan)
        if not len(candidates):
            return self._verdicts([], found, ordered=False)
        limit = np.where(passed, keep_below, add_below)
        given, undecided = self._decide(candidates, limit, found)
        if undecided and keep_below > add_below:
            # Chance entries may be what used up the rows. A stricter search stands if it is
            # complete: if the groups that it left out show nothing even when taken together.
            again = found.copy()
            strict, still_undecided = self._decide(
                candidates, np.full_like(limit, add_below), again
            )
            if strict.pooled_z(np.setdiff1d(candidates, strict.members)) < _COMPLETE_Z:
                given, undecided, found = strict, still_undecided, again
        kept, left = [*given.members, *undecided], given.residuals.df
        if undecided and sum(map(self._width, candidates)) >= self.spans.df > 2 * left:
            # The search ran out of rows, not of signal: its few members would be arbitrary.
            kept, found[:] = list(candidates), np.nan
        kept = [k for k in kept if not np.isnan(found[k, 0]) or self.pvalue[k] <= limit[k]]
        return self._verdicts(kept, found, ordered=False)

    def _decide(
        self, candidates: Ints, limit: Floats, found: Floats
    ) -> tuple[Conditioned, list[int]]:
        """Return the settled model, and the candidates that it could not judge."""
        any_large = (self.spans.ranks[candidates] > _LARGE_SHARE * self.spans.df).any()
        leading = candidates[: 1 if any_large else _START_GROUPS]
        fits = np.cumsum([*map(self._width, leading)]) <= _START_SHARE * self.spans.df
        given = self._settle(list(leading[: max(fits.sum(), 1)]), candidates, limit, found)
        if self._hides_signal(given, found):
            everything = self._given(list(self.groups))
            start = [k for k in self.groups.tolist() if everything.test(k).pvalue <= limit[k]]
            given = self._settle(sorted({*start, *given.members}), candidates, limit, found)
        outside = np.setdiff1d(candidates, given.members)
        undecided = [k for k in outside if not self._is_decisive(k, given, found[k])]
        found[undecided] = np.nan
        return given, undecided

    def _hides_signal(self, given: Conditioned, found: Floats) -> bool:
        """Tell whether many weak groups mask each other, and all groups fit in one model."""
        z = found[np.setdiff1d(self.groups, given.members), 1]
        fits = self.spans.ranks[self.groups].sum() <= _START_SHARE * self.spans.df
        return bool(fits and np.nansum(z) > _TOGETHER_Z * np.sqrt(len(z)))

    def _settle(
        self, members: list[int], candidates: Ints, limit: Floats, found: Floats
    ) -> Conditioned:
        """Drop while any member fails, add while any other passes, until neither happens.

        The last tests are left in `found`. No set is entered twice by an addition, and drops
        shrink the set, so this ends.
        """
        seen, adding = set(), False
        while True:
            given = self._given(members)
            seen.add(frozenset(members))
            weak = None if adding else self._first_to_drop(given, limit)
            entering = None
            if weak is None:
                entering = self._next_to_add(given, candidates, limit, found, seen)
                if entering is None and adding:
                    weak = self._first_to_drop(given, limit)
            if weak is None and entering is None:
                for k in members:
                    found[k] = given.test(k)[:3]
                return given
            adding = entering is not None
            members = [k for k in (*members, entering) if k is not None and k != weak]
            del given  # or two of them would be in memory at once

    def _next_to_add(
        self,
        given: Conditioned,
        candidates: Ints,
        limit: Floats,
        found: Floats,
        seen: set[frozenset[int]],
    ) -> int | None:
        """Look among the candidates first: the other groups are many, and rarely enter."""
        found[:] = np.nan
        for groups in (candidates, np.setdiff1d(self.groups, candidates)):
            pool = np.setdiff1d(groups, given.members)
            found[pool] = given.scan(pool)
            if (entering := self._first_to_add(given, pool, limit, found, seen)) is not None:
                return entering
        return None

    def _first_to_drop(self, given: Conditioned, limit: Floats) -> int | None:
        # Groups that the others span go last, widest first, so the smallest explanation stays.
        ranks = self.spans.ranks
        ordered = sorted(
            given.weakest_first(), key=lambda k: 0 if given.own_rank(k) else 1 / ranks[k]
        )
        return next((k for k in ordered if given.test(k).pvalue > limit[k]), None)

    def _first_to_add(
        self,
        given: Conditioned,
        pool: Ints,
        limit: Floats,
        found: Floats,
        seen: set[frozenset[int]],
    ) -> int | None:
        promising = pool[found[pool, 0] <= limit[pool]]
        for k in promising[np.lexsort((-found[promising, 1], found[promising, 0]))]:
            found[k] = given.test(k)[:3]
            if found[k, 0] <= limit[k] and frozenset((*given.members, k)) not in seen:
                return int(k)
        return None

    def _is_decisive(self, k: int, given: Conditioned, test: Floats) -> bool:
        """Tell whether candidate k's failed test is evidence, and not a mere lack of rows."""
        df, left, rank = self.spans.df, given.residuals.df, self._width(k)
        if np.isnan(test[0]) or self.spans.wide[k]:
            return not np.isnan(test[0])
        if left - rank >= _AMPLE_SHARE * df or not given.members:
            return True
        effect = (self.share[k] * df - rank) / (df - rank) * self.spans.responses[self.j].total
        return bool(effect * (left - rank) / df >= _WOULD_SHOW * test[2] * given.residuals.total)

    def forward(self, add_below: float, max_groups: int) -> Verdicts:
        """Add the group with the strongest conditional evidence until none is left or fits."""
        found, limit = np.full((len(self.z), 3), np.nan), np.full(len(self.z), add_below)
        first = self._best_first(self.groups)[:1]
        members = [int(k) for k in first if self.pvalue[k] <= add_below]
        while members:
            given, pool = self._given(members), np.setdiff1d(self.groups, members)
            waiting = pool[(self.pvalue[pool] <= add_below) & ~self.spans.wide[pool]]
            if (self.spans.ranks[waiting] >= given.residuals.df).any():
                # Whole members leave no room to test the rest, so their leading columns stand in.
                given = self._given(members, by_subset=True)
            found[pool] = given.scan(pool)
            entering = self._first_to_add(given, pool, limit, found, set())
            if entering is None or len(members) >= max_groups:
                break
            members.append(entering)
        return self._verdicts(members, found, ordered=True)
