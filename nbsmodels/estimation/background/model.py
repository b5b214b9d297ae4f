"""Fitting the background around an estimator: learn its covariance, whiten, fit what is left."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.background.sparse_effects import find_sparse_effects
from nbsmodels.estimation.background.weights import learn_weights, starting_weights
from nbsmodels.estimation.background.whitening import Whitening
from nbsmodels.estimation.cells import Cell, find_cells
from nbsmodels.estimation.coefficients import Piece
from nbsmodels.mixed.background import OnAxes, fit_background
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.kernels import SMALL_EFFECTS
from nbsmodels.mixed.reml import MixedModel
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.mixed.whole_fit import fit_as_one_member
from nbsmodels.runtime.tasks import Execution, iter_tasks
from nbsmodels.solvers.projection import adjust, residuals_with_gaps, take_columns

_FEWEST_DF = 3


@dataclass(frozen=True, eq=False)
class BackgroundModel:
    """The responses that have a background, and the data that it is learnt from.

    Attributes
    ----------
    basis : Eigenbasis
        At the `starting` weights, unless it `is_learnt` already.
    starting : ndarray of shape (P,)
    y : ndarray of shape (n, Q)
        All the responses, adjusted.
    present : ndarray of bool, shape (Q,)
    cells : list of Cell
        Those of the responses `present`, with the blocks that stand out. The other selected blocks
        are no larger than the background, and help to measure it.
    """

    basis: Eigenbasis
    starting: Floats
    y: Floats
    present: Bools
    cells: list[Cell]
    execution: Execution
    is_learnt: bool

    @classmethod
    def of(
        cls,
        design: Design,
        leading: Bools,
        present: Bools,
        shared: SharedBasis,
        variances: Floats | None = None,
    ) -> BackgroundModel | None:
        """Return the model of the responses `present` (Q,), or None if nothing can be fitted.

        The columns' prior `variances` (P,) may have been learnt beforehand. Gaps count as residuals
        of 0, which serves to `learn` a background; to `fit` it, the design must have none.
        """
        basis, present = shared.basis, present & ~design.y.constant
        if not (present.any() and basis.rank) or basis.df < _FEWEST_DF:
            return None
        y, starting = adjust(basis.nuisance, design.y.values), starting_weights(design)
        if design.y.gaps is not None:
            y = residuals_with_gaps(basis.nuisance, design.y.values, design.y.gaps)
            design = replace(design, y=replace(design.y, gaps=None))
        cells = find_cells(design, leading, merge=True, apart=present)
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
        self, solve: Callable[[Whitening], tuple[Piece, ...]]
    ) -> tuple[tuple[Piece, ...], Background]:
        """Return the blocks, which `solve` estimates given the background, and the background."""
        basis, ratio, responses = self.learn(), np.zeros(len(self.present)), self.present
        for cell, model in self._fit_cells(basis):
            ratio[cell.responses] = model.theta[1] / model.theta[0]
        pieces = solve(Whitening(basis, self.present, ratio, self.starting, self.cells))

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
