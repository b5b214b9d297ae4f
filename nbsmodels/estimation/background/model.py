"""Fitting the background around an estimator: learn its covariance, whiten, fit what is left."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nbsmodels._types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.estimation.background.detection import shows_background
from nbsmodels.estimation.background.lone_effects import find_lone_effects
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.background.weights import learn_weights, starting_weights
from nbsmodels.estimation.cells import Cell, find_cells
from nbsmodels.estimation.coefficients import Piece, Solution
from nbsmodels.runtime import require_memory, stop_if_cancelled
from nbsmodels.solvers.projection import adjust, nuisance_basis
from nbsmodels.solvers.ridge import fit_block_on_ridge, fit_ridge
from nbsmodels.solvers.spectrum import Responses, Spectrum

# From small effects everywhere (1) to hidden factors along the leading axes (2).
_POWERS = (1.0, 1.5, 2.0)
_FEWEST_DF = 3


def spectrum_of(design: Design, weights: Floats) -> Spectrum:
    """Decompose a design's covariates, if there is room for it."""
    n, p = design.x.values.shape
    require_memory(
        8.0 * min(n, p) * (3 * p + 4 * min(n, p)),
        f"A background on {p:,} covariates and {n:,} rows",
        "Pass background=False.",
    )
    return Spectrum.of(design.x.values, weights, nuisance_basis(design.z.values))


@dataclass(frozen=True, eq=False)
class BackgroundModel:
    """The covariance that the background gives the rows.

    Attributes
    ----------
    spectrum : Spectrum
        At the learnt weights.
    y : Responses
        All of them, in its coordinates.
    present, ratio : ndarray of shape (Q,)
        As in `Background`.
    """

    spectrum: Spectrum
    y: Responses
    present: Bools
    ratio: Floats

    @classmethod
    def learn(cls, design: Design, mask: Bools, present: Bools | None) -> BackgroundModel | None:
        """Return the model of the responses `present`, or else of those that show a background.

        It is None if there are none.
        """
        spectrum = spectrum_of(design, starting_weights(design))
        cells = find_cells(design, mask)
        if not (cells and len(spectrum.values)) or spectrum.df < _FEWEST_DF:
            return None
        rows = adjust(spectrum.nuisance, design.y.values)
        y = spectrum.responses(rows)
        if present is None:
            shown = shows_background(spectrum, rows, y, cells, len(design.x_groups))
            cells = [cell for cell, shows in zip(cells, shown, strict=True) if shows]
        else:
            cells = [cell for cell in cells if present[cell.responses[0]]]
        if not cells:
            return None
        present = np.zeros(len(y.outside), dtype=bool)
        present[np.concatenate([cell.responses for cell in cells])] = True
        cells = find_cells(design, mask, merge=True, apart=present)
        cells = [cell for cell in cells if present[cell.responses[0]]]

        def learnt(blocks: Floats) -> tuple[BackgroundModel, Floats]:
            ours = y.less(blocks).take(present)
            weighted, turn = learn_weights(spectrum, ours, design.x_groups.members)
            turned = Responses(turn @ y.inside, y.outside)
            ratio, blocks = _fit_blocks(weighted, turned, cells)
            return cls(weighted, turned, present, ratio), turn.T @ blocks

        model, blocks = learnt(np.zeros_like(y.inside))
        # Blocks that stand out are their own responses' affair, and must not set others' weights.
        return learnt(blocks)[0] if blocks.any() else model

    def whiten(self, cell: Cell, rows: Floats) -> Floats:
        """Return adjusted `rows` (n, k) on which the cell's background is plain noise."""
        return self.spectrum.whiten(rows, self.ratio[cell.responses[0]])

    def fit(self, pieces: tuple[Piece, ...]) -> Background:
        """Fit the background to what the blocks' estimates leave."""
        spectrum, responses = self.spectrum, np.flatnonzero(self.present)
        blocks = np.zeros_like(self.y.inside)
        for piece in pieces:
            blocks[:, piece.cell.responses] += spectrum.columns[:, piece.cell.columns] @ piece.coef
        y = self.y.less(blocks).take(responses)
        column, owner, value, y = find_lone_effects(spectrum, y, _POWERS)

        fitted = fit_ridge(spectrum.values, spectrum.df, y, _POWERS).fitted * y.inside
        left = spectrum.columns.T * spectrum.weights[:, None]
        dual = fitted / spectrum.values[:, None]
        if len(responses) < len(dual):
            left, dual = left @ dual, np.eye(len(responses))
        right = np.zeros((len(dual), len(self.present)))
        right[:, responses] = dual
        lone = column, responses[owner], value
        return Background(self.present, left, right, *lone, spectrum.weights, self.ratio)


def _fit_blocks(spectrum: Spectrum, y: Responses, cells: list[Cell]) -> tuple[Floats, Floats]:
    """Return each response's ratio, and the fitted values (m, Q) of blocks that stand out."""
    ratio, blocks = np.zeros(len(y.outside)), np.zeros_like(y.inside)
    for cell in cells:
        stop_if_cancelled()
        ratio[cell.responses], blocks[:, cell.responses] = fit_block_on_ridge(
            spectrum, spectrum.columns[:, cell.columns], y.take(cell.responses)
        )
    return ratio, blocks


def without_unclear_gains(solution: Solution) -> Solution:
    """Empty a cross-validated lasso that beats the background alone by under one standard error.

    The same rows chose the blocks, so cross-validation flatters them, and the background still
    gives their columns coefficients.
    """
    lasso = solution.lasso
    if lasso is None or lasso.curve is None or solution.used is not None or not lasso.l1_ratio:
        return solution
    clear = lasso.curve.best(one_se=True) > 0
    penalty = np.where(clear, lasso.penalty, lasso.curve.penalties[:, 0])
    lasso = replace(lasso, coef=np.where(clear, lasso.coef, 0.0), penalty=penalty)
    return Solution(np.where(clear, solution.coef, 0.0), lasso=lasso)
