"""R² on rows that a fit has not seen, without fitting again. The blocks are taken as given."""

from collections import defaultdict

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.estimation import Cell, Coefficients, FitOptions, Piece, find_cells
from nbsmodels.estimation.cells import same_rows
from nbsmodels.estimation.estimators import estimator_for
from nbsmodels.mixed.kernels import FACTORS, SMALL_EFFECTS, Kernels
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.mixed.whole_fit import fit_from_grid, held_out_errors
from nbsmodels.runtime.tasks import single_threaded_blas, stop_if_cancelled
from nbsmodels.solvers.leverage import left_out_errors
from nbsmodels.solvers.projection import decompose
from nbsmodels.working.designs import adjusted, nuisance_of


def held_out_r_squared(
    shared: SharedBasis,
    leading: Bools,
    coefficients: Coefficients,
    options: FitOptions,
    units: Ints | None,
) -> Floats:
    """Return each response's R² (Q,) when each row, or each of the `units` (n,), is left out.

    On a background it is that of the mixed model in which the `leading` blocks (K, J) have terms.
    """
    design, present = shared.design, coefficients.has_background
    error, pieces = np.full(len(present), np.nan), defaultdict(list)
    for piece in coefficients.pieces:
        if not present[first := piece.cell.responses[0]]:
            pieces[design.patterns[first]].append(piece)
    with single_threaded_blas():
        for responses in same_rows(design):
            part = design.complete_for(responses)
            own = None if units is None else units[design.rows_of(responses)]
            ours = pieces[design.patterns[responses[0]]]
            error[responses] = _estimator_errors(part, design, responses, ours, options, own)
            basis = shared.on(part)
            for cell in (c for c in find_cells(part, leading) if present[c.responses[0]]):
                error[cell.responses] = _mixed_model_errors(basis, cell, own)
    return 1 - error


def uses_folds(options: FitOptions) -> bool:
    """Tell whether the cross-validation that chose the penalty measured this very estimator."""
    return estimator_for(options).takes_any_mix and options.is_cross_validated


def _estimator_errors(
    part: Design,
    whole: Design,
    responses: Ints,
    pieces: list[Piece],
    options: FitOptions,
    units: Ints | None,
) -> Floats:
    """Return the mean squared errors (q,) of the `pieces`, and of the adjusters alone elsewhere."""
    nuisance, y = nuisance_of(part), adjusted(part, part.y, responses)
    alone = left_out_errors(y, nuisance, nuisance, units)
    errors, measured = alone.copy(), np.full(len(responses), np.nan)
    for piece in pieces:
        cell, lasso = piece.cell, piece.solution.lasso
        places = responses.searchsorted(cell.responses)
        if lasso is not None and lasso.curve is not None and uses_folds(options):
            chosen = np.abs(lasso.curve.penalties - lasso.penalty[:, None]).argmin(axis=1)
            measured[places] = lasso.curve.value[np.arange(len(chosen)), chosen]
            continue
        x = adjusted(part, part.x, cell.columns)
        coef = piece.coef * (part.x.scale / whole.x.scale)[cell.columns, None]
        ridge: Floats = np.zeros(len(places))
        if lasso is not None and estimator_for(options).takes_any_mix:
            ridge = lasso.penalty * (1 - lasso.l1_ratio)
        for some, support in piece.supports():
            stop_if_cancelled()
            span, own = decompose(x[:, support]), places[some]
            kept = span.singular**2 / (span.singular**2 + ridge[some[0]] * part.nobs)
            hat = np.hstack([nuisance, span.basis * np.sqrt(kept)])
            resid = y[:, own] - x @ coef[:, some]
            # Blocks that were fitted apart each take their own part from the error.
            errors[:, own] += left_out_errors(resid, hat, hat, units) - alone[:, own]
    return np.where(np.isnan(measured), _mean_square(errors), measured)


def _mixed_model_errors(shared: SharedBasis, cell: Cell, units: Ints | None) -> Floats:
    """Return the mean squared errors (q,) of the cell's best linear predictions."""
    basis, y = shared.basis, adjusted(shared.design, shared.design.y, cell.responses)
    terms = [SMALL_EFFECTS, FACTORS, *cell.groups[basis.sizes[cell.groups] > 0].tolist()]
    model = fit_from_grid(Kernels(basis, terms), basis.responses(y))
    return _mean_square(held_out_errors(model, units))


def _mean_square(errors: Floats) -> Floats:
    """Average over the rows that could be predicted; NaN if most could not."""
    known = np.isfinite(errors).sum(axis=0)
    return np.nansum(errors**2, axis=0) / np.where(2 * known > len(errors), known, np.nan)
