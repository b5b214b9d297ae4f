"""The null law of a block's statistic: sign flips where rows are many, else permutations."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.selection.search import dependence
from nbsmodels.selection.search.statistic import Statistic, Whitened, tuned
from nbsmodels.selection.testing.moments import spectral_sums
from nbsmodels.selection.testing.null import NullLaw, Residuals, gaussian_law, null_law
from nbsmodels.selection.testing.permutation import Permutations
from nbsmodels.selection.testing.sign_flips import Flips, FlipTest
from nbsmodels.solvers.leverage import cluster_rows
from nbsmodels.solvers.projection import project_out


class Tail(NamedTuple):
    """A p-value, and the null standard deviations by which the statistic exceeds its mean."""

    pvalue: float
    z: float


def rotation_law(weights: Floats, gram: Floats, df: int) -> NullLaw:
    """Return the law (8), given the eigenvalues (·, p) of F'F and the responses' `gram`."""
    traces = [np.sum(weights**power) / len(weights) for power in (1, 2, 3)]
    x_sums = spectral_sums(traces[0], traces[1], traces[2], df)
    y_sums = spectral_sums(1.0, np.vdot(gram, gram), np.vdot(gram @ gram, gram), df)
    return gaussian_law(x_sums[None], y_sums[None], np.array(traces[:1]), df)


def gaussian_tail(white: Whitened, statistic: Statistic) -> Tail:
    """Return the tail for Gaussian errors of equal variance, equation (8)."""
    law = rotation_law(statistic.weights[None], white.gram / white.count, white.basis.df)
    law = replace(law, sd=law.sd * statistic.variance_kept**0.5)
    share = (statistic.value - statistic.shift) / white.count
    return Tail(law.pvalue(share).item(), law.z(share).item())


@dataclass(frozen=True, eq=False)
class RowLaw:
    """What the null laws need to know of the rows."""

    basis: Eigenbasis
    flips: Flips
    clusters: Ints | None
    strata: Ints | None
    root: Floats  # The square roots of the caller's weights
    robust: bool  # The variances are never to be taken as equal
    pooled: bool  # The rows of a cluster are still correlated
    _counts: dict[int, float] = field(default_factory=dict, init=False)

    def flip_tail(self, white: Whitened, statistic: Statistic) -> Tail:
        """Return the tail under sign flips (9), or under (8) if that is larger and may hold."""
        gaussian = gaussian_tail(white, statistic)
        least = 0.0 if self.robust or self.pooled else gaussian.pvalue
        if least > constants.UNPROMISING:
            return gaussian
        pieces, width = self.basis.row_pieces(statistic.factor), len(statistic.weights)
        test = FlipTest(self.flips, white.rows)
        pvalue = test.pvalue(pieces, width, statistic.shift, statistic.variance_kept)
        return Tail(max(pvalue, least), gaussian.z)

    def permutation_tail(self, white: Whitened, statistic: Statistic, has: Floats | None) -> Tail:
        """Return the tail under permutations; each row `has` this share of its responses."""
        factor, z = self._exchangeable(self.basis.rows(statistic.factor), white.rows, has)
        if z.df < 2 or not factor.any():
            return Tail(1.0, 0.0)
        factor /= np.linalg.norm(factor, 2)
        sums = z.sums_of(factor)[None], z.sums[None], np.array([np.vdot(factor, factor)])
        n = len(factor)
        permutes = constants.PERMUTATIONS_NEED <= z.df < n
        law = null_law(*sums, n, z.df) if permutes else gaussian_law(*sums, z.df)
        share = z.share_in(factor)
        if n == len(self.root):
            share -= statistic.shift / white.count
            law = replace(law, sd=law.sd * statistic.variance_kept**0.5)
        pvalue = law.pvalue(share).item()
        if self.flips.draws and permutes:
            strata = self.strata if n == len(self.root) else None
            pvalue = Permutations(self.flips.draws, self.flips.seed, strata).pvalues([factor], z)[0]
        return Tail(pvalue, law.z(share).item())

    def _exchangeable(self, f: Floats, z: Floats, has: Floats | None) -> tuple[Floats, Residuals]:
        """Return F and Z on rows of equal variance, of which each cluster has as few as it can."""
        nuisance = self.basis.nuisance
        if has is None and self.clusters is None:
            return f, Residuals(z, nuisance)
        if self.pooled and self.clusters is not None:
            # F'z stays as it is, if F takes the root of the covariance that z is rid of.
            correlation = dependence.cluster_correlation(self.clusters, z)
            powers = partial(dependence.by_cluster_covariance, self.clusters, correlation)
            nuisance = np.linalg.qr(powers(-0.5, nuisance))[0]
            f, z = powers(0.5, f), project_out(nuisance, powers(-0.5, z))
        root = np.ones((len(f), 1)) if has is None else np.sqrt(has)[:, None]
        sides = [f * root, z / np.where(root > 0, root, np.inf), nuisance * root]
        if self.clusters is None:
            f, z, nuisance = (side[root[:, 0] > 0] for side in sides)
        else:
            f, z, nuisance = self._even_contrasts(*sides)
        # What was projected out ties these rows together only as far as it lies among them.
        axes, lengths, _ = np.linalg.svd(nuisance, full_matrices=False)
        nuisance = axes[:, lengths**2 > np.mean(root**2) / 2]
        return project_out(nuisance, f), Residuals(project_out(nuisance, z), nuisance)

    def _even_contrasts(self, f: Floats, z: Floats, nuisance: Floats) -> tuple[Floats, ...]:
        """Reduce each cluster to its contrasts, and allow for a slope that varies between them.

        Such a slope adds noise to each cluster by its information. A group that is constant within
        the clusters has none, and their random intercepts were allowed for before.
        """
        assert self.clusters is not None
        within = np.square(dependence.less_cluster_means(f, self.clusters)).sum()
        within /= max(np.square(f).sum(), 1e-300)
        ends, noise = np.cumsum([f.shape[1], z.shape[1]]), max(np.mean(z**2), 1e-300)
        contrasts = np.vstack(self.contrasts(np.hstack([f, z, nuisance]), ends[0]))
        f, z, nuisance = np.hsplit(contrasts, ends)
        information = np.square(f).sum(axis=1)
        excess = within * max((np.square(z).mean(axis=1) / noise - 1).sum(), 0.0)
        sd = np.sqrt(1 + excess * information / max(information.sum(), 1e-300))[:, None]
        before, after = np.linalg.norm([nuisance, nuisance / sd], axis=1)
        return f * sd, z / sd, nuisance / sd * (before / np.maximum(after, 1e-300))

    def contrasts(self, sides: Floats, width: int) -> list[Floats]:
        """Turn each cluster's rows to the directions in which the first `width` columns vary."""
        parts = []
        for rows in self.unbundled.flips.units or ():
            axes, lengths, _ = np.linalg.svd(sides[rows, :width], full_matrices=False)
            varies = lengths**2 > constants.CLUSTER_DIRECTION * lengths[0] ** 2
            parts.append(axes[:, varies].T @ sides[rows])
        return parts

    @cached_property
    def unbundled(self) -> RowLaw:
        """The same law with each row or cluster as a unit, however many they are."""
        units = None if self.clusters is None else cluster_rows(self.clusters)
        return replace(self, flips=replace(self.flips, units=units))

    def has_few_rows(self, k: int) -> bool:
        """Tell whether too few rows or clusters carry group k for sign flips. X alone decides."""
        if k not in self._counts:
            self._counts[k] = np.inf if self.flips.in_order else self._count(k)
        return self._counts[k] < constants.FLIPS_NEED

    def _count(self, k: int) -> float:
        """Return the number of rows or clusters that carry group k, equation (11)."""
        # Heavy weights leave few rows, but are no reason to take the variances as equal.
        f = self.basis.rows(tuned(self.basis, self.basis.factor(k).T, 1)[0]) / self.root[:, None]
        own = np.einsum("ij,ij->i", f, f)
        order, count = np.argsort(own, kind="stable"), constants.SAMPLED
        rows = order[own[order].cumsum().searchsorted((np.arange(count) + 0.5) / count * own.sum())]
        shared = np.square(f[rows] @ f.T)
        shared[np.arange(count), rows] = 0.0
        if self.clusters is not None:
            own = np.bincount(self.clusters, own)
            shared = np.array([np.bincount(self.clusters, values) for values in shared])
            shared[np.arange(count), self.clusters[rows]] = 0.0
        partners = shared.sum(axis=1) ** 2 / np.maximum(np.square(shared).sum(axis=1), 1e-300)
        return min(own.sum() ** 2 / (own @ own), 2 / np.mean(1 / np.maximum(partners, 1)))
