"""Run an estimator on every cell."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nbsmodels.core.notes import Note
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.design.own_lags import less_own_lags
from nbsmodels.errors import ConvergenceWarning, DataError, name_some, warn
from nbsmodels.estimation.apart import apart_warnings
from nbsmodels.estimation.background.model import BackgroundModel
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.background.whitening import Whitening, widened
from nbsmodels.estimation.cells import Cell, describe, find_cells, has_room, split_by_block
from nbsmodels.estimation.coefficients import Coefficients, Piece, Solution, block_predictions
from nbsmodels.estimation.estimators import estimator_for, is_blockwise
from nbsmodels.estimation.estimators.registry import CellFitter
from nbsmodels.estimation.linked.cells import fit_linked
from nbsmodels.estimation.linked.diagnosis import fit_warnings, with_goodness
from nbsmodels.estimation.options import FitOptions
from nbsmodels.estimation.own_rows import (
    flat_column_notes,
    join_fits,
    on_whole_scale,
    same_rows,
    splits_for,
)
from nbsmodels.estimation.posing import Posed, Roles
from nbsmodels.estimation.random_effects import (
    fit_variances,
    independent_parts,
    plain_coefficients,
    predicted_effects,
    unconverged_notes,
    with_effects_as_offset,
)
from nbsmodels.estimation.shared_penalty import with_shared_penalty
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.runtime.memory import require_memory
from nbsmodels.runtime.tasks import (
    WITHIN_TASK,
    Execution,
    run_tasks,
    single_threaded_blas,
    worker_count,
)
from nbsmodels.selection import Selection
from nbsmodels.selection.options import BackgroundChoice
from nbsmodels.solvers.projection import decompose, nuisance_basis, take_columns
from nbsmodels.solvers.tuning import Mapper, map_serially

_ROWS_AT_ONCE = 10_000

# Sets of responses, each with what makes its own design.
Parts = list[tuple[Ints, Callable[[], Design]]]


def estimate_blocks(
    shared: SharedBasis,
    selection: Selection,
    options: FitOptions,
    with_background: BackgroundChoice,
    shown: Bools,
) -> Coefficients:
    """Estimate the selected blocks, and warn of what went wrong.

    Under "auto", the response groups `shown` (J,) get a background.
    """
    design, automatic = shared.design, with_background == "auto"
    present = np.full(len(design.y.labels), with_background is True and len(design.x_groups) > 0)
    for j in np.flatnonzero(shown & automatic):
        present[design.y_groups.members[j]] = True
    fit = partial(
        _fit_with_random if design.random else _fit_families, shared, selection, present, automatic
    )
    coefficients = with_shared_penalty(fit, options)
    if (background := coefficients.background) is not None:
        background = replace(background, automatic=automatic)
    notes = coefficients.notes
    if is_blockwise(options):
        with single_threaded_blas():
            notes += apart_warnings(design, coefficients)
    return replace(coefficients, notes=notes, background=background)


def _fit_with_random(
    shared: SharedBasis, selection: Selection, present: Bools, automatic: bool, options: FitOptions
) -> Coefficients:
    """Fit the variances first. A plain fit is then complete, and others run on whitened rows."""
    design, estimator = shared.design, estimator_for(options)
    with single_threaded_blas():
        fits = fit_variances(shared, selection.mask)
        notes = unconverged_notes(design, fits)
        is_plain = not (present.any() or (estimator.penalized and selection.mask.any()))
        if is_plain or (options.lam == 0 and not present.any()):
            if wide := [cell for cell, fit in fits if len(fit.columns) < len(cell.columns)]:
                raise DataError(
                    f"The covariates of {describe(design, wide[0])} leave no rows or levels to "
                    "measure the variances by. Use estimator='nbslasso', or fewer covariates."
                )
            found = plain_coefficients(design, fits)
            separated = [r for _, fit in fits for r in fit.responses[fit.separated]]
            notes += fit_warnings(design.y.labels[separated], design.y.labels[:0])
        else:
            given = design
            if design.linked.any():
                given = with_effects_as_offset(design, predicted_effects(design, fits, None))
            parts = independent_parts([f for f in fits if not design.linked[f[0].responses[0]]])
            own = replace(shared, design=given)
            found = _fit_families(own, selection, present, automatic, options, list(parts))
            notes += found.notes
        fixed = found.predict(design.x.unweighted(), design.z.unweighted())
        found = replace(found, notes=tuple(notes), random=predicted_effects(design, fits, fixed))
    if design.linked.any():
        alphas = np.zeros(len(present))
        for _, fit in fits:
            alphas[fit.responses] = 0.0 if fit.dispersion is None else fit.dispersion
        found = with_goodness(design, replace(found, dispersion=alphas))
        found = replace(found, notes=tuple(dict.fromkeys(found.notes)))
    resid = (found.linear_predictors(design) - design.y.raw()) / design.y.scale
    explained = 1 - design.y.root**2 @ np.nan_to_num(resid**2) / design.y.mass
    return replace(
        found, r_squared=np.where(design.linked | design.y.constant, found.r_squared, explained)
    )


def _fit_families(
    shared: SharedBasis,
    selection: Selection,
    present: Bools,
    automatic: bool,
    options: FitOptions,
    parts: Parts | None = None,
) -> Coefficients:
    design = shared.design
    part, fits, sets, notes = design.gaussian_part, [], [], []
    if not (design.linked.any() and part.y.constant.all()):
        ours = present & ~design.linked
        fits.append(
            fit_coefficients(
                part, selection, options, shared.execution, ours, automatic, shared, parts
            )
        )
        sets.append(np.flatnonzero(~design.linked))
        notes += lasso_warnings(design, fits[0].pieces) + flat_column_notes(part, fits[0].pieces)
    coefficients = fits[0] if fits else None
    if design.linked.any():
        beside = coefficients.background if coefficients else None
        linked = fit_linked(shared, selection, automatic, options, present, beside)
        joined = join_fits([*fits, linked], [*sets, np.flatnonzero(design.linked)])
        coefficients, notes = replace(joined, dispersion=linked.dispersion), [*notes, *linked.notes]
    assert coefficients is not None
    return replace(coefficients, notes=tuple(notes))


def fit_coefficients(
    design: Design,
    selection: Selection,
    options: FitOptions,
    execution: Execution,
    has_background: Bools,
    automatic: bool,
    shared: SharedBasis | None = None,
    parts: Parts | None = None,
) -> Coefficients:
    """Estimate without a word, on a background for the responses `has_background` (Q,).

    The responses are fitted in `parts`, if they are given or have their own rows or lags.
    """
    model, mask = None, selection.mask
    leading = selection.leading_mask if automatic else mask
    if has_background.any():
        with single_threaded_blas():
            model = BackgroundModel.of(
                less_own_lags(design), leading, has_background, shared or SharedBasis(design)
            )
    if parts is None and design.is_common:
        return _fit_complete(design, mask, options, execution, model)

    with single_threaded_blas():
        variances = None if model is None else model.learn().variances

    def fit_own_rows(responses: Ints, make: Callable[[], Design]) -> Coefficients:
        part, own = make(), None
        if model is not None and model.present[responses].any():
            own = BackgroundModel.of(part, leading, model.present, SharedBasis(part), variances)
        ours = replace(options, splits=splits_for(design, responses, options.splits))
        return on_whole_scale(_fit_complete(part, mask, ours, WITHIN_TASK, own), part, design)

    parts = parts or [(own, partial(design.complete_for, own)) for own in same_rows(design)]
    fits = run_tasks(fit_own_rows, parts, len(parts), execution, label="estimating", shared=True)
    return join_fits(fits, [responses for responses, _ in parts])


def _fit_complete(
    design: Design,
    mask: Bools,
    options: FitOptions,
    execution: Execution,
    model: BackgroundModel | None,
) -> Coefficients:
    estimator = estimator_for(options)
    apart = None if model is None else model.present
    cells = find_cells(design, mask, merge=not estimator.shares_support, apart=apart)
    if is_blockwise(options):
        cells = [block for cell in cells for block in split_by_block(design, cell)]
    cells = [cell for cell in cells if len(cell.columns)]
    with single_threaded_blas():
        if estimator.own_errors:
            _check_room(design, cells, "Use estimator='lasso_subset' or 'nbslasso'.")
        solve = partial(solve_cells, design, cells, options, execution)
        pieces, background = (solve(), None) if model is None else model.fit(solve)
        if estimator.shares_support:
            subsets = [
                Cell(p.cell.responses, p.cell.groups, p.cell.columns[p.solution.used])
                for p in pieces
            ]
            _check_room(design, subsets, "Use a larger lam, or lam='cv'.")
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
    whitening: Whitening | None = None,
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
    nuisance, mapper = nuisance_basis(design.z.values, design.z.root), map_serially
    if len(cells) < workers:
        # Too few cells to fill the workers: spread each cell's folds.
        mapper = partial(run_tasks, execution=execution, label="folds")
        execution = execution.serial()

    posed = cells if whitening is None else [whitening.narrowed(cell) for cell in cells]
    # The largest go first, so that no worker is left alone with one at the end.
    queue = [cell for cell in posed if len(cell.columns)]
    queue.sort(key=lambda cell: -len(cell.responses) * len(cell.columns) ** 2)

    fit = estimator_for(options).fit

    def tasks() -> Iterator[tuple[Any, ...]]:
        for cell in queue:
            x = take_columns(design.x.values, cell.columns)
            y = take_columns(design.y.values, cell.responses)
            if whitening is not None:
                x, y = whitening.apply(cell, x, y)
            own = options.for_responses(cell.responses, design.y.labels)
            yield x, y, nuisance, Roles.of(design, cell), own, mapper, fit

    done = run_tasks(_solve, tasks(), len(queue), execution, label="estimating")
    solutions = dict(zip(queue, done, strict=True))
    if whitening is not None:
        solutions = {cell: whitening.restore(cell, solutions[cell], options) for cell in queue}
    return tuple(
        Piece(cell, widened(solutions.get(part), part.columns, cell))
        for cell, part in zip(cells, posed, strict=True)
    )


def _solve(
    x: Floats,
    y: Floats,
    nuisance: Floats,
    roles: Roles,
    options: FitOptions,
    mapper: Mapper,
    fit: CellFitter,
) -> Solution:
    # One order and alignment, however the arrays travelled, gives one rounding.
    x, y, nuisance = (np.require(values, requirements=("F", "A")) for values in (x, y, nuisance))
    posed = Posed.of(x, y, nuisance, roles)
    return posed.restored(fit(posed.x, posed.y, posed.nuisance, options, mapper))


def _check_room(design: Design, cells: list[Cell], remedy: str) -> None:
    for cell in cells:
        if not has_room(design, cell, 1):
            raise DataError(
                f"Least squares cannot fit {len(cell.columns)} covariates to {design.nobs} rows, "
                f"as {describe(design, cell)} asks. {remedy}"
            )


def lasso_warnings(design: Design, pieces: tuple[Piece, ...]) -> list[str]:
    """Warn of unconverged responses and of columns constant within a fold; return the texts."""
    unconverged: list[Any] = []
    constant: list[Any] = []
    for piece in pieces:
        lasso, cell = piece.solution.lasso, piece.cell
        if lasso is None or (lasso.converged.all() and not any(map(np.any, lasso.fold_constant))):
            continue
        unconverged += design.y.labels[cell.responses[~lasso.converged]].tolist()
        constant += design.x.labels[cell.columns[lasso.fold_constant[0]]].tolist()
        constant += design.y.labels[cell.responses[lasso.fold_constant[1]]].tolist()
    notes: list[str] = []
    if unconverged:
        fact = f"The lasso did not converge for {name_some(dict.fromkeys(unconverged))}."
        notes.append(Note(fact, "Use a larger lam, or remove nearly identical covariates."))
        warn(notes[-1], ConvergenceWarning)
    if constant:
        given = "" if design.lags is None else ", given a response's own lags,"
        notes.append(
            f"Constant{given} within the training rows of a cross-validation fold, and set aside "
            f"in that fold: {name_some(dict.fromkeys(constant))}."
        )
        warn(notes[-1])
    return notes
