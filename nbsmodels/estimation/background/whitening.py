"""A cell's problem, changed so that any estimator can take the background for plain noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nbsmodels._types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.background.weights import starting_weights
from nbsmodels.estimation.cells import Cell
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.estimation.options import FitOptions
from nbsmodels.runtime import WITHIN_TASK, Execution, require_memory
from nbsmodels.solvers.projection import adjust, nuisance_basis
from nbsmodels.solvers.spectrum import Spectrum


def spectrum_of(design: Design, weights: Floats, execution: Execution = WITHIN_TASK) -> Spectrum:
    """Decompose a design's covariates, if there is room for it."""
    n, p = design.x.values.shape
    require_memory(
        8.0 * min(n, p) * (3 * p + 4 * min(n, p)),
        f"A background on {p:,} covariates and {n:,} rows",
        "Pass background=False.",
    )
    nuisance = nuisance_basis(design.z.values, design.z.root)
    return Spectrum.of(design.x.values, weights, nuisance, execution)


@dataclass(frozen=True, eq=False)
class Whitening:
    """The covariance that the background gives the rows.

    Attributes
    ----------
    spectrum : Spectrum
        At the learnt weights.
    present, ratio : ndarray of shape (Q,)
        As in `Background`.
    starting : ndarray of shape (P,)
        The starting weights. A penalty holds back heavy-tailed columns as they do.
    """

    spectrum: Spectrum
    present: Bools
    ratio: Floats
    starting: Floats

    @classmethod
    def of(cls, design: Design, background: Background) -> Whitening:
        """Return the one that a finished fit used."""
        spectrum = spectrum_of(design, background.weights)
        return cls(spectrum, background.present, background.ratio, starting_weights(design))

    def scales(self, cell: Cell) -> Floats:
        """Return what `apply` multiplies the cell's columns by."""
        return np.sqrt(self.starting[cell.columns])

    def apply(self, cell: Cell, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return the cell's columns and responses as its estimator is to see them."""
        if not self.present[cell.responses[0]]:
            return x, y
        spectrum, ratio = self.spectrum, self.ratio[cell.responses[0]]
        x, y = (spectrum.whiten(adjust(spectrum.nuisance, rows), ratio) for rows in (x, y))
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
