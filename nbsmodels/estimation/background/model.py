"""Fitting the background around an estimator: learn its covariance, whiten, fit what is left."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.background.sparse_effects import find_sparse_effects
from nbsmodels.estimation.background.weights import learn_weights, starting_weights
from nbsmodels.estimation.cells import Cell, Request, find_cells, narrowed
from nbsmodels.estimation.coefficients import Piece, Solution
from nbsmodels.estimation.options import FitOptions
from nbsmodels.mixed.background import OnAxes, fit_background
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.kernels import SMALL_EFFECTS
from nbsmodels.mixed.reml import MixedModel
from nbsmodels.mixed.whole_fit import fit_as_one_member
from nbsmodels.runtime.tasks import Execution, iter_tasks
from nbsmodels.solvers.projection import adjust, residuals_with_gaps, take_columns

_FEWEST_DF = 3


class Whitening(NamedTuple):
    """Changes a cell's rows so that any estimator can take the background for plain noise."""

    basis: Eigenbasis  # At the learnt weights.
    ratio: float  # As in `Background`.
    scales: Floats  # (p,) A penalty holds back heavy-tailed columns as the starting weights do.

    def apply(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return the cell's columns and responses as its estimator is to see them."""
        basis = self.basis
        # The symmetric root of (I + ratio G)⁻¹, so that rows stay rows.
        taken = 1 - (1 + self.ratio * basis.diagonals[SMALL_EFFECTS][:, None]) ** -0.5
        x, y = adjust(basis.nuisance, x), adjust(basis.nuisance, y)
        x, y = (rows - basis.rows(taken * basis.coordinates_of(rows)) for rows in (x, y))
        return x * self.scales, y

    def restore(self, solution: Solution, options: FitOptions) -> Solution:
        """Turn the solution of that problem into the cell's own.

        A cross-validated lasso is emptied unless it beats the background alone by a standard
        error. The same rows chose the blocks, so cross-validation flatters them, and the
        background still gives their columns coefficients.
        """
        factor, lasso = self.scales[:, None], solution.lasso
        if lasso is not None:
            if options.lam == "cv" and lasso.curve and lasso.l1_ratio and solution.used is None:
                clear = lasso.curve.best(one_se=True) > 0
                penalty = np.where(clear, lasso.penalty, lasso.curve.penalties[:, 0])
                factor, lasso = factor * clear, replace(lasso, penalty=penalty)
            lasso = replace(lasso, coef=lasso.coef * factor)
        return Solution(solution.coef * factor, solution.used, lasso)


# Gives a cell the columns that its estimator fits, and its whitening if it has a background.
Whitener = Callable[[Cell], tuple[Cell, Whitening | None]]


@dataclass(frozen=True, eq=False)
class BackgroundModel:
    """The responses that have a background, and the data that it is learnt from.

    The `cells` have the blocks that stand out. The other selected blocks are no larger than the
    background, and help to measure it.
    """

    basis: Eigenbasis  # At the `starting` weights, unless it `is_learnt` already.
    starting: Floats  # (P,)
    y: Floats  # (n, Q) All the responses, adjusted.
    present: Bools  # (Q,)
    cells: list[Cell]  # Those of the responses `present`.
    execution: Execution
    is_learnt: bool

    @classmethod
    def of(cls, design: Design, request: Request, variances: Floats | None = None) -> Self | None:
        """Return the model of the responses that are to have one, or None if nothing can be fitted.

        The columns' prior `variances` (P,) may have been learnt beforehand. Gaps count as residuals
        of 0, which serves to `learn` a background; to `fit` it, the design must have none.
        """
        shared, present = request.shared, request.present & ~design.y.constant
        if not present.any() or not (basis := shared.basis).rank or basis.df < _FEWEST_DF:
            return None
        y, starting = adjust(basis.nuisance, design.y.values), starting_weights(design)
        if design.y.gaps is not None:
            y = residuals_with_gaps(basis.nuisance, design.y.values, design.y.gaps)
            design = replace(design, y=replace(design.y, gaps=None))
        cells = find_cells(design, request.leading, merge=True, apart=present)
        cells = [cell for cell in cells if present[cell.responses[0]]]
        basis = shared.weighted(starting if variances is None else variances)
        return cls(basis, starting, y, present, cells, shared.products, variances is not None)

    def learn(self) -> Eigenbasis:
        """Return the basis at the learnt weights.

        Blocks that carry most of their responses' variance are taken out first. They would set the
        weights alone, and leave nothing of themselves for the estimator. Weaker blocks gain from
        the weights, which pool the evidence of all the responses.
        """
        if self.is_learnt:
            return self.basis
        inside, outside = OnAxes.of(self.y, self.basis.coordinates_of(self.y))
        for cell, model in self._fit_cells(self.basis):
            whiten, factors = model.triangular_whitener, model.kernels.factors
            solved = whiten.transposed(whiten(model.responses.inside))
            fitted = model.theta[-1] * factors.T @ (factors @ solved)
            if np.square(fitted).sum() > model.responses.squares.sum() / 2:
                inside[:, cell.responses] -= fitted
        y = OnAxes(inside[:, self.present], outside[self.present])
        return learn_weights(self.basis, y, self.execution)

    def fit(
        self, solve: Callable[[Whitener], tuple[Piece, ...]]
    ) -> tuple[tuple[Piece, ...], Background]:
        """Return the blocks, which `solve` estimates given the background, and the background."""
        basis, ratio, responses = self.learn(), np.zeros(len(self.present)), self.present
        for cell, model in self._fit_cells(basis):
            ratio[cell.responses] = model.theta[1] / model.theta[0]

        def whitened(cell: Cell) -> tuple[Cell, Whitening | None]:
            if not responses[r := cell.responses[0]]:
                return cell, None
            own = narrowed(cell, self.cells)
            return own, Whitening(basis, ratio[r], np.sqrt(self.starting[own.columns]))

        pieces = solve(whitened)
        inside, outside = OnAxes.of(self.y, basis.coordinates_of(self.y))
        for piece in pieces:
            inside[:, piece.cell.responses] -= basis.covariates(piece.cell.columns) @ piece.coef
        y = OnAxes(inside[:, responses], outside[responses])
        column, owner, value, y = find_sparse_effects(basis, y, self.execution)
        fitted = fit_background(basis.eigenvalues, basis.df, y, factors=True).fitted * y.inside

        left = basis.coordinates * (basis.weights / basis.lengths)[:, None]
        dual = fitted / basis.eigenvalues[:, None]
        if responses.sum() < len(dual):
            left, dual = left @ dual, np.eye(responses.sum())
        right = np.zeros((len(dual), len(responses)))
        right[:, responses] = dual
        sparse = column, np.flatnonzero(responses)[owner], value
        return pieces, Background(responses, left, right, *sparse, basis.variances, ratio)

    def _fit_cells(self, basis: Eigenbasis) -> Iterator[tuple[Cell, MixedModel]]:
        tasks = [(basis, c.columns, take_columns(self.y, c.responses)) for c in self.cells]
        fits = iter_tasks(
            _fit_cell, tasks, len(tasks), self.execution, label="background", shared=True
        )
        return zip(self.cells, fits, strict=True)


def _fit_cell(basis: Eigenbasis, columns: Ints, y: Floats) -> MixedModel:
    """Fit G, and the blocks if they pay BIC's price. As mere stand-ins they would weaken G."""
    responses, terms = basis.responses(y), (SMALL_EFFECTS,)
    alone, both = (fit_as_one_member(basis, c, responses, terms) for c in (columns[:0], columns))
    pays = both.log_likelihood - alone.log_likelihood > y.shape[1] * np.log(basis.df) / 2
    return both if pays else alone
