"""The score test of a block on the link's scale, equations (16) and (17).

Each response has its own weights, and so its own factor F. Otherwise the statistic is (6).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats
from nbsmodels.mixed.responses import decorrelation
from nbsmodels.selection.search.link_model import LinkFit
from nbsmodels.selection.search.null_law import RowLaw, Tail, rotation_law
from nbsmodels.selection.search.statistic import tuned
from nbsmodels.selection.search.unit_effects import UnitEffects
from nbsmodels.selection.testing.sign_flips import Products, flip_pvalue
from nbsmodels.working.sample import Sample
from nbsmodels.working.whitening import OwnRows, batches

# What the null model leaves of a column, below this share of its weighted size, is rounding error.
_ABSORBED = 1e-9
# The likelihood is searched at these multiples of Newton's step.
_STEPS = 0.8 ** np.arange(-1, 14)


@dataclass(frozen=True, eq=False)
class Scores:
    """A group's p columns and the residuals, on the whitened rows of each of q responses."""

    law: RowLaw
    sample: Sample
    x: Floats  # (q, n, p); the next four are (q, n)
    eta: Floats
    resid: Floats
    free: Floats  # 1 less the leverage, and 0 for a gap
    skewness: Floats
    kept: Floats  # For each unit of the flips, the share of its score's variance that is left
    flips: bool = False  # The null law is that of sign flips

    @classmethod
    def of(cls, null: LinkFit, law: RowLaw, k: int, columns: Floats) -> Scores:
        """Whiten `columns` (r, p) of group k, which lie on the covariates' axes."""
        x, sample = law.basis.rows(columns) / law.root[:, None], null.fitted.sample
        scores = cls._whitened(null, law, x)
        if law.flips.in_order or law.flips.draws or law.robust:
            return replace(scores, flips=True)
        # The variance of 0 and 1 follows from their mean, so there the family is always right.
        if law.clusters is None and sample.family.counts_trials and (sample.weights <= 1).all():
            return scores
        if scores.has_few_rows(k):
            return cls._whitened(null, law.unbundled, x, scores)
        return replace(scores, flips=True)

    @classmethod
    def _whitened(
        cls, null: LinkFit, law: RowLaw, x: Floats, plain: Scores | None = None
    ) -> Scores:
        """Whiten the rows, and also for the units' effects if `plain` scores can show them."""
        sample, eta = null.fitted.sample, null.fitted.eta
        weights = sample.information(eta)
        working = sample.working(eta, weights)
        white, free = np.empty((*eta.shape, x.shape[1])), np.empty(eta.shape)
        resid, units = np.empty(eta.shape), law.flips.by_unit
        fitted, squares = np.zeros(len(units(x))), np.square(x).sum(axis=1)
        for some in batches(len(eta), null.fixed.size * x.shape[1] + null.random.size):
            model = weights[some], null.fixed, null.random, null.variance[some]
            if plain is None:
                rows = OwnRows(*model)
            else:
                effects = plain.part(some, slice(None))._unit_effects(law, weights[some])
                rows = OwnRows(*model, effects)
            own, resid[some] = rows(x), rows(working[some, :, None])[:, :, 0]
            lengths = np.square(own).sum(axis=(1, 2), keepdims=True)
            is_left = lengths > _ABSORBED * (weights[some] @ squares)[:, None, None]
            white[some] = own = own * is_left / np.sqrt(np.maximum(lengths, 1e-300))
            free[some] = (weights[some] > 0) - np.square(rows.nuisance).sum(axis=2)
            fitted += np.square(law.flips.scores(rows.nuisance, own)).sum(axis=1)
        kept = 1 - fitted / np.maximum(units(np.square(white).sum(axis=(0, 2)))[:, 0], 1e-300)
        trials = np.maximum(sample.weights / law.root**2, 1.0)
        skewness = sample.family.skewness(sample.mean(eta), sample.dispersion) / np.sqrt(trials)
        return cls(law, sample, white, eta, resid, free, skewness, kept)

    def _explained(self, factors: Floats) -> Floats:
        """Return FF'z (q, n): the part of the residuals that the group would fit."""
        return np.einsum("qip,qp->qi", factors, np.einsum("qip,qi->qp", factors, self.resid))

    def _unit_effects(self, law: RowLaw, weights: Floats) -> UnitEffects:
        factors = tuned(self.law.basis, self.x, 1)[0]
        free = np.maximum(self.free - np.square(factors).sum(axis=2), 0)
        full = self.resid - self._explained(factors), free
        return UnitEffects(law.flips, weights, (self.resid, self.free), full)

    def _by_cluster(self) -> Scores:
        """Reduce each cluster to the few contrasts in which the group's columns vary."""
        (q, n, p), law = self.x.shape, self.law
        sides = np.hstack([self.x.transpose(1, 0, 2).reshape(n, -1), self.resid.T])
        parts = law.contrasts(sides, q * p)
        x, resid = np.split(np.vstack(parts), [q * p], axis=1)
        x = x.reshape(len(x), q, p).transpose(1, 0, 2)
        free = np.repeat(self.kept, [len(part) for part in parts]) * x.any(axis=2)
        # The family's dispersion says nothing of these, so their scale is their own.
        scales = np.square(resid).sum(axis=0) / np.maximum(free.sum(axis=1), 1e-300)
        resid = resid.T / np.sqrt(np.maximum(scales, 1e-300))[:, None]
        return replace(self, x=x, resid=resid, free=free, skewness=np.zeros(resid.shape))

    def has_few_rows(self, k: int) -> bool:
        """Tell whether too few rows, or events, carry the group for sign flips: equation (11)."""
        each = np.square(self.x).sum(axis=2) / self.law.root**2
        rows, kurtosis = each.sum(axis=0), np.square(each * self.skewness).sum() / 2
        few_events = rows.sum() ** 2 < constants.FLIPS_NEED * (rows @ rows + kurtosis)
        return bool(few_events or self.law.has_few_rows(k))

    def part(self, responses: list[int] | slice, columns: list[int] | slice) -> Scores:
        """Return the scores of some responses and columns."""
        names = "sample", "eta", "resid", "free", "skewness"
        own = {name: getattr(self, name)[responses] for name in names}
        return replace(self, x=self.x[responses][:, :, columns], **own)

    @property
    def _reliability(self) -> Floats:
        """The inverse variance of a squared residual. That of a rare event says little."""
        return (self.free > 0) / (2 + self.skewness**2)

    def _scales(self, resid: Floats) -> Floats:
        """Return each response's dispersion. The family's own, 1, counts as one more row."""
        weights = 2 * self._reliability
        return ((weights * resid**2).sum(axis=1) + 1) / ((weights * self.free).sum(axis=1) + 1)

    def _standardized(self, decorrelates: bool) -> Floats:
        """Return residuals of variance 1."""
        resid: Floats = self.resid / np.sqrt(self._scales(self.resid))[:, None]
        if decorrelates and len(resid) > 1:
            reliable, df = resid * np.sqrt(self._reliability), self.law.basis.independent_df
            reliable /= np.maximum(np.linalg.norm(reliable, axis=1, keepdims=True), 1e-150)
            resid = decorrelation(reliable.T, df)(resid.T).T * (self.free > 0)
            resid /= np.sqrt(self._scales(resid))[:, None]
        return resid

    def ratios(self) -> tuple[Floats, Floats]:
        """Return what the group explains of each response over what chance would, and the df."""
        factors, weights = tuned(self.law.basis, self.x, 1)
        squares = np.square(np.einsum("qip,qi->qp", factors, self._standardized(False)))
        total = np.maximum(weights.sum(axis=1), 1e-300)
        df = np.mean(total) ** 2 / max(np.square(weights).sum(axis=1).mean(), 1e-300)
        return squares.sum(axis=1) / total, np.array([max(df, 1.0)])

    def squares(self, decorrelates: bool) -> Floats:
        """Return the squared z (q, p) of each coefficient on its own."""
        products = np.einsum("qip,qi->qp", self.x, self._standardized(decorrelates))
        return products**2 / np.maximum(np.square(self.x).sum(axis=1), 1e-300)

    def tail(self, decorrelates: bool = True) -> Tail:
        """Test all the columns on all the responses."""
        few_clusters = self.law.clusters is not None and not self.flips
        return (self._by_cluster() if few_clusters else self)._tail(decorrelates)

    def _tail(self, decorrelates: bool) -> Tail:
        resid = self._standardized(decorrelates)
        factors, weights = tuned(self.law.basis, self.x, len(self.x))
        scores, df = factors * resid[:, :, None], round(self.free.sum(axis=1).mean())
        if df < 2 or not weights.any():
            return Tail(1.0, 0.0)
        sums = scores.sum(axis=1)
        value = float(np.vdot(sums, sums))
        unit = resid * np.sqrt(self._reliability)
        unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 1e-150)
        gram = unit @ unit.T if len(unit) <= unit.shape[1] else unit.T @ unit
        law = rotation_law(weights, gram / len(unit), df)
        # Rare events can take the statistic beyond the sum of squares that the scale implies.
        law = replace(law, room=law.room * max(np.square(resid).sum() / (len(resid) * df), 1.0))
        z = law.z(value / (len(resid) * df)).item()
        if self.flips:
            return Tail(self._flipped(scores), z)
        value *= self._allowance(factors) if z > 0 and self.law.clusters is None else 1.0
        return Tail(law.pvalue(value / (len(resid) * df)).item(), z)

    def _allowance(self, factors: Floats) -> float:
        """Return the factor (17): the likelihood ratio along the scores, over what they promise.

        A few events give a score a long tail, which the likelihood ratio does not have.
        """
        sample, eta = self.sample, self.eta
        weights, before = sample.information(eta), sample.deviances(eta).sum(axis=1)
        rows = self._explained(factors)
        step = rows / np.sqrt(np.where(weights > 0, weights, np.inf))
        slope, curvature = (sample.scores(eta) * step).sum(axis=1), np.square(rows).sum(axis=1)
        size = slope / np.maximum(curvature, 1e-300)
        after = [sample.deviances(eta + t * size[:, None] * step).sum(axis=1) for t in _STEPS]
        gain = np.maximum(before - np.min(after, axis=0), 0).sum()
        return min(float(gain / max(slope @ size, 1e-300)), 1.0)

    def _flipped(self, scores: Floats) -> float:
        flips = self.law.flips
        by_unit = flips.by_unit(scores.transpose(1, 0, 2))
        pairs = by_unit @ by_unit.T
        squares = pairs.diagonal() / np.where(self.kept > 1e-8, self.kept, np.inf)
        # As in HC2: the null fit has moved a part of each unit's square into the pairs.
        shift = float(squares @ (1 - self.kept))
        for lag in range(1 + flips.in_order):
            np.fill_diagonal(pairs[lag:], 0.0)
            np.fill_diagonal(pairs[:, lag:], 0.0)
        return flip_pvalue(flips, Products(pairs, self.kept, np.ones(len(pairs)), squares), shift)
