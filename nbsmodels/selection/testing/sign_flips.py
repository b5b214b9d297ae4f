"""The null law of a sum of products when independent units may each change their sign.

It needs no equal variances: a row that is large on both sides widens the law with it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.runtime.tasks import stop_if_cancelled
from nbsmodels.selection.testing.null import NullLaw

_DRAWS_AT_ONCE, _ROWS_AT_ONCE = 2000, 4096
_MOST_PAIRED_ROWS = 1000
# Adding up a pair of rows by unit takes as long as multiplying this many of their columns.
_ADDING_UP = 400
# A unit with less of its variance left than this is fitted exactly by the adjusters.
_FITTED = 1e-8


@dataclass(frozen=True, eq=False)
class Flips:
    """Which rows change their sign together, and how the law is found."""

    nuisance: Floats  # An orthonormal basis (n, a) of what was projected out
    units: Sequence[Ints] | None = None  # The rows of each unit; None where each row is one
    draws: int | None = None  # The number of Monte Carlo draws; None for the law's moments
    seed: int = 0
    in_order: bool = False  # The units follow each other in time, so neighbours make no pair

    @cached_property
    def hat(self) -> Floats:
        """The projection (n, n) on the nuisance."""
        return self.nuisance @ self.nuisance.T

    @cached_property
    def _batches(self) -> list[tuple[Ints, Ints]]:
        """Some units (u,) of one size at a time, with their rows (u, size)."""
        units = self.units or list(np.arange(len(self.nuisance))[:, None])
        batches: list[tuple[Ints, Ints]] = []
        sizes = np.array([len(rows) for rows in units])
        for size in np.unique(sizes):
            alike, most = np.flatnonzero(sizes == size), max(_ROWS_AT_ONCE // size, 1)
            for which in np.split(alike, range(most, len(alike), most)):
                batches.append((which, np.array([units[u] for u in which.tolist()])))
        return batches

    def scores(self, left: Floats, right: Floats) -> Floats:
        """Return each unit's flattened L'R, for rows `left` (..., n, p) and `right` (..., n, q)."""
        width = left[..., 0, :].size * right.shape[-1]
        scores = np.empty((len(self.units or self.nuisance), width))
        for which, rows in self._batches:
            products = left[..., rows, :].swapaxes(-1, -2) @ right[..., rows, :]
            scores[which] = np.moveaxis(products, -3, 0).reshape(len(which), width)
        return scores

    @cached_property
    def membership(self) -> Any:
        """The sparse matrix (U, n) that adds up each unit's rows."""
        from scipy.sparse import csr_array

        units = self.units or ()
        rows, starts = np.concatenate(units), np.cumsum([0, *map(len, units)])
        return csr_array((np.ones(len(rows)), rows, starts), shape=(len(units), len(rows)))

    def by_unit(self, values: Floats) -> Floats:
        """Add up each unit's rows of `values` (n, ...), with the other axes flattened."""
        flat = values.reshape(len(values), -1)
        return flat if self.units is None else self.membership @ flat

    @property
    def smallest_pvalue(self) -> float:
        """The chance that all units agree in sign, below which no p-value can be."""
        n, fitted = self.nuisance.shape
        count = n - fitted + 1 if self.units is None else min(len(self.units), n - fitted + 1)
        return max(2.0 ** (1 - min(count, 1000)), 1 / (self.draws + 1) if self.draws else 0.0)


class Products(NamedTuple):
    """For a factor F and residuals Z, the units' scores S_u = F_u'Z_u multiplied pair by pair."""

    pairs: Floats  # (U, U), less the mean that the projection gives them; zero on the diagonal
    kept: Floats  # The share of each score's variance that the projection leaves
    weight: Floats  # ‖F_u‖²
    squares: Floats  # The variance of each score for a weight of 1


class FlipTest:
    """Tests of whether residuals Z (n, q) lean towards the columns of a factor F (n, p).

    The statistic is ‖F'Z‖² less each unit's own square.
    """

    def __init__(self, flips: Flips, residuals: Floats) -> None:
        self._flips, self._residuals = flips, residuals

    def products(self, pieces: Iterable[Floats], width: int) -> Products:
        """Multiply the units' scores on a factor, whose `width` columns come in `pieces`."""
        if (units := self._flips.units) is None:
            pairs = _outer(pieces)
            (residual_pairs, kept, squares), weight = self._row_pairs, pairs.diagonal().copy()
            pairs *= residual_pairs
            return Products(pairs, kept, weight, squares)
        n, q = self._residuals.shape
        scoring = len(units) ** 2 * width * (q + self._flips.nuisance.shape[1])
        cheaper = n <= _MOST_PAIRED_ROWS and n**2 * (width + _ADDING_UP) < scoring
        products = Products(*_centre(*(self._by_rows if cheaper else self._by_scores)(pieces)))
        if self._flips.in_order:
            np.fill_diagonal(products.pairs[1:], 0.0)
            np.fill_diagonal(products.pairs[:, 1:], 0.0)
        return products

    def _by_scores(self, pieces: Iterable[Floats]) -> tuple[Floats, Floats, Floats]:
        """Return the units' products for the residuals and for the nuisance, and their weights."""
        count, others = len(self._flips.units or ()), (self._residuals, self._flips.nuisance)
        grams, weight = np.zeros((2, count, count)), np.zeros(count)
        for piece in pieces:
            stop_if_cancelled()
            weight += self._flips.by_unit(np.einsum("ip,ip->i", piece, piece))[:, 0]
            for gram, other in zip(grams, others, strict=True):
                gram += _outer([self._flips.scores(piece, other)])
        return grams[0], grams[1], weight

    def _by_rows(self, pieces: Iterable[Floats]) -> tuple[Floats, Floats, Floats]:
        """Return the same by adding up the products of rows."""
        pairs, add_up = _outer(pieces), self._flips.membership
        scores, fitted = (add_up @ (add_up @ (pairs * g)).T for g in (self._gram, self._flips.hat))
        return scores, fitted, add_up @ pairs.diagonal()

    @cached_property
    def _gram(self) -> Floats:
        return self._residuals @ self._residuals.T

    @cached_property
    def _row_pairs(self) -> tuple[Floats, Floats, Floats]:
        pairs, kept, _, squares = _centre(self._gram, self._flips.hat, np.ones(len(self._gram)))
        return pairs, kept, squares

    def pvalue(
        self, pieces: Iterable[Floats], width: int, shift: float = 0.0, variance_kept: float = 1.0
    ) -> float:
        """Test a factor by equation (9); `shift` and `variance_kept` are those of equation (7)."""
        return flip_pvalue(self._flips, self.products(pieces, width), shift, variance_kept)


def flip_pvalue(flips: Flips, tested: Products, shift: float, variance_kept: float = 1.0) -> float:
    """Return the tail of the sum of the units' products, less `shift`."""
    kept = np.where(tested.kept > _FITTED, tested.kept, np.inf)
    # A heavy unit draws the adjusters' fit to itself, which moves its own square into the
    # others' products. Its excess leverage counts twice, as in HC3.
    hidden = np.maximum(tested.kept.mean() / kept, 1.0)
    statistic = tested.pairs.sum() - shift - tested.weight * tested.squares @ (hidden - 1)
    restored = np.sqrt(hidden / kept)
    pairs = tested.pairs * np.outer(restored, restored)
    sd = float(np.sqrt(2 * np.vdot(pairs, pairs)))
    if not sd > 0:
        return 1.0
    pairs *= 1 / sd
    z = statistic / sd / variance_kept**0.5 * _skew_allowance(pairs)
    pvalue = _drawn_tail(flips, pairs, z) if flips.draws else _fitted_tail(pairs, z)
    return max(pvalue, flips.smallest_pvalue)


def _drawn_tail(flips: Flips, pairs: Floats, z: float) -> float:
    rng, draws, hits = np.random.default_rng(flips.seed), flips.draws or 0, 0
    for done in range(0, draws, _DRAWS_AT_ONCE):
        stop_if_cancelled()
        signs = 2.0 * rng.integers(2, size=(min(_DRAWS_AT_ONCE, draws - done), len(pairs))) - 1
        hits += int((np.einsum("ij,ij->i", signs @ pairs, signs) >= z - 1e-9).sum())
    return (1 + hits) / (1 + draws)


def _outer(pieces: Iterable[Floats]) -> Floats:
    return reduce(np.add, (piece @ piece.T for piece in pieces))


def _centre(
    scores: Floats, fitted: Floats, weight: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Remove the covariance that projection gives to the units' scores, as HC2 does."""
    left = weight - fitted.diagonal()
    free = left > _FITTED * weight
    squares = np.divide(scores.diagonal(), left, out=np.zeros(len(left)), where=free)
    pairs = np.add.outer(squares / 2, squares / 2)
    pairs *= fitted
    pairs += scores
    np.fill_diagonal(pairs, 0.0)
    return pairs, np.divide(left, weight, out=np.zeros(len(left)), where=free), weight, squares


def _skew_allowance(pairs: Floats) -> float:
    """Return the factor (10) by which the statistic shrinks where a long tail opposes it.

    Most samples of a skewed score lack the rare large values that would balance the many small
    ones. They show both a mean and too little variance, which Hall (1992) corrects.
    """
    along = pairs.sum(axis=1)
    total, along = along.sum(), along - along.mean()
    lean = np.clip(total * np.sum(along**3) / (3 * max(along @ along, 1e-150) ** 2), -1.5, 0)
    return float((1 + lean + lean**2 / 3) ** 2)


def _fitted_tail(pairs: Floats, z: float) -> float:
    """Return the tail of s'Cs, of variance 1, from its skewness and its largest value."""
    skew = 8 * np.vdot(pairs @ pairs.T, pairs)
    law = NullLaw(np.array(0.0), np.array(1.0), np.array(skew), np.abs(pairs).sum())
    return float(law.pvalue(z))
