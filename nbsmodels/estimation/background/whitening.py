"""A cell's problem, changed so that any estimator can take the background for plain noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.background.weights import starting_weights
from nbsmodels.estimation.cells import Cell, find_cells
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.estimation.options import FitOptions
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.kernels import SMALL_EFFECTS
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.solvers.projection import adjust


@dataclass(frozen=True, eq=False)
class Whitening:
    """The covariance that the background gives the rows.

    Attributes
    ----------
    basis : Eigenbasis
        At the learnt weights.
    present, ratio : ndarray of shape (Q,)
        As in `Background`.
    starting : ndarray of shape (P,)
        The starting weights. A penalty holds back heavy-tailed columns as they do.
    leading : list of Cell
        The blocks that the estimator fits. The others get only the background's coefficients.
    """

    basis: Eigenbasis
    present: Bools
    ratio: Floats
    starting: Floats
    leading: list[Cell]

    @classmethod
    def of(cls, design: Design, background: Background, leading: Bools) -> Whitening:
        """Return the one that a finished fit used, with the `leading` blocks (K, J)."""
        basis, cells = SharedBasis(design).weighted(background.weights), find_cells(design, leading)
        return cls(basis, background.present, background.ratio, starting_weights(design), cells)

    def narrowed(self, cell: Cell) -> Cell:
        """Return the cell with only the columns that its estimator fits."""
        return narrowed(cell, self.leading) if self.present[cell.responses[0]] else cell

    def scales(self, cell: Cell) -> Floats:
        """Return what `apply` multiplies the cell's columns by."""
        return np.sqrt(self.starting[cell.columns])

    def apply(self, cell: Cell, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return the cell's columns and responses as its estimator is to see them."""
        if not self.present[cell.responses[0]]:
            return x, y
        basis, ratio = self.basis, self.ratio[cell.responses[0]]
        # The symmetric root of (I + ratio G)⁻¹, so that rows stay rows.
        taken = 1 - (1 + ratio * basis.diagonals[SMALL_EFFECTS, :, None]) ** -0.5
        x, y = adjust(basis.nuisance, x), adjust(basis.nuisance, y)
        x, y = (rows - basis.rows(taken * basis.coordinates_of(rows)) for rows in (x, y))
        return x * self.scales(cell), y

    def restore(self, cell: Cell, solution: Solution, options: FitOptions) -> Solution:
        """Turn the solution of that problem into the cell's own.

        A cross-validated lasso is emptied unless it beats the background alone by a standard
        error. The same rows chose the blocks, so cross-validation flatters them, and the
        background still gives their columns coefficients.
        """
        if not self.present[cell.responses[0]]:
            return solution
        factor, lasso = self.scales(cell)[:, None], solution.lasso
        if lasso is not None:
            if options.lam == "cv" and lasso.curve and lasso.l1_ratio and solution.used is None:
                clear = lasso.curve.best(one_se=True) > 0
                penalty = np.where(clear, lasso.penalty, lasso.curve.penalties[:, 0])
                factor, lasso = factor * clear, replace(lasso, penalty=penalty)
            lasso = replace(lasso, coef=lasso.coef * factor)
        return Solution(solution.coef * factor, solution.used, lasso)


def narrowed(cell: Cell, leading: list[Cell]) -> Cell:
    """Return the cell with only the columns that its responses have among the `leading` cells."""
    ours = [c.columns for c in leading if np.isin(c.responses, cell.responses).any()]
    return replace(
        cell, columns=np.intersect1d(cell.columns, np.concatenate([cell.columns[:0], *ours]))
    )


def widened(solution: Solution | None, fitted: Ints, cell: Cell) -> Solution:
    """Give the cell zeros beside the solution for its `fitted` columns, if there were any."""
    if solution is None:
        return Solution(np.zeros((len(cell.columns), len(cell.responses))))
    if len(fitted) == len(cell.columns):
        return solution

    def padded(values: Any) -> Any:
        wide = np.zeros((len(cell.columns), *values.shape[1:]), dtype=values.dtype)
        wide[np.searchsorted(cell.columns, fitted)] = values
        return wide

    if (lasso := solution.lasso) is not None:
        constant = padded(lasso.fold_constant[0]), lasso.fold_constant[1]
        lasso = replace(lasso, coef=padded(lasso.coef), fold_constant=constant)
    used = None if solution.used is None else padded(solution.used)
    return Solution(padded(solution.coef), used, lasso)
