"""One response group given a set of covariate groups: what each other group adds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.selection.testing.block_tests import BlockTester, Test, is_explained, residual_basis
from nbsmodels.selection.testing.moments import rotation_moments
from nbsmodels.selection.testing.null import Residuals, null_law
from nbsmodels.solvers.projection import decompose, project_out

# A Cholesky pivot below this signals overlap, which the careful route then measures.
_OVERLAP = 1e-5


class Conditioned:
    """Response group j with the groups `members` projected out.

    `basis_of` gives a member's basis: its own, or its subset's. `widths` are their ranks.
    """

    def __init__(
        self,
        tester: BlockTester,
        j: int,
        members: Sequence[int],
        widths: Sequence[int],
        basis_of: Callable[[int], Floats],
    ) -> None:
        self.tester, self.spans, self.members = tester, tester.spans, tuple(members)
        start = self.spans.responses[j]
        n, self._owner = len(start.values), np.repeat(members, widths)
        stacked = np.empty((n, sum(widths)), order="F")
        for k, stop, width in zip(members, np.cumsum(widths), widths, strict=True):
            # At the scale of standardised columns, which is what `decompose` expects.
            np.multiply(basis_of(k), np.sqrt(n), out=stacked[:, stop - width : stop])
        span = decompose(stacked)
        del stacked
        nuisance = np.hstack([start.nuisance, span.basis])
        self._span = replace(span, basis=nuisance[:, start.nuisance.shape[1] :])
        self._effects = span.basis.T @ start.values
        self.residuals = Residuals(project_out(span.basis, start.values), nuisance)
        self._tests: dict[int, Test] = {}

    @cached_property
    def _own_directions(self) -> dict[int, Floats]:
        """For each member, coordinates in the joint basis of what no other member spans."""
        root, axes, directions = self._span.root, self._span.axes, {}
        for k in self.members:
            own = root[self._owner == k].T
            if self._span.rank < len(axes):
                own = own @ self._span.estimable_within(self._owner == k)
            directions[k] = np.linalg.qr(own)[0]
        return directions

    def own_rank(self, k: int) -> int:
        """Return the number of dimensions that only member k spans."""
        return self._own_directions[k].shape[1]

    def weakest_first(self) -> list[int]:
        """Order the members by a quick measure of what each adds to the others."""
        noise = self.residuals.total / max(self.residuals.df, 1)

        def excess(k: int) -> float:
            own = self._own_directions[k]
            rank = own.shape[1]
            return (np.square(own.T @ self._effects).sum() - rank * noise) / max(rank, 1) ** 0.5

        return sorted(self.members, key=excess)

    def test(self, k: int) -> Test:
        """Test group k given all members but itself."""
        if k not in self._tests:
            self._tests[k] = self._test_member(k) if k in self.members else self._test_other(k)
        return self._tests[k]

    def _test_other(self, k: int) -> Test:
        test = self.tester.test_group(k, self.residuals)
        if np.isnan(test.pvalue) and self.residuals.df > 0:
            spanned = residual_basis(self.spans.basis(k), self.residuals).shape[1] == 0
            return Test(1.0, 0.0, 0.0) if spanned else test
        return test

    def _test_member(self, k: int) -> Test:
        own = self._own_directions[k]
        if not own.shape[1]:
            return Test(1.0, 0.0, 0.0)
        basis = self._span.basis @ own
        values = basis @ (own.T @ self._effects)
        values += self.residuals.values
        without = Residuals(values, self.residuals.removed, restored=basis)
        if self.spans.wide[k] or np.count_nonzero(self._owner == k) < self.spans.ranks[k]:
            # The subset was chosen on these rows, so it cannot be what is tested.
            return self.tester.test_group(k, without)
        return self.tester.test_basis(basis, without, k)

    def pooled_z(self, groups: Ints) -> float:
        """Return the RV statistic, in null sds, of the residuals on all these groups' columns.

        It needs no spare rows, and sees many small effects that no single test would.
        """
        residuals = self.residuals
        if not len(groups) or residuals.df < 2 or is_explained(residuals):
            return 0.0
        x = project_out(residuals.nuisance, np.hstack([self.spans.columns(k) for k in groups]))
        x /= np.maximum(np.linalg.norm(x, axis=0), 1e-6)
        variance = rotation_moments(residuals.sums_of(x)[None], residuals.sums[None], residuals.df)[
            0
        ]
        excess = residuals.share_in(x) - np.square(x).sum() / residuals.df
        return float(excess / np.sqrt(max(variance.item(), 1e-16)))

    def scan(self, groups: Ints) -> Floats:
        """Test many non-members at once; return rows of (p-value, z, sd).

        The quick law borrows each group's leverages from its marginal basis, so `test` must
        confirm a group before it enters. Wide and overlapping groups get that full test here.
        """
        spans, residuals = self.spans, self.residuals
        found, ranks = np.full((len(groups), 3), np.nan), spans.ranks[groups]
        wide = spans.wide[groups]
        quick = np.flatnonzero(~wide & (ranks < residuals.df))
        if len(quick) and not is_explained(residuals):
            share = self._shares(groups[quick])
            law = null_law(
                spans.sums[groups[quick]],
                residuals.sums[None],
                ranks[quick],
                spans.design.nobs,
                residuals.df,
                at_least_gaussian=True,
            )
            found[quick] = np.hstack([law.pvalue(share), law.z(share), law.sd])
            quick = quick[~np.isnan(share[:, 0])]
            if self.tester.permutations is not None and len(quick):
                bases = [residual_basis(spans.basis(k), residuals) for k in groups[quick]]
                found[quick, 0] = self.tester.permutations.pvalues(bases, residuals)
        careful = np.isnan(found[:, 1])
        for i in np.flatnonzero(careful & (wide | (ranks < residuals.df))):
            found[i] = self.test(groups[i])[:3]
        return found

    def _shares(self, groups: Ints) -> Floats:
        """Return H/T (len, 1) from small Gram matrices alone; NaN for an overlapping group."""
        spans, d = self.spans, self._span.rank
        ranks = spans.ranks[groups]
        starts = np.cumsum(ranks) - ranks
        products = spans.products(groups, self._span.basis, self.residuals.values)
        shares = np.empty(len(groups))
        for rank in np.unique(ranks):
            alike = ranks == rank
            stack = products[starts[alike, None] + np.arange(rank)]
            overlap, effects = stack[:, :, :d], stack[:, :, d:]
            gram = (1 + 1e-11) * np.eye(rank) - overlap @ overlap.transpose(0, 2, 1)
            lower = np.linalg.cholesky(gram)
            explained = np.einsum("kij,kij->k", effects, np.linalg.solve(gram, effects))
            clear = np.diagonal(lower, axis1=1, axis2=2).min(axis=1) ** 2 > _OVERLAP
            shares[alike] = np.where(clear, explained / self.residuals.total, np.nan)
        return np.minimum(shares, 1.0)[:, None]
