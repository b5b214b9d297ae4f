"""One response's whole path, solved again on request: a fit keeps only the chosen penalty."""

import numpy as np

from nbsmodels._types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.errors import ConvergenceWarning, warn
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.background.whitening import Whitening
from nbsmodels.estimation.cells import Cell
from nbsmodels.estimation.posing import Posed, Roles
from nbsmodels.runtime import single_threaded_blas
from nbsmodels.solvers.paths import iter_paths, largest_penalty
from nbsmodels.solvers.problem import Problem
from nbsmodels.solvers.projection import Copies, adjust, nuisance_basis, take_columns
from nbsmodels.solvers.tuning import N_PENALTIES, PenalizedFit


def trace_path(
    design: Design,
    cell: Cell,
    lasso: PenalizedFit,
    r: int,
    background: Background | None,
    leading: Bools,
) -> tuple[Floats, Floats]:
    """Return the penalties (L,) and the coefficients (L, p) of the cell's r-th response.

    On a background, the lasso has only the `leading` blocks (K, J).
    """
    design, whole, whitening = design.complete_for(cell.responses), cell, None
    with single_threaded_blas():
        if background is not None and background.present[cell.responses[r]]:
            whitening = Whitening.of(design, background, leading)
            cell = whitening.narrowed(cell)
        nuisance = nuisance_basis(design.z.values, design.z.root)
        x = adjust(nuisance, take_columns(design.x.values, cell.columns))
        y = adjust(nuisance, design.y.values[:, cell.responses[[r]]])
        scales: Floats | float = 1.0
        if whitening is not None:
            (x, y), scales = whitening.apply(cell, x, y), whitening.scales(cell)
        posed = Posed.of(x, y, nuisance, Roles.of(design, cell))
        x, y = posed.x, posed.y
        # As in the fit, the lasso shares a coefficient equally among copies of a column.
        copies = Copies.find(x) if lasso.l1_ratio == 1 else None
        problem = Problem.of(x if copies is None else take_columns(x, copies.distinct), y)
        if lasso.curve is not None:
            grid = lasso.curve.penalties[r]
        else:
            chosen, top = lasso.penalty[r], largest_penalty(problem, lasso.l1_ratio)[0]
            ends = max(top, 1.2 * chosen), min(top / 100, chosen / 2 or top / 1e4)
            grid = np.union1d(np.geomspace(*ends, N_PENALTIES), [chosen or ends[0]])[::-1]
        (paths,) = iter_paths(problem, np.array([0]), grid[None], lasso.l1_ratio)
    if not paths.converged.all():
        warn("The plotted path did not converge at every penalty.", ConvergenceWarning)
    path = np.zeros((len(grid), len(whole.columns)))
    coef = paths.coef[0] if copies is None else copies.spread(paths.coef[0].T).T
    path[:, np.searchsorted(whole.columns, cell.columns)] = scales * posed.coefficients(coef.T).T
    return grid, path
