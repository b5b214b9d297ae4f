"""Coefficients, stored piece by piece on the standardised scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nbsmodels._types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.cells import Cell
from nbsmodels.runtime import single_threaded_blas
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


@dataclass(frozen=True, eq=False)
class Coefficients:
    """All coefficients of a fit. Pieces that share a response add up.

    Attributes
    ----------
    pieces : tuple of Piece
        What the estimator gave.
    adjusters : ndarray of shape (A, Q)
    r_squared : ndarray of shape (Q,)
        On the training rows; NaN for a constant response. Under a link, the deviance explained.
    notes : tuple of str
        What the caller was warned of.
    background : Background or None
        It adds to the pieces.
    offset : ndarray of shape (Q,), or None
        The intercepts of responses with gaps, on whose rows the columns are not centred, and
        of counts and classes.
    dispersion : ndarray of shape (Q,), or None
        Under a family, the α of each negative binomial response, and 0 for the others.
    """

    pieces: tuple[Piece, ...]
    adjusters: Floats
    r_squared: Floats
    notes: tuple[str, ...]
    background: Background | None = None
    offset: Floats | None = None
    dispersion: Floats | None = None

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

    def absorbs_background(self, cell: Cell) -> bool:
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
        pieces = []
        for piece in self.pieces:
            cell, solution = piece.cell, piece.solution
            if self.background is not None and self.absorbs_background(cell):
                inside = self.background.dense(cell.columns, cell.responses)
                solution = replace(solution, coef=solution.coef + inside)
            pieces.append(Piece(cell, solution))
        return tuple(pieces)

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

    def linear_predictors(self, design: Design) -> Floats:
        """Return η (n, Q) less the offset, for the rows of the fit."""
        with single_threaded_blas():
            predicted = self.predict(design.x.unweighted(), design.z.unweighted())
        return predicted * design.y.scale + design.y.mean

    def background_of(self, columns: Ints, responses: Ints) -> Floats:
        """Return the coefficients that `block_pieces` do not hold; both arguments are sorted."""
        if self.background is None:
            return np.zeros((len(columns), len(responses)))
        coef = self.background.dense(columns, responses)
        for cell in (piece.cell for piece in self.pieces if self.absorbs_background(piece.cell)):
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
