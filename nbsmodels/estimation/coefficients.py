"""Coefficients, stored piece by piece on the standardised scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.design.random_terms import RandomTerm
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.cells import Cell
from nbsmodels.runtime.tasks import single_threaded_blas
from nbsmodels.solvers.projection import take_columns
from nbsmodels.solvers.tuning import PenalizedFit


@dataclass(frozen=True, eq=False)
class Solution:
    """What an estimator returns for one cell.

    Attributes
    ----------
    coef : ndarray of shape (p, q)
    used : ndarray of bool, shape (p,), or None
        For least squares, the columns of the fit.
    lasso : PenalizedFit or None
        The penalised fit behind the coefficients, on the scale of the cell's own rows.
    """

    coef: Floats
    used: Bools | None = None
    lasso: PenalizedFit | None = None


@dataclass(frozen=True, eq=False)
class Piece:
    """One cell and its solution."""

    cell: Cell
    solution: Solution

    @property
    def coef(self) -> Floats:
        """The coefficients (p, q) of the cell's columns."""
        return self.solution.coef

    def with_coef(self, coef: Floats) -> "Piece":
        """Return the same piece with other coefficients."""
        return Piece(self.cell, replace(self.solution, coef=coef))

    def supports(self) -> list[tuple[Ints, Bools]]:
        """Return the places of some responses, with the columns that they use: shared, or own."""
        places = np.arange(len(self.cell.responses))
        if self.solution.used is not None:
            return [(places, self.solution.used)]
        return list(zip(places[:, None], self.coef.T != 0, strict=True))


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """What was fitted for each random term, in the data's own units or on the link's scale."""

    covariances: tuple[Floats, ...]  # (Q, d, d)
    noise: Floats  # (Q,) The variance of a row of weight 1; NaN under a link.
    effects: tuple[Floats, ...]  # (Q, levels, d)

    def predict(self, terms: Sequence[RandomTerm]) -> Floats:
        """Return what the effects add (m, Q) to the rows of `terms`: nothing for a new level."""
        total = np.zeros((len(terms[0].codes), len(self.noise)))
        for term, effects in zip(terms, self.effects, strict=True):
            codes, known = term.codes, term.codes >= 0
            total[known] += np.einsum("qmd,md->mq", effects[:, codes[known]], term.values[known])
        return total

    def row_variances(self, terms: Sequence[RandomTerm]) -> Floats:
        """Return the variance (terms, m, Q) that each term gives a row whose effect is unknown."""
        variances = []
        for term, covariance in zip(terms, self.covariances, strict=True):
            own = np.einsum("mi,qij,mj->mq", term.values, covariance, term.values, optimize=True)
            variances.append(own if term.matrix is None else own * term.matrix.diagonal().mean())
        return np.array(variances)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """All coefficients of a fit. Pieces that share a response add up, and the background to them.

    `offset` has the intercepts of counts and classes, and of responses with gaps, on whose rows the
    columns are not centred.
    """

    pieces: tuple[Piece, ...]  # What the estimator gave.
    adjusters: Floats  # (A, Q)
    r_squared: Floats  # (Q,) NaN for a constant response. Under a link, the deviance explained.
    notes: tuple[str, ...]  # What the caller was warned of.
    background: Background | None = None
    offset: Floats | None = None  # (Q,)
    dispersion: Floats | None = None  # (Q,) Each negative binomial α, and 0 for other families.
    random: RandomEffects | None = None

    @property
    def has_background(self) -> Bools:
        """Which responses (Q,) have a background."""
        if self.background is None:
            return np.zeros(len(self.r_squared), dtype=bool)
        return self.background.present

    @property
    def has_automatic_background(self) -> bool:
        """Whether there is a background that the selection called for."""
        return self.background is not None and self.background.automatic

    def _absorbs_background(self, cell: Cell) -> bool:
        """Tell whether the background's coefficients on the cell's columns count as its blocks'.

        They do, unless ``background=True`` asked for one where the blocks hold every column.
        """
        if self.background is None or not self.background.present[cell.responses[0]]:
            return False
        leaves_some = len(cell.columns) < int(np.count_nonzero(self.background.weights))
        return leaves_some or self.background.automatic

    @cached_property
    def block_pieces(self) -> tuple[Piece, ...]:
        """The whole coefficients of the selected blocks."""
        return tuple(map(self._with_background, self.pieces))

    def _with_background(self, piece: Piece) -> Piece:
        if self.background is None or not self._absorbs_background(cell := piece.cell):
            return piece
        return piece.with_coef(piece.coef + self.background.dense(cell.columns, cell.responses))

    def predict(self, x: Floats, z: Floats) -> Floats:
        """Return standardised predictions (m, Q) for unweighted rows; NaN where a value lacks."""
        predicted = block_predictions(self.pieces, x, len(self.r_squared))
        if self.background is not None:
            predicted += self.background.predict(x)
        if z.shape[1]:
            predicted += z @ self.adjusters
        if self.offset is not None:
            predicted += self.offset
        return predicted

    def own_part(
        self, scale: Floats, terms: Sequence[RandomTerm], lags: Floats | None
    ) -> Floats | float:
        """Return what rows' random effects or own lags add (m, Q) to responses of this `scale`."""
        if lags is not None:
            return np.einsum("mqk,kq->mq", lags, self.adjusters[-lags.shape[2] :]) * scale
        return 0.0 if self.random is None or not terms else self.random.predict(terms)

    def linear_predictors(self, design: Design) -> Floats:
        """Return η (n, Q) less the offset, for the rows of the fit."""
        with single_threaded_blas():
            predicted = self.predict(design.x.unweighted(), design.z.unweighted())
        own = self.own_part(design.y.scale, design.random, design.lags)
        return predicted * design.y.scale + design.y.mean + own

    def background_of(self, columns: Ints, responses: Ints) -> Floats:
        """Return the coefficients that `block_pieces` do not hold; both arguments are sorted."""
        if self.background is None:
            return np.zeros((len(columns), len(responses)))
        coef = self.background.dense(columns, responses)
        for cell in (piece.cell for piece in self.pieces if self._absorbs_background(piece.cell)):
            if (ours := np.isin(responses, cell.responses)).any():
                coef[np.ix_(np.isin(columns, cell.columns), ours)] = 0.0
        return coef

    def of_block(self, design: Design, k: int, j: int) -> Floats:
        """Return block (k, j)'s standardised coefficients; its own, if it was fitted apart."""
        columns, responses = design.x_groups.members[k], design.y_groups.members[j]
        coef = np.zeros((len(columns), len(responses)))
        for piece in self._pieces_by_group.get(k, []):
            cell = piece.cell
            if (inside := np.isin(responses, cell.responses)).any():
                rows = np.searchsorted(cell.columns, columns)
                places = np.searchsorted(cell.responses, responses[inside])
                coef[:, inside] = piece.coef[np.ix_(rows, places)]
        return coef

    @cached_property
    def _pieces_by_group(self) -> dict[int, list[Piece]]:
        pieces: dict[int, list[Piece]] = {}
        for piece in self.block_pieces:
            for k in piece.cell.groups.tolist():
                pieces.setdefault(k, []).append(piece)
        return pieces


def block_predictions(pieces: tuple[Piece, ...], x: Floats, n_responses: int) -> Floats:
    """Return XB (m, Q) without forming B."""
    predicted = np.zeros((len(x), n_responses), order="F")
    for piece in pieces:
        columns = take_columns(x, piece.cell.columns)
        part = columns @ piece.coef
        if np.isnan(part).any():
            missing = np.isnan(columns)
            part = np.where(missing, 0.0, columns) @ piece.coef
            part[missing @ (piece.coef != 0)] = np.nan
        predicted[:, piece.cell.responses] += part
    return predicted
