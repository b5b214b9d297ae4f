"""One response's whole path, solved again on request: a fit keeps only the chosen penalty."""

from dataclasses import replace

import numpy as np

from nbsmodels.core.types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.errors import ConvergenceWarning, warn
from nbsmodels.estimation.background.model import Whitening
from nbsmodels.estimation.background.weights import starting_weights
from nbsmodels.estimation.cells import Cell, find_cells, narrowed
from nbsmodels.estimation.coefficients import Coefficients
from nbsmodels.estimation.linked.cells import background_axes, terms_of
from nbsmodels.estimation.posing import Posed, Roles
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.runtime.tasks import single_threaded_blas
from nbsmodels.solvers.paths import iter_paths, largest_penalty
from nbsmodels.solvers.problem import Problem
from nbsmodels.solvers.projection import Copies, take_columns
from nbsmodels.solvers.tuning import N_PENALTIES, PenalizedFit
from nbsmodels.working.designs import nuisance_of
from nbsmodels.working.sample import Sample


def trace_path(
    design: Design,
    cell: Cell,
    lasso: PenalizedFit,
    r: int,
    coefficients: Coefficients,
    leading: Bools,
) -> tuple[Floats, Floats]:
    """Return the penalties (L,) and the coefficients (L, p) of the cell's r-th response.

    On a background, the lasso has only the `leading` blocks (K, J). Under a link the path is that
    of the working model at the fit, and so is exact at the chosen penalty.
    """
    whole, cell = cell, replace(cell, responses=cell.responses[[r]])
    if coefficients.has_background[cell.responses[0]]:
        fewer = narrowed(cell, find_cells(design, leading))
        # A fit that version 0.3 made under a family has all of its blocks in the lasso.
        has_all = np.isin(cell.columns[lasso.coef[:, r] != 0], fewer.columns).all()
        cell = fewer if has_all and len(fewer.columns) else cell
    with single_threaded_blas():
        posed, scales = _posed(design, cell, coefficients)
        copies = Copies.find(posed.x, lasso.l1_ratio)
        problem = Problem.of(take_columns(posed.x, copies.distinct), posed.y)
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
    coef = posed.coefficients(copies.spread(paths.coef[0].T))
    path[:, np.searchsorted(whole.columns, cell.columns)] = scales * coef.T
    return grid, path


def _posed(design: Design, cell: Cell, coefficients: Coefficients) -> tuple[Posed, Floats]:
    """Return one response's problem as its estimator saw it, and the columns' factors in it."""
    (r,), scales = cell.responses, np.ones(len(cell.columns))
    background = coefficients.background if coefficients.has_background[r] else None
    if design.linked[r]:
        terms = terms_of(design, cell, Roles(scales == 0, scales), np.empty((design.nobs, 0)))
        if background is not None:
            axes = background_axes(SharedBasis(design), background.weights)[1]
            terms = replace(terms, axes=axes, ratio=background.ratio[r])
        sample = Sample.of(design, cell.responses, coefficients.dispersion)
        sample = replace(sample, weights=sample.weights / sample.weights.mean())
        x, y, nuisance = terms.posed(sample, coefficients.linear_predictors(design).T[[r]])
        return Posed.of(x, y, nuisance, Roles.of(design, cell)), scales
    design = design.complete_for(cell.responses)
    x, y = take_columns(design.x.values, cell.columns), design.y.values[:, cell.responses]
    if background is not None:
        basis = SharedBasis(design).weighted(background.weights)
        scales = np.sqrt(starting_weights(design)[cell.columns])
        x, y = Whitening(basis, background.ratio[r], scales).apply(x, y)
    return Posed.of(x, y, nuisance_of(design), Roles.of(design, cell)), scales
