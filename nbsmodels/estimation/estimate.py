"""Run an estimator on every cell."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.design.own_lags import less_own_lags
from nbsmodels.estimation import cautions, random_effects
from nbsmodels.estimation.background.model import BackgroundModel, Whitener
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.cells import (
    Cell,
    Request,
    absorbed,
    cell_of,
    find_cells,
    require_room,
    same_rows,
)
from nbsmodels.estimation.coefficients import Coefficients, Piece, Solution, block_predictions
from nbsmodels.estimation.estimators import estimator_for, is_blockwise
from nbsmodels.estimation.estimators.registry import CellFitter
from nbsmodels.estimation.linked.cells import explained_deviance, fit_linked
from nbsmodels.estimation.options import FitOptions
from nbsmodels.estimation.own_rows import join_fits, on_whole_scale, splits_for
from nbsmodels.estimation.posing import Posed, Roles, widened
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.runtime.memory import require_memory
from nbsmodels.runtime.tasks import Execution, run_tasks, single_threaded_blas, worker_count
from nbsmodels.selection import Selection
from nbsmodels.selection.options import BackgroundChoice
from nbsmodels.solvers.projection import decompose, take_columns
from nbsmodels.solvers.tuning import Mapper, map_serially
from nbsmodels.working.designs import nuisance_of

_ROWS_AT_ONCE, _SHARED_PENALTIES = 10_000, 400


def estimate_blocks(
    shared: SharedBasis,
    selection: Selection,
    options: FitOptions,
    with_background: BackgroundChoice,
    on_background: Bools,
) -> Coefficients:
    """Estimate the selected blocks, and warn of what went wrong.

    Under "auto", the response groups `on_background` (J,) get a background.
    """
    design, automatic = shared.design, with_background == "auto"
    present = np.full(len(design.y.labels), with_background is True and len(design.x_groups) > 0)
    for j in np.flatnonzero(on_background & automatic):
        present[design.y_groups.members[j]] = True
    request = Request(shared, selection, options, present, automatic)
    fit = _fit_with_random if design.random else _fit_families
    with single_threaded_blas():
        found = fit(request)
        if options.lam == "cv_shared":
            found = _at_shared_penalty(found, fit, request)
        apart = cautions.apart_warnings(design, found) if is_blockwise(options) else ()
    background = found.background and replace(found.background, automatic=automatic)
    return replace(found, notes=tuple(dict.fromkeys(found.notes + apart)), background=background)


def _at_shared_penalty(
    tuned: Coefficients, fit: Callable[[Request], Coefficients], request: Request
) -> Coefficients:
    """Fit again at the one λ with the least total held-out error: the paper's Algorithm 2."""
    curves = [lasso.curve if (lasso := p.solution.lasso) else None for p in tuned.pieces]
    if not any(curves):
        return tuned
    # Each response has a grid of its own, so the errors are interpolated.
    grids = [np.log(np.maximum(grid, 1e-300)) for c in curves if c for grid in c.penalties]
    values = [value for curve in curves if curve for value in curve.value]
    top, bottom = np.max([grid[0] for grid in grids]), np.median([grid[-1] for grid in grids])
    candidates = np.linspace(top, bottom - 1, _SHARED_PENALTIES)
    total = sum(np.interp(-candidates, -g, value) for g, value in zip(grids, values, strict=True))
    lam = float(np.exp(candidates[np.nanargmin(total)]))
    final, pieces = fit(replace(request, options=replace(request.options, lam=lam))), []
    for piece, curve in zip(final.pieces, curves, strict=True):
        lasso = piece.solution.lasso and replace(piece.solution.lasso, curve=curve)
        pieces.append(Piece(piece.cell, replace(piece.solution, lasso=lasso)))
    return replace(final, pieces=tuple(pieces), notes=tuned.notes + final.notes)


def _fit_with_random(request: Request) -> Coefficients:
    """Fit the variances first. A plain fit is then complete, and others run on whitened rows."""
    design, options, mask = request.shared.design, request.options, request.selection.mask
    y, fits = design.y, random_effects.fit_variances(request.shared, mask)
    (unsettled, separated), alphas = np.zeros((2, len(y.labels)), bool), np.zeros(len(y.labels))
    for _, fit in fits:
        unsettled[fit.responses], separated[fit.responses] = ~fit.converged, fit.separated
        alphas[fit.responses] = 0.0 if fit.dispersion is None else fit.dispersion
    notes = cautions.variance_warnings(y.labels[unsettled])
    if request.present.any() or (estimator_for(options).penalized and mask.any() and options.lam):
        if design.linked.any():
            given = random_effects.with_effects_as_offset(design, fits)
            request = replace(request, shared=replace(request.shared, design=given))
        found = _fit_families(request, list(random_effects.independent_parts(fits)))
    else:
        found = random_effects.plain_coefficients(design, fits)
        notes += cautions.likelihood_warnings(y.labels[separated])
    fixed = found.predict(design.x.unweighted(), design.z.unweighted())
    random = random_effects.predicted_effects(design, fits, fixed)
    dispersion = alphas if design.linked.any() else None
    found = replace(found, notes=notes + found.notes, dispersion=dispersion, random=random)
    resid = (found.linear_predictors(design) - y.raw()) / y.scale
    explained = 1 - y.root**2 @ np.nan_to_num(resid**2) / y.mass
    r_squared = np.where(design.linked | y.constant, explained_deviance(design, found), explained)
    return replace(found, r_squared=r_squared)


def _fit_families(request: Request, parts: Sequence[random_effects.Part] = ()) -> Coefficients:
    design = request.shared.design
    if design.linked.any() and (design.linked | design.y.constant).all():
        return fit_linked(request, None)
    gaussian, is_penalized = fit_gaussian(request, parts), estimator_for(request.options).penalized
    notes: tuple[str, ...] = cautions.lasso_warnings(design, gaussian.pieces)
    notes += cautions.idle_column_warnings(design.gaussian_part, gaussian.pieces, is_penalized)
    if not design.linked.any():
        return replace(gaussian, notes=notes)
    linked = fit_linked(request, gaussian.background)
    sets: list[Ints] = [np.flatnonzero(~design.linked), np.flatnonzero(design.linked)]
    joined = join_fits([gaussian, linked], sets)
    return replace(joined, dispersion=linked.dispersion, notes=notes + linked.notes)


def fit_gaussian(request: Request, parts: Sequence[random_effects.Part] = ()) -> Coefficients:
    """Estimate the Gaussian responses without a word.

    They are fitted in `parts`, if those are given or they have their own rows or lags.
    """
    design, options, model = request.shared.design.gaussian_part, request.options, None
    if request.present.any():
        model = BackgroundModel.of(less_own_lags(design), request)
    if not parts and design.is_common:
        return _fit_complete(design, request, model)
    variances = model.learn().variances if model else None

    def fit_own_rows(responses: Ints, make: Callable[[], Design]) -> Coefficients:
        part, ours = make(), replace(options, splits=splits_for(design, responses, options.splits))
        own = replace(request, shared=SharedBasis(part), options=ours)
        background = model and BackgroundModel.of(part, own, variances)
        return on_whole_scale(_fit_complete(part, own, background), part, design)

    parts = parts or [(own, partial(design.complete_for, own)) for own in same_rows(design)]
    execution = request.shared.execution
    fits = run_tasks(fit_own_rows, parts, len(parts), execution, label="estimating", shared=True)
    return join_fits(fits, [responses for responses, _ in parts])


def _fit_complete(design: Design, request: Request, model: BackgroundModel | None) -> Coefficients:
    estimator, apart = estimator_for(request.options), model.present if model else None
    cells = find_cells(design, request.selection.mask, not estimator.shares_support, apart)
    if is_blockwise(request.options):
        cells = [cell_of(design, c.responses, one) for c in cells for one in c.groups[:, None]]
    cells = [cell for cell in cells if len(cell.columns)]
    for cell in cells if estimator.own_errors else ():
        require_room(design, cell, "Use estimator='lasso_subset' or 'nbslasso'.")
    solve = partial(solve_cells, design, cells, request.options, request.shared.execution)
    pieces, background = (solve(), None) if model is None else model.fit(solve)
    for piece in pieces if estimator.shares_support else ():
        subset = replace(piece.cell, columns=piece.cell.columns[piece.solution.used])
        require_room(design, subset, "Use a larger lam, or lam='cv'.")
    adjusters, r_squared = _adjusters_and_fit(design, pieces, background)
    return Coefficients(pieces, adjusters, r_squared, (), background)


def _adjusters_and_fit(
    design: Design, pieces: tuple[Piece, ...], background: Background | None
) -> tuple[Floats, Floats]:
    """Return the adjusters' coefficients (a, Q) and R² (Q,), from a few rows at a time."""
    x, y, z = design.x.values, design.y.values, decompose(design.z.values)
    along, squares = np.zeros((z.rank, y.shape[1])), np.zeros(y.shape[1])
    for first in range(0, design.nobs, _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        resid = block_predictions(pieces, x[rows], y.shape[1])
        if background is not None:
            resid += background.predict(x[rows])
        np.subtract(y[rows], resid, out=resid)
        along += z.basis[rows].T @ resid
        squares += np.einsum("ij,ij->j", resid, resid)
    unexplained = np.maximum(squares - np.einsum("ij,ij->j", along, along), 0) / design.nobs
    return z.root @ along, np.where(design.y.constant, np.nan, 1 - unexplained)


def solve_cells(
    design: Design,
    cells: list[Cell],
    options: FitOptions,
    execution: Execution,
    whitener: Whitener = lambda cell: (cell, None),
) -> tuple[Piece, ...]:
    """Fit each cell. A task carries its own columns only, so it can run on another machine."""
    entries = sum(len(cell.columns) * len(cell.responses) for cell in cells)
    widest = max((len(cell.columns) for cell in cells), default=0)
    workers = worker_count(execution.n_jobs)
    require_memory(
        8.0 * (2 * entries + 4 * min(workers, len(cells)) * widest * design.nobs),
        f"Estimating {entries:,} coefficients",
        "Select fewer blocks, or fit the response groups a few at a time.",
    )
    nuisance, mapper = nuisance_of(design), map_serially
    if len(cells) < workers:
        # Too few cells to fill the workers: spread each cell's folds.
        mapper = partial(run_tasks, execution=execution, label="folds")
        execution = execution.serial()

    estimator, posed = estimator_for(options), []
    for cell in cells:
        if estimator.penalized and (idle := absorbed(design, cell.columns)).any():
            # Such as a covariate that is one of the response's own lags.
            cell = replace(cell, columns=cell.columns[~idle])
        posed.append(whitener(cell))
    # The largest go first, so that no worker is left alone with one at the end.
    queue = [(cell, whitening) for cell, whitening in posed if len(cell.columns)]
    queue.sort(key=lambda pair: -len(pair[0].responses) * len(pair[0].columns) ** 2)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for cell, whitening in queue:
            x = take_columns(design.x.values, cell.columns)
            y = take_columns(design.y.values, cell.responses)
            x, y = whitening.apply(x, y) if whitening else (x, y)
            own = options.for_responses(cell.responses, design.y.labels)
            yield (x, y, nuisance), Roles.of(design, cell), own, mapper, estimator.fit

    done, solutions = run_tasks(_solve, tasks(), len(queue), execution, label="estimating"), {}
    for (cell, whitening), solution in zip(queue, done, strict=True):
        solutions[cell] = whitening.restore(solution, options) if whitening else solution
    pieces, unused = [], np.zeros(0, dtype=bool) if estimator.by_block else None
    for cell, (part, _) in zip(cells, posed, strict=True):
        solution = solutions.get(part) or Solution(np.zeros((0, len(cell.responses))), unused)
        pieces.append(Piece(cell, widened(solution, ~np.isin(cell.columns, part.columns))))
    return tuple(pieces)


def _solve(
    arrays: tuple[Floats, ...], roles: Roles, options: FitOptions, mapper: Mapper, fit: CellFitter
) -> Solution:
    # One order and alignment, however the arrays travelled, gives one rounding.
    x, y, nuisance = (np.require(values, requirements=("F", "A")) for values in arrays)
    posed = Posed.of(x, y, nuisance, roles)
    solution = fit(posed.x, posed.y, posed.nuisance, options, mapper)
    return widened(solution, roles.fixed, posed.coefficients)
